"""The reported model in each cohort by itself."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ... import constants
from ...choices import Ties
from ...core.jumps import Jumps, Steps
from ...core.problem import Problem
from ...core.refit import FAINT_RIDGE, Refit
from ...data.outcome import Outcome
from ...method.cuts.groups import Groups
from ...method.inference.intervals import LIMITS
from ...method.inference.ratios import COUNTS, repeated_cuts, sides
from ...method.inference.regression import sample_of
from ...model.findings import HELD_OUT
from ...model.outcome import subset
from .across import across_cohorts

# Of a normal prior on a cohort's log ratio, around the common one. Cohorts seldom differ from it by more than a factor
# of e, which is two standard deviations.
_PRECISION = 1 / 0.5**2
_FEW_EVENTS = 1.0  # standard error of a log ratio, as with two events on each side
_LOOSEST = 10.0  # standard error of a log ratio, past which a cohort says nothing of it


class Compared(NamedTuple):
    by_cohort: pd.DataFrame  # a row for each cut and cohort
    pooled: pd.DataFrame  # a row for each cut


def compared(groups: Groups, cuts: pd.DataFrame, claimed: np.ndarray, outcome: Outcome, ties: Ties) -> Compared:
    """``cuts`` is the table of the ``groups``, whose rows have this ``outcome``. ``claimed`` are the fit's sizes."""
    cohorts = outcome.rows_by_cohort()
    m, k = len(cuts), len(cohorts)
    masks = np.reshape(list(sides(groups)), (m, 2, len(outcome.time))).astype(bool)
    masks = np.concatenate([masks, masks & groups.sample.is_event], 1)
    columns = np.vstack([groups.problem.terms, groups.above])
    counts = np.empty((m, k, len(COUNTS)), int)
    logs, variances = np.full((2, m, k), np.nan)
    for number, rows in enumerate(cohorts.values()):
        counts[:, number] = own = masks[..., rows].sum(2)
        is_testable = own[:, :2].all(1) & own[:, 2:].any(1)
        if is_testable.any():
            estimates = _estimates(groups, columns, subset(outcome, rows), rows, ties)
            logs[:, number], variances[:, number] = np.where(is_testable, estimates, np.nan)
    table = repeated_cuts(groups, k)
    table["cohort"] = pd.Series(list(cohorts) * m, dtype=object)
    table[COUNTS] = counts.reshape(-1, len(COUNTS))
    table[HELD_OUT] = _shown(logs, variances, groups.sizes)
    return Compared(table, across_cohorts(cuts, logs, variances, list(cohorts), np.sign(claimed)))


def _shown(logs: np.ndarray, variances: np.ndarray, common: np.ndarray) -> np.ndarray:
    """``(m * k, 3)`` ratios with limits. One from a few events pools well, but can be absurd, so it is steadied."""
    ridge = np.where(variances > _FEW_EVENTS**2, constants.STEADYING_RIDGE, 0)
    precisions = 1 / variances + ridge
    steadied = (logs / variances + ridge * common[:, None]) / precisions
    return np.exp(steadied.reshape(-1, 1) + precisions.reshape(-1, 1) ** -0.5 * LIMITS)


@np.errstate(invalid="ignore", divide="ignore")
def _estimates(groups: Groups, columns: np.ndarray, outcome: Outcome, rows: np.ndarray, ties: Ties) -> np.ndarray:
    """``(2, m)`` log ratios of the cuts in one cohort, and their variances.

    A small cohort's likelihood has no maximum. So it is fitted under a prior around the common coefficients, and each
    cut's own prior is then taken out by one Newton step. In a large cohort that gives the maximum, and in a tiny one
    the estimate of the score test.
    """
    q = len(groups.problem.terms)
    precision = _PRECISION * np.r_[4 * columns[:q].var(1), np.ones(len(columns) - q)] + FAINT_RIDGE
    centre = groups.fit.x
    own = columns[:, rows]
    problem = Problem.of_terms(own - own.mean(1, keepdims=True), sample_of(outcome, ties))
    fit = Refit(problem, Steps.of(Jumps.of(), centre), ridge=precision, centre=centre, tol=1e-6)
    covariance = fit.covariance
    information = 1 / covariance.diagonal() - precision
    logs = fit.x + precision * (fit.x - centre) / information
    variances = 1 / information
    if problem.sample.needs_sandwich:  # never under the model's, since it is too small in small groups
        variances *= np.fmax(fit.robust_covariance.diagonal() / (covariance.diagonal() - covariance**2 @ precision), 1)
    return np.where(information > _LOOSEST**-2, [logs, variances], np.nan)[:, q:]

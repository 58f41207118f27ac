"""The reported model in each period of follow-up. A period has all the rows, and only its own events."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TypeAlias

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from ... import constants
from ...choices import Ties
from ...core.problem import Problem
from ...core.refit import FAINT_RIDGE, Refit
from ...data.outcome import Outcome
from ...method.cuts.groups import Groups
from ...method.inference.hazards import holm
from ...method.inference.intervals import LIMITS, Z, cautious_covariance, standard_error
from ...method.inference.ratios import repeated_cuts, sides
from ...method.inference.regression import sample_of
from ...model.baseline import Baseline
from ...model.findings import HELD_OUT
from ...model.outcome import Times, subset
from ...model.scores import Period
from ..evaluation.agreement import LEVEL
from ..evaluation.curves import Incidence

Periods: TypeAlias = int | Sequence[float] | np.ndarray
RMST = ["rmst_time", "rmst_difference", "rmst_low", "rmst_high"]
_HORIZON = 0.9  # quantile of the event times; later, too few rows are at risk for a steady curve
_PRECISION = 1 / 0.5**2  # of a prior on how far a period's log ratio is from the overall one: seldom a factor of e


def boundaries(outcome: Outcome, periods: Periods) -> np.ndarray:
    """From 0 to the last event, by way of the given times, or else of those that divide the events equally."""
    times = outcome.time[outcome.event & (outcome.case_weights > 0)]
    inner = np.unique(periods)
    if np.ndim(periods) == 0:
        inner = np.unique(np.quantile(times, np.arange(1, inner[0]) / inner[0], method="inverted_cdf"))
    return np.r_[0, inner[(inner > 0) & (inner < times.max())], times.max()]


def in_periods(outcome: Outcome, ends: np.ndarray) -> list[Outcome]:
    numbers = ends[1:-1].searchsorted(outcome.time)
    return [replace(outcome, event=outcome.event & (numbers == k), competing=None) for k in range(len(ends) - 1)]


def period_table(groups: Groups, outcome: Outcome, ties: Ties, periods: Periods, times: Times) -> pd.DataFrame:
    """A row for each cut and period. Restricted means reach to the last of any ``times``."""
    ends = boundaries(outcome, periods)
    m, k = len(groups.sizes), len(ends) - 1
    pairs = list(sides(groups))
    events = np.zeros((m, k, 2), int)
    ratios = np.full((m, k, 3), np.nan)
    for number, own in enumerate(in_periods(outcome, ends)):
        events[:, number] = np.reshape([[(own.event & side).sum() for side in pair] for pair in pairs], (m, 2))
        if events[:, number].any():
            ratios[:, number] = _ratios(groups, own, ties)
    ratios[(events == 0).any(2)] = np.nan
    p_values = holm(_trend_p(ratios, events.sum(2)))
    table = repeated_cuts(groups, k).assign(start=np.tile(ends[:-1], m), end=np.tile(ends[1:], m))
    table["events"] = events.sum(2).ravel()
    table[HELD_OUT] = ratios.reshape(-1, 3)
    table["change_p"] = p_values.repeat(k)
    means = [
        _rmst(outcome, *pair, times) if p < LEVEL else [np.nan] * 4 for pair, p in zip(pairs, p_values, strict=True)
    ]
    table[RMST] = np.reshape(means, (m, 4)).repeat(k, 0)
    return table


def _ratios(groups: Groups, period: Outcome, ties: Ties) -> np.ndarray:
    """``(m, 3)``; NaN where the period's likelihood has no maximum."""
    problem = replace(groups.problem, sample=sample_of(period, ties))
    fit = Refit(problem, groups.steps, ridge=groups.ridge, tol=1e-7)
    q = len(problem.terms)
    is_known = fit.covariance.diagonal()[q:] < constants.LOOSE_ERROR**2
    errors = np.where(is_known, np.sqrt(cautious_covariance(fit, np.arange(q, len(fit.x)), period).diagonal()), np.nan)
    return np.exp(fit.x[q:, None] + errors[:, None] * LIMITS)


@np.errstate(invalid="ignore", divide="ignore")
def _trend_p(ratios: np.ndarray, events: np.ndarray) -> np.ndarray:
    """``(m,)`` Wald tests of a trend in ``(m, k, 3)`` ratios with limits, along the ranks of their ``(m, k)`` events.

    Every term is free in each period, so a cut cannot borrow its neighbour's change, as it can in ``cox.zph``.
    """
    logs, low, high = np.log(ratios).transpose(2, 0, 1)
    weights = np.nan_to_num((2 * Z / (high - low)) ** 2)
    clock = events.cumsum(1) - events / 2
    clock -= (weights * clock).sum(1, keepdims=True) / weights.sum(1, keepdims=True)
    statistics = np.nansum(weights * clock * logs, 1) ** 2 / (weights * clock**2).sum(1)
    return np.where((weights > 0).sum(1) > 1, chdtrc(1, statistics), np.nan)


def _rmst(outcome: Outcome, below: np.ndarray, above: np.ndarray, times: Times) -> list[float]:
    """A horizon, and the restricted mean up to it of the group above, less that of the group below, with limits."""
    if not (below.any() and above.any()):
        return [np.nan] * 4
    late = np.quantile(outcome.time[outcome.event], _HORIZON, method="inverted_cdf")
    horizon = min(late if times is None else np.max(times), outcome.time[below].max(), outcome.time[above].max())
    difference = 0.0
    influence = np.zeros(len(below))
    for sign, rows in (-1, below), (1, above):
        mean = Incidence(subset(outcome, rows)).restricted_means(np.array([horizon]))
        difference += sign * mean.value[0]
        influence[rows] = sign * mean.influence[:, 0]
    return [horizon, *(difference + standard_error(influence, outcome) * LIMITS)]


def period_models(
    terms: np.ndarray, varies: np.ndarray, outcome: Outcome, ties: Ties, ends: np.ndarray
) -> list[Period]:
    """Of ``(n, m)`` terms, whose first is the risk score. Those that the mask ``varies`` marks move in each period."""
    columns = (terms - terms.mean(0))[:, varies].T
    scales = np.where(np.ptp(columns, axis=1) > 1.5, 2 * columns.std(1), 1)  # two deviations are like an indicator
    columns = columns / scales[:, None]
    whole = Refit(Problem.of_terms(columns, sample_of(outcome, ties)), ridge=np.full(len(columns), FAINT_RIDGE))
    models = []
    for own in in_periods(outcome, ends):
        if (own.event * own.case_weights).any():
            problem = Problem.of_terms(columns, sample_of(own, ties))
            fit = Refit(problem, whole.steps, ridge=np.full(len(columns), _PRECISION), centre=whole.x)
            slopes = np.eye(len(varies))[0]
            slopes[varies] += (fit.x - whole.x) / scales
            models.append(Period(slopes, Baseline.fit(terms @ slopes, own, ties)))
    return models

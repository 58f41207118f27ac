"""Whether the hazard ratios stay the same over follow-up: the score test of Grambsch and Therneau."""

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from ...core.kernels.likelihood import hazard_sums, risk_set_means, score_residuals
from ...data.outcome import Outcome
from ..cuts.groups import Groups

GLOBAL = "GLOBAL"


def proportional_hazards_tests(groups: Groups, outcome: Outcome) -> pd.DataFrame:
    """Each term is tested for an effect that moves in line with the Kaplan-Meier curve, as by R's ``cox.zph``."""
    inputs = groups.inputs
    cuts = groups.cuts
    first_cut = len(groups.problem.terms)
    names = [*inputs.covariates, *(inputs.features[cuts.features[k]] for k in cuts.owners)]
    values = [np.nan] * len(inputs.covariates) + [value for own in cuts.values for value in own]
    tested = [np.flatnonzero(inputs.term_owners == k) for k in range(len(inputs.covariates))]
    tested += [np.array([first_cut + k]) for k in range(len(cuts))]
    if not tested:
        return pd.DataFrame(columns=["feature", "cut_point", "statistic", "p", "df", "adjusted_p"])
    varies = np.ptp(groups.problem.terms[:, outcome.case_weights > 0], axis=1) > 0
    is_testable = ~groups.is_loose & np.r_[varies, np.ones(len(cuts), bool)]
    tested = [own[is_testable[own]] for own in tested]
    tested.append(np.concatenate(tested))
    score, variance, _ = _score_of_change(groups, outcome)
    statistics = np.array(
        [score[own] @ np.linalg.pinv(variance[np.ix_(own, own)], 1e-10) @ score[own] for own in tested]
    )
    df = np.array([len(own) for own in tested])
    statistics[df == 0] = np.nan
    table = pd.DataFrame({"feature": [*names, GLOBAL], "cut_point": [*values, np.nan], "statistic": statistics})
    p = chdtrc(df, statistics)
    return table.assign(p=p, df=df, adjusted_p=np.r_[holm(p[:-1]), p[-1]])


def change_statistics(groups: Groups, outcome: Outcome) -> np.ndarray:
    """``(m,)`` tests of each cut's change, beside a change in every other term, so that it is not lent by a neighbour.

    They take the larger of two variances, since a small group's score has longer tails than the model's allows.
    """
    score, *variances = _score_of_change(groups, outcome)
    q = len(groups.problem.terms)
    contrasts = np.linalg.pinv(variances[0], 1e-12, hermitian=True)[q:]
    variance = np.max([(contrasts * (contrasts @ own)).sum(1) for own in variances], axis=0)
    return (contrasts @ score) ** 2 / np.where(groups.is_loose[q:] | (variance <= 0), np.nan, variance)


def holm(p: np.ndarray) -> np.ndarray:
    """NaN is no test, and sorts last."""
    order = np.argsort(p)
    tests_left = np.isfinite(p).sum() - np.arange(len(p))
    return np.minimum(np.maximum.accumulate(p[order] * tests_left), 1)[order.argsort()]


def clock_of(groups: Groups, outcome: Outcome) -> np.ndarray:
    """The time of each event on the scale of the Kaplan-Meier curve, centred."""
    clock = _share_dead_before(outcome, outcome.time[groups.sample.sets.term_row], groups.sample.weights > 0)
    return clock - clock.mean()


def _score_of_change(groups: Groups, outcome: Outcome) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The score for a change with time in each coefficient, given that they were all fitted.

    With the variance that suits the sample, and the sandwich one.
    """
    problem = groups.problem
    sample = problem.sample
    sets = sample.sets
    point = groups.fit.point
    columns = np.vstack([problem.terms, groups.above])
    means = np.array([risk_set_means(sets, point, column) for column in columns])
    clock = clock_of(groups, outcome)

    def information(by_event: np.ndarray) -> np.ndarray:
        squares = (columns * hazard_sums(sets, point, by_event)) @ columns.T
        return squares - (means * by_event * sets.term_weight) @ means.T

    def residuals(by_event: np.ndarray) -> np.ndarray:
        return np.array([np.bincount(sample.units, score_residuals(sets, point, x, by_event)) for x in columns])

    shared = information(clock)
    lean = shared @ np.linalg.pinv(information(clock**0), 1e-12, hermitian=True)
    parts = residuals(clock) - lean @ residuals(clock**0)
    sandwich = parts @ parts.T
    variance = sandwich if sample.needs_sandwich else (information(clock**2) - lean @ shared) / sample.n_rows
    return parts.sum(1), variance, sandwich


def _share_dead_before(outcome: Outcome, times: np.ndarray, counted: np.ndarray) -> np.ndarray:
    """One minus the unweighted Kaplan-Meier curve of all strata, just before each time."""
    moments, deaths = np.unique(outcome.time[outcome.event & counted], return_counts=True)
    entered = counted.sum() if outcome.entry is None else np.sort(outcome.entry[counted]).searchsorted(moments)
    at_risk = entered - np.sort(outcome.time[counted]).searchsorted(moments)
    return 1 - np.r_[1, np.cumprod(1 - deaths / at_risk)][moments.searchsorted(times)]

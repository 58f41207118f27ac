"""Whether a feature's step lies at each cohort's own percentile, as it does when their assays differ."""

import numpy as np
from scipy.stats import rankdata

from ...data.outcome import Outcome
from ...method.cuts.groups import Groups

_PLACES = np.linspace(0.1, 0.9, 33)  # percentiles; a smaller group's score is far from normal
_FEWEST_EVENTS = 30  # in a cohort, which leave three in its outer tenths
_MOST_COHORTS = 50  # the largest; each takes two columns of a dense regression
_DRAWS = 10_000  # which give a p of 0.01 to within a tenth
_STEPS = 4  # of Newton's method, from a model that is nearly right already


def position_p(groups: Groups, k: int, outcome: Outcome) -> float:
    """Of the k-th feature that is cut: does a step at one percentile of each cohort add to the steps at fixed values?

    The best percentile's score statistic is compared with draws from the scores' normal distribution. A common curve
    stands beside it, and each cohort's own size of the steps, since either would otherwise pass for such a step.
    """
    sample = groups.sample
    known = [rows[~groups.missing[k, rows]] for rows in outcome.rows_by_cohort().values()]
    cohorts = [rows for rows in known if sample.is_event[rows].sum() >= _FEWEST_EVENTS]
    cohorts = sorted(cohorts, key=len, reverse=True)[:_MOST_COHORTS]
    if len(cohorts) < 2:
        return np.nan
    rows = np.concatenate(cohorts)
    members = np.eye(len(cohorts)).repeat(list(map(len, cohorts)), 1)
    ranks = 2 * _percentiles(groups.values[k, rows]) - 1
    reported = groups.above[groups.feature == k][:, rows]
    given = np.vstack([members, members * groups.effect(k)[rows], reported, ranks, ranks**2, ranks**3])

    observed = sample.observed[rows]
    expected = sample.n_rows * groups.fit.point.expected[rows]
    for _ in range(_STEPS):
        expected *= np.exp(_fitted(given, expected, observed - expected).clip(-1, 1))
    steps = 1.0 * (np.concatenate([_percentiles(groups.values[k, own]) for own in cohorts]) > _PLACES[:, None])
    steps -= _fitted(given, expected, steps * expected)
    covariance = (steps * expected) @ steps.T
    drawn = np.random.default_rng(0).multivariate_normal(0 * _PLACES, covariance, _DRAWS, "ignore", method="eigh")
    # One event more in each variance, since a step beside a reported one differs from it in too few for a normal score.
    z = np.vstack([steps @ (observed - expected), drawn]) / np.sqrt(covariance.diagonal() + 1)
    highest = np.max([(sign * z).max(1) for sign in np.unique(np.sign(groups.sizes[groups.feature == k]))], axis=0)
    return float(np.mean(highest >= highest[0]))


def _percentiles(values: np.ndarray) -> np.ndarray:
    return (rankdata(values) - 0.5) / len(values)


def _fitted(columns: np.ndarray, weights: np.ndarray, weighted: np.ndarray) -> np.ndarray:
    """The least-squares fit of ``(..., n)`` targets, given times their weights, on ``(q, n)`` columns."""
    return np.linalg.lstsq((columns * weights) @ columns.T, columns @ weighted.T, 1e-10)[0].T @ columns

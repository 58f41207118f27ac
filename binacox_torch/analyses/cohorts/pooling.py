"""Random-effects meta-analysis of ``m`` quantities at once. Each has an estimate in ``k`` cohorts, or NaN in some."""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, stdtrit

from ...method.inference.intervals import Z

_GRID = np.r_[0, np.geomspace(1e-4, 1e4, 33)]  # variances between cohorts, in units of the typical one within
_HALVINGS = 30  # of the span between two of those, which leave nine digits


class Common(NamedTuple):
    """``(m,)`` results if the true value is the same in all cohorts."""

    mean: np.ndarray
    error: np.ndarray
    p: np.ndarray  # of Cochran's test that it is


class Pooled(NamedTuple):
    interval: np.ndarray  # (m, 3) the mean over cohorts, with 95% limits
    prediction: np.ndarray  # (m, 2) 95% limits for the true value in a new cohort; NaN with under three
    heterogeneity_p: np.ndarray
    i2: np.ndarray  # the share of the estimates' variance that is not chance


@np.errstate(invalid="ignore", divide="ignore")
def common(estimates: np.ndarray, variances: np.ndarray) -> Common:
    y, variances = _filled(estimates, variances)
    weights = 1 / variances
    mean, squares = _fitted(y, weights)
    freedom = (weights > 0).sum(1) - 1
    return Common(mean, weights.sum(1) ** -0.5, np.where(freedom > 0, chdtrc(freedom, squares), np.nan))


@np.errstate(invalid="ignore", divide="ignore")
def pooled(estimates: np.ndarray, variances: np.ndarray, least_error: np.ndarray | float = 0.0) -> Pooled:
    """By REML, with Hartung and Knapp's interval. One cohort alone gives NaN.

    Where cohorts agree by luck, that interval is narrower than if they were known to agree. It then takes that width,
    which is that of the common mean, or of a ``least_error`` that is known from elsewhere.
    """
    alike = common(estimates, variances)
    y, variances = _filled(estimates, variances)
    weights = 1 / variances
    freedom = (weights > 0).sum(1) - 1.0
    freedom[freedom < 1] = np.nan
    typical = freedom * weights.sum(1) / (weights.sum(1) ** 2 - (weights**2).sum(1))
    between = _reml(y, variances, typical)
    weights = 1 / (variances + between[:, None])
    mean, squares = _fitted(y, weights)
    t = stdtrit(freedom, 0.975)
    error = np.maximum(np.sqrt(squares / freedom / weights.sum(1)), np.fmax(alike.error, least_error) * Z / t)
    reach = stdtrit(freedom - 1, 0.975) * np.sqrt(between + error**2)  # Higgins's degrees of freedom
    interval = mean[:, None] + np.outer(t * error, [0, -1, 1])
    return Pooled(interval, mean[:, None] + np.outer(reach, [-1, 1]), alike.p, between / (between + typical))


def _filled(estimates: np.ndarray, variances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A cohort with no estimate gets no weight."""
    is_known = np.isfinite(estimates) & (variances > 0)
    return np.where(is_known, estimates, 0), np.where(is_known, variances, np.inf)


def _fitted(y: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The weighted means, and the weighted sums of squares around them."""
    mean = (weights * y).sum(1) / weights.sum(1)
    return mean, (weights * (y - mean[:, None]) ** 2).sum(1)


def _reml(y: np.ndarray, variances: np.ndarray, typical: np.ndarray) -> np.ndarray:
    """``(m,)`` variances between cohorts. The likelihood can have two peaks, so a grid finds the higher first."""

    def deviance(between: np.ndarray) -> np.ndarray:
        weights = 1 / (variances + between[:, None])
        return _fitted(y, weights)[1] + np.log(weights.sum(1)) - np.log(np.where(weights > 0, weights, 1)).sum(1)

    best = np.argmin([deviance(factor * typical) for factor in _GRID], axis=0)
    low, high = (_GRID.take(best + step, mode="clip") * typical for step in (-1, 1))
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        weights = 1 / (variances + middle[:, None])
        pulls = weights * (y - _fitted(y, weights)[0][:, None])
        is_rising = (pulls**2).sum(1) > weights.sum(1) - (weights**2).sum(1) / weights.sum(1)
        low, high = np.where(is_rising, middle, low), np.where(is_rising, high, middle)
    return low

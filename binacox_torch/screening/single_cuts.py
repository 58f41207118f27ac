"""The best cut of each feature alone, and what can be claimed of it. docs/screening.md gives the method."""

from functools import cache
from typing import NamedTuple

import numpy as np

from ..cuts.constants import LOOSE_ERROR, STEADYING_RIDGE
from ..kernels.likelihood import hazard_sums, risk_set_means
from ..kernels.refit import FAINT_RIDGE, Refit
from ..kernels.single_cuts import fit_cuts, luck_of_positions
from ..solvers.problem import Problem, Steps
from ..solvers.refit import bartlett_factor, covariance_of, refit

_DRAWS = 128


class BestCuts(NamedTuple):
    """A value for each feature that has a cut to test."""

    feature: np.ndarray
    edge: np.ndarray
    z: np.ndarray  # the signed root of the likelihood ratio
    size: np.ndarray  # the log hazard ratio
    error: np.ndarray
    excess: np.ndarray  # the mean of z squared at a fixed cut with no effect: Bartlett's factor
    length: np.ndarray  # of the search, as in ``thresholds.py``
    gap: np.ndarray
    luck: np.ndarray  # what z gained by beating the other positions
    counts: np.ndarray  # (k, 4) rows below and above, and then events

    @classmethod
    def none(cls) -> "BestCuts":
        indexes = np.zeros(0, int)
        empty = np.zeros(0)
        return cls(indexes, indexes, empty, empty, empty, empty, empty, empty, empty, np.zeros((0, 4)))

    @property
    def height(self) -> np.ndarray:
        """The size of z, on the scale of a standard normal."""
        return np.maximum(abs(self.z) / np.sqrt(self.excess), 1e-6)


def best_cuts(problem: Problem, min_rows: float) -> BestCuts:
    """Search each feature, given the problem's terms. Rows of weight 0 are in neither group."""
    sample = problem.sample
    rows = problem.by_bin(sample.weights > 0).cumsum(1)
    events = problem.by_bin(sample.is_event).cumsum(1)
    below = rows[:, :-1]
    above = rows[:, -1:] - below
    allowed = (np.minimum(below, above) >= min_rows) & (np.diff(below, prepend=0) > 0)
    null = refit(problem, Steps.none(len(problem.terms)))
    z, sizes, information, inflation = fit_cuts(
        problem.bins, allowed, problem.design.sets, null.point, _leanings(problem, null), sample.n_rows
    )
    tried = inflation > 0
    gaps = _gaps(below, above, tried) * inflation
    length = gaps.sum(1)
    typical_gap = ((gaps**1.5).sum(1) / np.maximum(length, 1e-12)) ** 2
    luck = luck_of_positions(z, gaps, tried, _noise(problem.n_cuts))
    feature = np.flatnonzero(tried.any(1))
    edge = np.where(tried, abs(z), -1).argmax(1)[feature]
    best = feature, edge
    counts = np.c_[below[best], above[best], events[best], events[feature, -1] - events[best]]
    error = np.maximum(information[best], 1e-12) ** -0.5
    excess = np.full(len(feature), bartlett_factor(sample, len(problem.terms) + 1))
    cuts = BestCuts(
        feature, edge, z[best], sizes[best], error, excess, length[feature], typical_gap[feature], luck[feature], counts
    )
    return _refitted(problem, null, cuts) if len(problem.terms) or sample.needs_sandwich else cuts


def steadied(problem: Problem, cuts: BestCuts) -> BestCuts:
    """Give a finite ratio to each cut whose likelihood has no maximum, as when a group has no event."""
    size = cuts.size.copy()
    error = cuts.error.copy()
    for k in np.flatnonzero(error > LOOSE_ERROR).tolist():
        fit = refit(problem, _start(problem, cuts, k, np.zeros(len(problem.terms))), ridge=STEADYING_RIDGE)
        size[k] = fit.x[-1]
        error[k] = np.sqrt(fit.covariance[-1, -1])
    return cuts._replace(size=size, error=error)


def _refitted(problem: Problem, null: Refit, cuts: BestCuts) -> BestCuts:
    """Fit each cut together with the terms, and allow for weights and clusters."""
    z, size, error = np.zeros((3, len(cuts.z)))
    for k in range(len(z)):
        fit = refit(problem, _start(problem, cuts, k, null.x), tol=1e-7)
        variance = fit.covariance[-1, -1]
        # A group with no event has no residuals, so the sandwich would call its ratio certain.
        robust = variance if variance > LOOSE_ERROR**2 else covariance_of(problem, fit)[-1, -1]
        size[k] = fit.x[-1]
        error[k] = np.sqrt(robust)
        deviance = null.deviance - fit.deviance + FAINT_RIDGE * size[k] ** 2
        z[k] = np.sign(size[k]) * np.sqrt(max(deviance, 0) / max(robust / variance, 1))
    return cuts._replace(z=z, size=size, error=error)


def _start(problem: Problem, cuts: BestCuts, k: int, slopes: np.ndarray) -> Steps:
    jump = cuts.feature[k] * problem.n_cuts + cuts.edge[k]
    return Steps(np.array([jump]), np.array([min(max(cuts.size[k], -5.0), 5.0)]), slopes)


def _leanings(problem: Problem, null: Refit) -> np.ndarray:
    """``(q, n)``: the Hessian in the log-risks times the terms, in a basis where their information is the identity."""
    sets = problem.design.sets
    point = null.point
    products = [point.expected * x - hazard_sums(sets, point, risk_set_means(sets, point, x)) for x in problem.terms]
    variances, axes = np.linalg.eigh(null.covariance * problem.sample.n_rows)
    return (axes * np.sqrt(variances.clip(0))).T @ np.reshape(products, problem.terms.shape)


def _gaps(below: np.ndarray, above: np.ndarray, tried: np.ndarray) -> np.ndarray:
    """``(p, n_cuts)`` distances of each cut from the one tried before it, on the clock of ``thresholds.py``."""
    clock = np.log(np.maximum(below, 1) / np.maximum(above, 1)) / 2
    latest = np.fmax.accumulate(np.where(tried, clock, np.nan), axis=1)
    return np.nan_to_num(np.diff(latest, prepend=np.nan))


@cache
def _noise(n_cuts: int) -> np.ndarray:
    half = np.random.default_rng(0).standard_normal((n_cuts, _DRAWS // 2))
    return np.hstack([half, -half])  # so that a cut with no rival has no luck at all

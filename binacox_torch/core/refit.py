"""Cox regression on chosen jumps, without the total-variation penalty."""

from dataclasses import replace

import numpy as np

from .kernels.refit import FAINT_RIDGE, Refit, influences, maximise
from .problem import Problem, Steps


def refit(
    problem: Problem,
    start: Steps,
    *,
    ridge: float | np.ndarray = FAINT_RIDGE,
    tol: float = 1e-9,
    near: np.ndarray | None = None,
) -> Refit:
    """Newton's method from ``start``, until the deviance is within ``tol`` of its minimum.

    ``ridge`` is the precision of the prior on each jump, or a vector of those on the terms and the jumps. ``near`` is
    the information at a point nearby, for a caller that needs no covariance back.
    """
    near = np.zeros((0, 0)) if near is None else np.ascontiguousarray(near)
    if not isinstance(ridge, np.ndarray):
        ridge = np.concatenate([np.full(len(start.slopes), FAINT_RIDGE), np.full(len(start.jumps), ridge)])
    return maximise(problem.design, problem.sample.n_rows, start.jumps, start.x, ridge, tol, near)


def covariance_of(problem: Problem, fit: Refit) -> np.ndarray:
    """The sandwich under unequal weights or clusters, and otherwise the inverse information."""
    sample = problem.sample
    if not sample.needs_sandwich:
        return fit.covariance
    moves = influences(problem.design, sample.n_rows, fit, sample.units)
    return moves @ moves.T


def likelihood_ratio(problem: Problem, fit: Refit, tested: np.ndarray) -> float:
    """The test of a mask of the last coefficients of a fit under the faint prior, on the scale of a chi-square.

    Under weights or clusters it is divided by the mean ratio of their sandwich variance to their model variance, as by
    Rao and Scott. That is never taken under 1, because the sandwich is too small in small groups.
    """
    own = np.r_[np.zeros(len(fit.x) - len(tested), bool), tested]
    kept_terms, kept_jumps = np.split(~own, [len(problem.terms)])
    precision = np.linalg.pinv(fit.covariance[np.ix_(own, own)], hermitian=True)
    nearest = fit.x - fit.covariance[:, own] @ precision @ fit.x[own]
    smaller = problem if kept_terms.all() else replace(problem, terms=problem.terms[kept_terms])
    near = fit.information[np.ix_(~own, ~own)]
    reduced = refit(smaller, Steps.of(fit.jumps[kept_jumps], nearest[~own]), tol=1e-3, near=near)
    ratio = max(2 * problem.sample.n_rows * (reduced.point.loss - fit.point.loss), 0.0)
    inflation = np.trace(precision @ covariance_of(problem, fit)[np.ix_(own, own)]) / tested.sum()
    return float(ratio / max(inflation, 1.0) / bartlett_factor(problem.sample.n_rows, len(fit.x)))


def bartlett_factor(n_rows: float | np.ndarray, coefficients: int) -> np.ndarray:
    """As in a linear regression, a likelihood ratio runs high by about the share of the rows that the fit uses up."""
    return 1 + np.divide(1 + coefficients, n_rows)

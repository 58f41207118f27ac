"""Cox regression on chosen jumps, without the total-variation penalty."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import LinAlgError, cho_factor, cho_solve
from torch import Tensor

from ..kernels.risk import CoxPoint
from .problem import Problem, Steps

# The precision of a normal prior on each jump, with standard deviation 30. It moves an ordinary estimate by a few parts
# in 100,000, and keeps one finite when a group has no event.
FAINT_RIDGE = 1e-3


class Refit(NamedTuple):
    """A maximum of the partial likelihood. Vectors and matrices list the covariates first, then the jumps."""

    steps: Steps
    scores: Tensor
    point: CoxPoint
    covariance: np.ndarray
    deviance: float  # twice the negative log-likelihood, with the ridge


def refit(problem: Problem, start: Steps, *, ridge: float | np.ndarray = FAINT_RIDGE, tol: float = 1e-9) -> Refit:
    """Newton's method from ``start``, until the deviance is within ``tol`` of its minimum.

    ``ridge`` is the precision of the prior on each jump, or a vector of those on the covariates and the jumps.
    """
    q = problem.n_covariates
    total = problem.total_weight
    jumps = start.jumps
    precision = ridge if isinstance(ridge, np.ndarray) else np.r_[np.full(q, FAINT_RIDGE), np.full(len(jumps), ridge)]
    precision = precision * max(1.0, total / len(problem.case_weights))  # large case weights must not drown it

    def at(x: np.ndarray) -> Refit:
        steps = Steps(jumps, x[q:], x[:q])
        scores = problem.scores(steps)
        point = problem.point(scores)
        return Refit(steps, scores, point, np.zeros((0, 0)), 2 * total * point.loss + precision @ x**2)

    x = np.r_[start.slopes, start.sizes]
    fit = at(x)
    if len(x) == 0:
        return fit
    for _ in range(100):
        residuals = fit.point.gradient
        gradient = total * np.r_[problem.covariate_sums(residuals), problem.sums_at(residuals, jumps)] + precision * x
        factor = _factored(total * problem.hessian(fit.point, jumps), precision)
        move = -cho_solve(factor, gradient, check_finite=False)
        if -gradient @ move <= max(tol, 1e-13 * abs(fit.deviance)):
            break
        move *= min(1.0, 5 / abs(move).max())  # where the likelihood is flat, a full step lands far outside the model
        for _ in range(40):
            trial = at(x + move)
            if trial.deviance <= fit.deviance:
                x = x + move
                fit = trial
                break
            move /= 2
        else:
            break  # rounding hides what is left to gain
    return fit._replace(covariance=cho_solve(factor, np.eye(len(x)), check_finite=False))


def _factored(hessian: np.ndarray, precision: np.ndarray) -> tuple[np.ndarray, bool]:
    try:
        return cho_factor(hessian + np.diag(precision), check_finite=False)
    except LinAlgError:  # near separation, rounding can make the curvature negative
        sizes, axes = np.linalg.eigh(np.nan_to_num(hessian, posinf=0, neginf=0))
        return cho_factor((axes * abs(sizes)) @ axes.T + np.diag(precision + 1e-10 * abs(sizes).max()))

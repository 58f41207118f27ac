"""Cox regression on chosen jumps, without the total-variation penalty."""

from typing import NamedTuple

import numpy as np

from .dense import add_to, cholesky, dot, inverse, solve
from .design import Design, gradient_of, scores_of
from .hessian import fill_hessian
from .likelihood import CoxPoint, cox_point, score_residuals
from .runtime import inner, kernel

# The precision of a normal prior with standard deviation 30. It moves an ordinary estimate by a few parts in 100,000,
# and keeps one finite when a group has no event.
FAINT_RIDGE = 1e-3
_SLOW = 0.03  # a step that leaves this share of its gain asks for a new Hessian, which costs about four steps


class Refit(NamedTuple):
    """A maximum of the partial likelihood. Vectors and matrices list the terms first, then the jumps."""

    jumps: np.ndarray
    x: np.ndarray
    point: CoxPoint
    information: np.ndarray  # with the prior's
    covariance: np.ndarray  # its inverse
    deviance: float  # twice the negative log-likelihood, with the prior


@kernel
def maximise(
    design: Design, n_rows: float, jumps: np.ndarray, x: np.ndarray, precision: np.ndarray, tol: float, near: np.ndarray
) -> Refit:
    """Newton's method from ``x``, until the deviance is within ``tol`` of its minimum.

    The log-likelihood is ``n_rows`` times the loss, and each coefficient has a normal prior of the given ``precision``.
    ``near`` is empty, or the information at a point nearby. That spares most Hessians, but the information that
    comes back may then be that point's.
    """
    m = len(x)
    information = near.copy() if len(near) else np.empty((m, m))
    factor = information
    point = cox_point(design.sets, scores_of(design, jumps, x))
    deviance = _deviance(point, n_rows, x, precision)
    travelled = 0.0  # since the Hessian was taken; its entries have changed by about this share at most
    previous = np.inf
    is_due = True
    for step in range(200):
        if is_due:
            if step or not len(near):
                fill_hessian(design, point, jumps, np.int64(0), information)
                for a in range(m):
                    for b in range(m):
                        information[a, b] *= n_rows
                    information[a, a] += precision[a]
            factor = information.copy()
            cholesky(factor, precision)
            travelled = 0.0
            previous = np.inf
        gradient = gradient_of(design, jumps, point.gradient)
        for a in range(m):
            gradient[a] = n_rows * gradient[a] + precision[a] * x[a]
        move = solve(factor, gradient)
        gain = dot(gradient, move)
        is_done = not gain > max(tol, 1e-13 * abs(deviance))
        is_due = (travelled**2 > tol and not len(near)) if is_done else gain > _SLOW * previous
        if is_due:
            continue
        if is_done:
            break
        previous = gain
        longest = 0.0
        for distance in move:
            longest = max(longest, abs(distance))
        share = min(1.0, 5 / longest)  # where the likelihood is flat, a full step lands far outside the model
        for _ in range(40):
            trial = x.copy()
            add_to(trial, move, -share)
            reached = cox_point(design.sets, scores_of(design, jumps, trial))
            lowered = _deviance(reached, n_rows, trial, precision)
            if -np.inf < lowered <= deviance:
                x = trial
                point = reached
                deviance = lowered
                travelled += share * longest
                break
            share /= 2
        else:
            break  # rounding hides what is left to gain
    return Refit(jumps, x, point, information, inverse(factor), deviance)


@inner
def _deviance(point: CoxPoint, n_rows: float, x: np.ndarray, precision: np.ndarray) -> float:
    total = 2 * n_rows * point.loss
    for a in range(len(x)):
        total += precision[a] * x[a] ** 2
    return total


@kernel
def influences(design: Design, n_rows: float, fit: Refit, clusters: np.ndarray) -> np.ndarray:
    """``(m, n)``: how far each cluster moves each coefficient. Times its transpose, this is the sandwich variance."""
    moves = np.zeros((len(fit.x), len(clusters)))
    constant = np.ones(len(fit.point.totals))
    for a in range(len(moves)):
        direction = scores_of(design, fit.jumps, fit.covariance[a])
        for i, residual in enumerate(score_residuals(design.sets, fit.point, direction, constant)):
            moves[a, clusters[i]] += n_rows * residual
    return moves

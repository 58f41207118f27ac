"""Cox regression on chosen jumps, without the total-variation penalty."""

import numpy as np

from ..kernels.refit import FAINT_RIDGE, Refit, influences, maximise
from .problem import Problem, Steps


def refit(problem: Problem, start: Steps, *, ridge: float | np.ndarray = FAINT_RIDGE, tol: float = 1e-9) -> Refit:
    """Newton's method from ``start``, until the deviance is within ``tol`` of its minimum.

    ``ridge`` is the precision of the prior on each jump, or a vector of those on the terms and the jumps.
    """
    if not isinstance(ridge, np.ndarray):
        ridge = np.concatenate([np.full(len(start.slopes), FAINT_RIDGE), np.full(len(start.jumps), ridge)])
    return maximise(problem.design, problem.sample.n_rows, start.jumps, start.x, ridge, tol)


def covariance_of(problem: Problem, fit: Refit) -> np.ndarray:
    """The sandwich under unequal weights or clusters, and otherwise the inverse information."""
    sample = problem.sample
    if not sample.needs_sandwich:
        return fit.covariance
    moves = influences(problem.design, sample.n_rows, fit, sample.units)
    return moves @ moves.T

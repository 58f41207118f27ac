"""The risk score: a blend of step functions on the same bins, which is itself one."""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import minimize

from ..optim.problem import Problem, Steps
from .ramps import Component

_PRIOR_SPREAD = 0.2  # of a blend weight: a small cohort stays near the even blend, and a large one decides for itself


def averaged(problem: Problem, fits: Sequence[Steps], held_out: Sequence[np.ndarray]) -> Component:
    """The mean of fits on subsets of the rows."""
    totals = np.zeros(len(problem.is_event))
    for fit, unseen in zip(fits, held_out, strict=True):
        scores = problem.scores(fit._replace(slopes=0 * fit.slopes)).cpu().numpy()
        totals += (scores - scores.mean()) * unseen
    jumps, sizes = np.concatenate([fit.jumps for fit in fits]), np.concatenate([fit.sizes for fit in fits])
    table = Steps(jumps, sizes / len(fits), np.zeros(0)).table(len(problem.n_bins), problem.n_cuts)
    return Component(table, totals / np.maximum(np.sum(held_out, axis=0), 1))


def blend(problem: Problem, parts: Sequence[Component], prior: Sequence[float]) -> tuple[Component, np.ndarray]:
    """Weigh the parts by a Cox fit on their held-out scores, and return the blend and the covariates' slopes."""
    q, n = problem.n_covariates, len(problem.is_event)
    columns = np.column_stack([*(part.held_out for part in parts), problem.covariates.cpu().numpy()])
    centre, precision = np.r_[prior, np.zeros(q)], np.r_[np.full(len(parts), _PRIOR_SPREAD**-2), np.full(q, 1e-3)]

    def objective(weights: np.ndarray) -> tuple[float, np.ndarray]:
        point = problem.point(problem.on_device(columns @ weights))
        gradient = point.gradient.cpu().numpy() @ columns + precision * (weights - centre) / n
        return point.loss + precision @ (weights - centre) ** 2 / (2 * n), gradient

    bounds = [(0, None)] * len(parts) + [(None, None)] * q
    weights = minimize(objective, centre, jac=True, method="L-BFGS-B", bounds=bounds).x
    table = sum(weight * part.table for weight, part in zip(weights, parts, strict=False))
    return Component(np.asarray(table), columns @ weights), weights[len(parts) :]

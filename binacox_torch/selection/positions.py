"""Where the chosen cuts lie, and how surely."""

from typing import NamedTuple

import numpy as np
from torch import Tensor

from ..kernels.search import RIDGE
from ..kernels.segmentation import position_gains
from ..solvers.problem import Steps
from ..solvers.refit import refit
from .averaging import average_cuts, is_crowded
from .cut_points import CutFinder, Cuts

_POSITION_DROP = 7.35  # the 95% point of the likelihood ratio for a change-point


class Settled(NamedTuple):
    cuts: Cuts  # on the grid
    values: np.ndarray  # (m,) final cut-points
    intervals: np.ndarray  # (m, 2), of 95%
    averaged: bool


def settle(finder: CutFinder, cuts: Cuts, values: Tensor | None, seed: int) -> Settled:
    """Given the ``(n, p)`` values, each cut ends on the best of them between its neighbours on the grid."""
    grid = cuts.grid
    problem = grid.problem
    if finder.refine and is_crowded(cuts):
        steps, ranges = average_cuts(cuts, finder.rules, seed)
        pairs = zip(steps.jumps // problem.n_cuts, ranges, strict=True)
        intervals = [_interval(cuts, row, grid.binned.edges[row], *span) for row, span in pairs]
        return Settled(Cuts(grid, steps), Cuts(grid, steps).values, np.reshape(intervals, (-1, 2)), True)
    fit = refit(problem, cuts.steps, ridge=RIDGE, tol=1e-3)
    levels = Steps.of(fit.jumps, fit.x).table(len(grid.features), problem.n_cuts)
    found = [np.zeros((0, 3))]
    for row in np.unique(fit.jumps // problem.n_cuts):
        expected = fit.point.expected * np.exp(-levels[row, problem.bins[row]])  # from all but this feature
        column = None if values is None else values.numpy()[:, grid.features[row]].astype(float)
        found.append(_placed(cuts, row, expected, column))
    table = np.vstack(found)
    return Settled(cuts, table[:, 0], table[:, 1:], False)


def _placed(cuts: Cuts, row: int, expected: np.ndarray, column: np.ndarray | None) -> np.ndarray:
    """One feature's cut-points, each with the range that it could slide over without a significant loss."""
    problem = cuts.grid.problem
    sample = problem.sample
    missing = cuts.grid.binned.missing[row]
    on_grid = cuts.grid.binned.edges[row, : problem.n_bins[row] - 1]
    own = cuts.steps.jumps[cuts.steps.jumps // problem.n_cuts == row] % problem.n_cuts
    edges = on_grid
    bins = problem.bins[row]
    if column is not None:
        distinct, bins = np.unique(np.where(missing, np.nanquantile(column, 0.5, method="lower"), column), False, True)
        edges = distinct[:-1]
    observed = sample.n_rows * problem.design.sets.event_weight
    by_row = observed, expected * observed.sum() / expected.sum(), (sample.weights > 0) & ~missing
    totals = np.array([np.r_[0, np.bincount(bins, part, len(edges) + 1).cumsum()] for part in by_row])
    boundaries = np.r_[0, edges.searchsorted(on_grid, "right"), len(edges) + 1]  # the grid's, among these bins
    bounds = np.r_[0, boundaries[own + 1], len(edges) + 1]
    # Each fitted jump and position has absorbed some of the noise, which makes the likelihood look too sharp.
    drop = _POSITION_DROP / max(0.25, 1 - 2 * len(cuts.steps.jumps) / observed.sum())
    placed = []
    for k, edge in enumerate(own, 1):
        if column is not None:
            gains = position_gains(totals, bounds[k - 1], bounds[k + 1], cuts.grid.tallies.min_rows)
            near = np.r_[bounds[k], boundaries[edge] + 1 : boundaries[edge + 2]]
            bounds[k] = near[gains[near].argmax()]
        gains = position_gains(totals, bounds[k - 1], bounds[k + 1], 1.0)
        plausible = np.r_[np.flatnonzero(gains > gains.max() - drop), bounds[k]] - 1
        placed.append([edges[bounds[k] - 1], *_interval(cuts, row, edges, plausible.min(), plausible.max())])
    return np.array(placed)


def _interval(cuts: Cuts, row: int, edges: np.ndarray, first: int, last: int) -> np.ndarray:
    """On a continuous scale the threshold may lie anywhere up to the neighbouring edges."""
    problem = cuts.grid.problem
    reach = int(2 * (problem.n_bins[row] - 1) >= min(problem.n_cuts, problem.bins.shape[1]))
    return edges[np.clip([first - reach, last + reach], 0, np.isfinite(edges).sum() - 1)]

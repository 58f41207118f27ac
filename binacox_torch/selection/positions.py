"""Where the chosen cuts lie, and how surely."""

from typing import NamedTuple

import numpy as np

from ..kernels.search import RIDGE
from ..kernels.segmentation import position_gains
from ..kernels.tallies import by_boundary, expect
from ..solvers.refit import refit
from .averaging import average_cuts, is_crowded
from .cut_points import CutFinder, Cuts

_POSITION_DROP = 7.35  # the 95% point of the likelihood ratio for a change-point


class Settled(NamedTuple):
    cuts: Cuts
    intervals: np.ndarray  # (m, 2), of 95%
    averaged: bool


def settle(finder: CutFinder, cuts: Cuts, seed: int) -> Settled:
    grid = cuts.grid
    averaged = finder.refine and is_crowded(cuts)
    steps, ranges = average_cuts(cuts, finder.rules, seed) if averaged else (cuts.steps, _ranges(cuts))
    rows = steps.jumps // grid.problem.n_cuts
    n_edges = grid.problem.n_bins[rows, None] - 1
    # On a continuous scale the threshold may lie anywhere up to the neighbouring edges.
    continuous = 2 * n_edges >= min(grid.problem.n_cuts, grid.problem.bins.shape[1])
    intervals = grid.binned.edges[rows[:, None], np.clip(ranges + continuous * [-1, 1], 0, n_edges - 1)]
    return Settled(Cuts(grid, steps), intervals, averaged)


def _ranges(cuts: Cuts) -> np.ndarray:
    """``(m, 2)`` first and last edges that each cut could slide to without a significant loss of likelihood."""
    problem = cuts.grid.problem
    tallies = cuts.grid.tallies
    fit = refit(problem, cuts.steps, ridge=RIDGE, tol=1e-3)
    features, edges = np.divmod(fit.jumps, problem.n_cuts)
    expect(tallies, fit.point, by_boundary(tallies, fit.jumps, fit.x[len(problem.terms) :]), np.unique(features))
    # Each fitted jump and position has absorbed some of the noise, which makes the likelihood look too sharp.
    drop = _POSITION_DROP / max(0.25, 1 - 2 * len(edges) / problem.sample.n_events)
    ranges = np.empty((len(edges), 2), int)
    for k, (feature, edge) in enumerate(zip(features, edges, strict=True)):
        bounds = np.r_[0, edges[features == feature] + 1, problem.n_cuts + 1]
        gains = position_gains(tallies.totals[feature], bounds[bounds <= edge][-1], bounds[bounds > edge + 1][0], 1.0)
        plausible = np.r_[np.flatnonzero(gains > gains.max() - drop) - 1, edge]
        ranges[k] = plausible.min(), plausible.max()
    return ranges

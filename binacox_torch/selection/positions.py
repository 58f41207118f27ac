"""Where the chosen cuts lie, and how surely."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from torch import Tensor

from ..kernels.search import RIDGE
from ..kernels.segmentation import group_gain, position_gains
from ..kernels.tallies import OBSERVED
from ..solvers.problem import Steps
from ..solvers.refit import refit
from .averaging import average_cuts, is_crowded
from .cut_points import CutFinder, Cuts

_POSITION_DROP = 7.35  # the 95% point of the likelihood ratio for a change-point
_ADAPTING = 0.9  # as in the search, these gains ignore that the other cuts would adapt


class Settled(NamedTuple):
    cuts: Cuts  # on the grid; their sizes are stale
    values: np.ndarray  # (m,) final cut-points
    intervals: np.ndarray  # (m, 2), of 95%
    averaged: bool
    misplaced: set[int]  # the features with a pinned cut at a place that the rows speak against


def settle(finder: CutFinder, cuts: Cuts, values: Tensor, seed: int, *, is_pinned: bool) -> Settled:
    """Unless pinned, each cut ends on the best of the ``(n, p)`` values between its neighbours on the grid."""
    grid = cuts.grid
    problem = grid.problem
    if finder.refine and is_crowded(cuts):
        steps, ranges = average_cuts(cuts, finder.rules, seed)
        pairs = zip(steps.jumps // problem.n_cuts, ranges, strict=True)
        intervals = [_interval(cuts, row, grid.binned.edges[row], *span) for row, span in pairs]
        return Settled(Cuts(grid, steps), Cuts(grid, steps).values, np.reshape(intervals, (-1, 2)), True, set())
    fit = refit(problem, cuts.steps, ridge=RIDGE, tol=1e-3)
    levels = Steps.of(fit.jumps, fit.x).table(len(grid.features), problem.n_cuts)
    jumps = []
    found = []
    misplaced = set()
    for row, cost in zip(np.unique(fit.jumps // problem.n_cuts), finder.thresholds(cuts)[1], strict=True):
        expected = fit.point.expected * np.exp(-levels[row, problem.bins[row]])  # from all but this feature
        feature = int(grid.features[row])
        line = _Line.of(cuts, row, expected, values.numpy()[:, feature].astype(float))
        bounds = line.bounds if is_pinned else _finished(line, grid.tallies.min_rows, cost)
        # Each fitted jump and position has absorbed some of the noise, which makes the likelihood look too sharp.
        drop = _POSITION_DROP / max(0.25, 1 - 2 * len(fit.jumps) / line.totals[OBSERVED, -1])
        for start, cut, stop in zip(bounds, bounds[1:], bounds[2:], strict=False):
            gains = position_gains(line.totals, start, stop, 1.0)
            plausible = np.r_[np.flatnonzero(gains > gains.max() - drop), cut] - 1
            found.append([line.edges[cut - 1], *_interval(cuts, row, line.edges, plausible.min(), plausible.max())])
            jumps.append(row * problem.n_cuts + abs(line.grid[1:-1] - cut).argmin())
            if is_pinned and gains[cut] <= gains.max() - drop:
                misplaced.add(feature)
    table = np.reshape(found, (-1, 3))
    if not is_pinned:
        steps = Steps(np.array(jumps, int), np.zeros(len(jumps)), cuts.steps.slopes)
        return Settled(Cuts(grid, steps), table[:, 0], table[:, 1:], False, misplaced)
    table[:, 0] = cuts.values  # a given edge need not be an observed value
    return Settled(cuts, table[:, 0], np.c_[table.min(1), table.max(1)], False, misplaced)


class _Line(NamedTuple):
    """The positions along one feature. Boundary ``b`` lies on ``edges[b - 1]``, and the first and last are the ends."""

    edges: np.ndarray
    totals: np.ndarray  # as in ``Tallies``
    grid: np.ndarray  # the boundaries that the search could use
    bounds: np.ndarray  # those of its groups

    @classmethod
    def of(cls, cuts: Cuts, row: int, expected: np.ndarray, column: np.ndarray) -> "_Line":
        """At each of the column's values."""
        problem = cuts.grid.problem
        missing = cuts.grid.binned.missing[row]
        on_grid = cuts.grid.binned.edges[row, : problem.n_bins[row] - 1]
        filled = np.where(missing, np.nanquantile(column, 0.5, method="lower"), column)
        distinct, bins = np.unique(filled, return_inverse=True)
        edges = distinct[:-1]
        observed = problem.sample.n_rows * problem.design.sets.event_weight
        by_row = observed, expected * observed.sum() / expected.sum(), (problem.sample.weights > 0) & ~missing
        totals = np.array([np.r_[0, np.bincount(bins, part, len(edges) + 1).cumsum()] for part in by_row])
        grid = np.r_[0, edges.searchsorted(on_grid, "right"), len(edges) + 1]
        own = cuts.steps.jumps[cuts.steps.jumps // problem.n_cuts == row] % problem.n_cuts
        return cls(edges, totals, grid, grid[np.r_[0, own + 1, -1]])


def _finished(line: _Line, min_rows: float, cost: float) -> np.ndarray:
    """The bounds, with each cut at the best value between its neighbours on the grid.

    With very many rows, a cut that misses its threshold by part of the grid's spacing attracts a second. So two become
    one where a cut between them leaves them less than the ``cost`` of a further cut to gain.
    """
    bounds = line.bounds.tolist()

    def best(start: int, stop: int, low: int, high: int) -> tuple[int, float]:
        gains = position_gains(line.totals, start, stop, min_rows)
        first = line.grid[line.grid < low][-1] + 1
        near = np.r_[low, first : line.grid[line.grid > high][0]]
        return near[gains[near].argmax()], gains[near].max()

    for k in range(1, len(bounds) - 1):
        bounds[k] = best(bounds[k - 1], bounds[k + 1], bounds[k], bounds[k])[0]
    k = 1
    while k < len(bounds) - 2:
        start, low, high, stop = bounds[k - 1 : k + 3]
        single, of_one = best(start, stop, low, high)
        of_two = sum(group_gain(line.totals, *pair) for pair in pairwise(bounds[k - 1 : k + 3]))
        if of_two - of_one < _ADAPTING * cost:
            bounds[k : k + 2] = [single]
        else:
            k += 1
    return np.array(bounds)


def _interval(cuts: Cuts, row: int, edges: np.ndarray, first: int, last: int) -> np.ndarray:
    """On a continuous scale the threshold may lie anywhere up to the neighbouring edges."""
    problem = cuts.grid.problem
    reach = int(2 * (problem.n_bins[row] - 1) >= min(problem.n_cuts, problem.bins.shape[1]))
    return edges[np.clip([first - reach, last + reach], 0, np.isfinite(edges).sum() - 1)]

"""Cut-points from a penalised fit: shortlist the features, bin them finely, and search."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from torch import Tensor

from ..choices import Spacing
from ..kernels.binning import MAX_CUTS
from ..nn.bins import Binning
from ..solvers.problem import Problem, Steps
from .averaging import average_cuts, is_crowded
from .missing import with_missingness
from .paper import denoise
from .search import Rules, Search
from .tallies import Tallies

_SHORTLIST = 50  # features with the steepest gradient, beside the strongest that the penalised fit uses


class Grid(NamedTuple):
    """Some features, binned at the positions where a cut-point may lie."""

    features: np.ndarray  # (k,) in the numbering of the whole problem
    problem: Problem  # its covariates include the missingness of these features
    missing: np.ndarray  # (k, n)
    edges: np.ndarray  # (k, n_cuts)
    shares: np.ndarray  # (k, n_cuts) of all rows, at or under each edge


class Cuts(NamedTuple):
    grid: Grid
    steps: Steps  # in the grid's numbering

    @property
    def features(self) -> np.ndarray:
        return self.grid.features[self.steps.jumps // self.grid.problem.n_cuts]

    @property
    def values(self) -> np.ndarray:
        return self.grid.edges.ravel()[self.steps.jumps]

    @property
    def shares(self) -> np.ndarray:
        return self.grid.shares.ravel()[self.steps.jumps]


@dataclass(frozen=True)
class CutFinder:
    """A cut that misses the true threshold by part of a bin attracts a false one beside it; hence ``subdivisions``."""

    values: Tensor
    binning: Binning
    spacing: Spacing | None
    subdivisions: int
    rules: Rules
    refine: bool  # False stops after the paper's de-noising
    complete: bool  # whether features that the penalised fit left out may join

    @property
    def stride(self) -> int:
        finest = (MAX_CUTS + 1) // (self.binning.n_cuts + 1)
        return min(self.subdivisions, finest) if self.refine and self.spacing else 1

    @cached_property
    def shares(self) -> np.ndarray:
        return _shares_under(self.binning)

    def find(self, problem: Problem, penalised: Steps, allowed: np.ndarray, strictness: float = 1.0) -> Cuts:
        """``allowed`` lists the features that passed screening."""
        start = denoise(penalised, problem.n_cuts)
        features, owner = np.unique(start.jumps // problem.n_cuts, return_inverse=True)
        if self.refine:
            variation = np.bincount(owner, abs(start.sizes))
            strongest = np.argsort(-variation, kind="stable")[: max(2 * _SHORTLIST, problem.is_event.sum() // 10)]
            kept = np.isin(owner, strongest)
            features = features[np.sort(strongest)]
            start = Steps(start.jumps[kept], start.sizes[kept], start.slopes)
        if self.refine and self.complete:
            features = np.union1d(features, self._steepest(problem, penalised, allowed))
        grid = self._grid(problem, features if len(features) else allowed[:1])
        start = _nearest(start, self.shares, np.searchsorted(grid.features, np.arange(len(self.shares))), grid.shares)
        start = start._replace(slopes=np.pad(start.slopes, (0, grid.problem.n_covariates - len(start.slopes))))
        if self.refine and len(features):
            start = Search(self._tallies(grid), replace(self.rules, strictness=strictness)).run(start)
        return Cuts(grid, start)

    def on_bins(self, cuts: Cuts, slopes: np.ndarray) -> Steps:
        """The cuts, moved to the nearest edges of the bins, with these slopes of the covariates."""
        return _nearest(cuts.steps._replace(slopes=slopes), cuts.grid.shares, cuts.grid.features, self.shares)

    def settle(self, cuts: Cuts, seed: int) -> tuple[Cuts, np.ndarray, bool]:
        """The final cuts, ``(m, 2)`` 95% intervals of their positions, and whether they were averaged."""
        grid = cuts.grid
        tallies = self._tallies(cuts.grid)
        averaged = self.refine and is_crowded(tallies, cuts.steps)
        if averaged:
            steps, ranges = average_cuts(tallies, cuts.steps, self.rules, seed)
        else:
            steps = cuts.steps
            ranges = Search(tallies, self.rules).position_ranges(cuts.steps)
        rows = steps.jumps // grid.problem.n_cuts
        n_edges = grid.problem.n_bins[rows, None] - 1
        # On a continuous scale the threshold may lie anywhere up to the neighbouring edges.
        continuous = 2 * n_edges >= min(grid.problem.n_cuts, len(self.values))
        intervals = grid.edges[rows[:, None], np.clip(ranges + continuous * [-1, 1], 0, n_edges - 1)]
        return Cuts(grid, steps), intervals, averaged

    def too_rare(self) -> np.ndarray:
        """The features that vary, but have no edge with a large enough group on each side."""
        smaller = np.minimum(self.shares, 1 - self.shares).max(1)
        return np.flatnonzero((smaller < self.rules.min_share - 1e-9) & (smaller > 0))

    def _tallies(self, grid: Grid) -> Tallies:
        return Tallies(grid.problem, self.rules.min_share, grid.missing)

    def _steepest(self, problem: Problem, penalised: Steps, allowed: np.ndarray) -> np.ndarray:
        if len(allowed) <= 2 * _SHORTLIST:
            return allowed
        slopes = problem.steepest(problem.point(problem.scores(penalised)))[allowed]
        slopes[np.isin(allowed, penalised.jumps // problem.n_cuts)] = 0
        return allowed[np.argsort(-slopes, kind="stable")[:_SHORTLIST]]

    def _grid(self, problem: Problem, features: np.ndarray) -> Grid:
        missing = self.values.index_select(1, problem.on_device(features)).isnan().T.cpu().numpy()
        problem = replace(problem.with_effective_weights(), covariates=with_missingness(problem.covariates, missing))
        if self.stride == 1:
            edges = self.binning.edges.index_select(0, problem.on_device(features)).cpu().numpy()
            return Grid(features, problem.restricted(features), missing, edges, self.shares[features])
        everything = len(features) == len(self.shares)
        binning, bins = self._finely_all if everything else self._finely(problem.on_device(features))
        fine = Problem.of(binning, bins, problem.risk_sets, problem.covariates)
        return Grid(features, fine, missing, binning.edges.cpu().numpy(), _shares_under(binning))

    def _finely(self, features: Tensor | None) -> tuple[Binning, Tensor]:
        values = self.values if features is None else self.values.index_select(1, features)
        return Binning.learn(values, (self.binning.n_cuts + 1) * self.stride - 1, self.spacing or "quantile", None)

    @cached_property
    def _finely_all(self) -> tuple[Binning, Tensor]:
        return self._finely(None)


def _shares_under(binning: Binning) -> np.ndarray:
    """The share of rows at or under each edge; ``inf`` for padding."""
    return np.where(binning.edges.cpu().numpy() < np.inf, binning.shares.cumsum(1)[:, :-1].cpu().numpy(), np.inf)


def _nearest(steps: Steps, shares: np.ndarray, rows: np.ndarray, new_shares: np.ndarray) -> Steps:
    """Move jumps to the nearest edges of other bins, where feature ``j`` is row ``rows[j]``."""
    row = rows[steps.jumps // shares.shape[1]]
    edge = abs(new_shares[row] - shares.ravel()[steps.jumps, None]).argmin(1)
    jumps, merged = np.unique(row * new_shares.shape[1] + edge, return_inverse=True)
    return Steps(jumps, np.bincount(merged, steps.sizes, len(jumps)).astype(float), steps.slopes)

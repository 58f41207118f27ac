"""Cut-points from a penalised fit: shortlist the features, bin them finely, and search."""

from typing import NamedTuple

import numpy as np

from ..kernels.costs import Rules, costs_of, tariff_of
from ..kernels.search import Search, best_set
from ..kernels.tallies import Tallies, tally
from ..solvers.problem import Problem, Steps
from .fine_bins import Binned, FineBins
from .lock_step import Lane
from .missing import Gaps
from .paper import denoise

_SHORTLIST = 50  # features with the steepest gradient, beside the strongest that the penalised fit uses


class Grid(NamedTuple):
    """Some features, binned at the positions where a cut-point may lie."""

    features: np.ndarray  # (k,) in the numbering of the whole problem
    binned: Binned
    problem: Problem  # its terms include those for missing values
    tallies: Tallies


class Cuts(NamedTuple):
    grid: Grid
    steps: Steps  # in the grid's numbering

    @property
    def features(self) -> np.ndarray:
        return self.grid.features[self.steps.jumps // self.grid.problem.n_cuts]

    @property
    def values(self) -> np.ndarray:
        return self.grid.binned.edges.ravel()[self.steps.jumps]

    @property
    def shares(self) -> np.ndarray:
        return self.grid.binned.shares.ravel()[self.steps.jumps]

    def without(self, feature: int) -> "Cuts":
        jumps, sizes, slopes = self.steps
        kept = self.features != feature
        return Cuts(self.grid, Steps(jumps[kept], sizes[kept], slopes))


class CutFinder(NamedTuple):
    """A cut that misses the true threshold by part of a bin attracts a false one beside it; hence the fine bins."""

    shares: np.ndarray  # (p, n_cuts) of the rows at or under each edge of the penalised fit's bins
    fine_bins: FineBins
    gaps: Gaps
    rules: Rules
    refine: bool  # False stops after the paper's de-noising
    complete: bool  # whether features that the penalised fit left out may join

    def find(self, lane: Lane, penalised: Steps, strictness: float = 1.0) -> Cuts:
        """Most of a large penalised fit is noise, so its weaker features join only if the stronger ones mostly pass."""
        start = denoise(penalised, lane.problem.n_cuts)
        most = min(len(np.unique(start.jumps // lane.problem.n_cuts)), lane.problem.sample.n_events // 10)
        room = 2 * _SHORTLIST
        while True:
            cuts = self._search(lane, penalised, start, room, strictness)
            if not self.refine or room >= most or 2 * len(np.unique(cuts.features)) <= room:
                return cuts
            room = min(3 * room, most)

    def _search(self, lane: Lane, penalised: Steps, start: Steps, room: int, strictness: float) -> Cuts:
        problem = lane.problem
        features, owner = np.unique(start.jumps // problem.n_cuts, return_inverse=True)
        if self.refine and len(features) > room:
            strongest = np.sort(np.argsort(-np.bincount(owner, abs(start.sizes)), kind="stable")[:room])
            kept = np.isin(owner, strongest)
            features = features[strongest]
            start = Steps(start.jumps[kept], start.sizes[kept], start.slopes)
        if self.refine and self.complete:
            features = _with_the_steepest(features, lane, penalised)
        grid = self._grid(problem, features if len(features) else lane.features[:1])
        rows = grid.features.searchsorted(start.jumps // problem.n_cuts)
        slopes = np.concatenate([start.slopes, np.zeros(len(grid.problem.terms) - len(start.slopes))])
        steps = _nearest(rows, self.shares.ravel()[start.jumps], start.sizes, slopes, grid.binned.shares)
        if self.refine and len(features):
            tariff = tariff_of(self.rules._replace(strictness=strictness), grid.problem.n_cuts, grid.tallies.processes)
            clusters = problem.sample.units if problem.sample.needs_sandwich else np.zeros(0, int)
            best = best_set(Search(grid.tallies, tariff, clusters), steps.jumps, steps.x)
            steps = Steps.of(best.jumps, best.x)
        return Cuts(grid, steps)

    def on_bins(self, cuts: Cuts, slopes: np.ndarray) -> Steps:
        """The cuts, moved to the nearest edges of the bins, with these slopes of the terms."""
        return _nearest(cuts.features, cuts.shares, cuts.steps.sizes, slopes, self.shares)

    def thresholds(self, cuts: Cuts) -> tuple[np.ndarray, np.ndarray]:
        """The price of each of the ``k`` features' cuts together, and the threshold of one cut beside its others."""
        grid = cuts.grid
        rows, counts = np.unique(cuts.steps.jumps // grid.problem.n_cuts, return_counts=True)
        tariff = tariff_of(self.rules, grid.problem.n_cuts, grid.tallies.processes)
        first, later = costs_of(tariff, cuts.steps.jumps, 1.0)[:, rows]
        return first + (counts - 1) * later, later

    def too_rare(self) -> np.ndarray:
        """The features that vary, but have no edge with a large enough group on each side."""
        smaller = np.minimum(self.shares, 1 - self.shares).max(1)
        return np.flatnonzero((smaller < self.rules.min_share - 1e-9) & (smaller > 0))

    def _grid(self, problem: Problem, features: np.ndarray) -> Grid:
        binned = self.fine_bins.of(features)
        n_bins = (binned.edges < np.inf).sum(1) + 1
        terms = np.concatenate([problem.terms, self.gaps.terms(binned.missing)])
        fine = Problem.unpenalised(binned.bins, n_bins, self.fine_bins.n_cuts, terms, problem.sample)
        tallies = tally(fine.design, problem.sample.n_rows, n_bins, self.rules.min_share, binned.missing)
        return Grid(features, binned, fine, tallies)


def _with_the_steepest(features: np.ndarray, lane: Lane, penalised: Steps) -> np.ndarray:
    if len(lane.features) <= 2 * _SHORTLIST:
        return lane.features
    slopes = lane.steepest.copy()
    slopes[lane.features.searchsorted(penalised.jumps // lane.problem.n_cuts)] = 0
    steep = np.flatnonzero(slopes >= np.partition(slopes, -_SHORTLIST)[-_SHORTLIST])
    return np.union1d(features, lane.features[steep[np.argsort(-slopes[steep], kind="stable")[:_SHORTLIST]]])


def _nearest(rows: np.ndarray, shares: np.ndarray, sizes: np.ndarray, slopes: np.ndarray, onto: np.ndarray) -> Steps:
    """Jumps with these shares of rows under them, at the nearest edges in some ``rows`` of other bins' shares."""
    edges = abs(onto[rows] - shares[:, None]).argmin(1)
    jumps, merged = np.unique(rows * onto.shape[1] + edges, return_inverse=True)
    return Steps(jumps, np.bincount(merged, sizes, len(jumps)).astype(float), slopes)

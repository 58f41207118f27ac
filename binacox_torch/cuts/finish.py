"""From the search's cuts to those that are reported: each on its best value, and each passing in the reported model."""

from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..model.cut_points import CutPoints
from ..model.inputs import Inputs, Rows
from ..solvers.problem import Sample
from .compiled.costs import Rules, levels_of
from .compiled.segmentation import group_gain, position_gains
from .compiled.tallies import ROWS
from .compiled.thresholds import process_of, threshold
from .constants import STAGES
from .cut import Cut
from .grid import Grid
from .groups import Groups
from .profile import Profile


class Tested(NamedTuple):
    """Cuts that pass, in the model of ``groups``."""

    cuts: list[Cut]
    groups: Groups
    processes: np.ndarray  # (k, 2) the length and the gap of the search along each feature
    thresholds: np.ndarray  # (m,) that each cut's likelihood ratio had to pass
    joint_thresholds: np.ndarray  # (k,) the same, for all of a feature's cuts together


@dataclass(frozen=True)
class Finisher:
    inputs: Inputs
    rows: Rows
    sample: Sample
    grid: Grid
    rules: Rules
    _processes: dict[int, tuple[float, float]] = field(default_factory=dict)  # by feature

    def finished(self, cuts: list[Cut]) -> Tested:
        """Move the cuts, drop the one that falls furthest short of its threshold, and repeat until all pass."""
        while True:
            tested = self.as_they_are(cuts)
            moved = [cut for k in range(len(tested.processes)) for cut in self._moved(tested, k)]
            if moved != tested.cuts:
                tested = self.as_they_are(moved)
            margins = self._margins(tested)
            if (margins >= 1).all():
                return tested
            cuts = _without(tested.cuts, margins)

    def confirmed(self, cuts: list[Cut]) -> Tested:
        """For averaged cuts, which have allowed for the search already: each must pass as if it had been given."""
        least = threshold(self.rules.alpha, 0.0, 0.0)
        while True:
            tested = self.as_they_are(cuts)
            margins = tested.groups.statistics / least
            if (margins >= 1).all():
                return tested
            cuts = _without(cuts, margins)

    def as_they_are(self, cuts: list[Cut]) -> Tested:
        features = np.array([cut.feature for cut in cuts], int)
        points = CutPoints.of(features, np.array([cut.value for cut in cuts]), self.grid.medians)
        groups = Groups(self.inputs, self.rows, points, self.sample, np.array([cut.size for cut in cuts]))
        processes = np.reshape([self._process(groups, k) for k in range(len(points.features))], (-1, 2))
        first, later = self._thresholds(processes, len(cuts))
        counts = np.bincount(groups.feature)
        sized = [cut._replace(size=size) for cut, size in zip(cuts, groups.sizes.tolist(), strict=True)]
        thresholds = np.where(counts == 1, first, later)[groups.feature]
        return Tested(sized, groups, processes, thresholds, first + (counts - 1) * later)

    @property
    def min_rows(self) -> float:
        return max(1.0, self.rules.min_share * np.count_nonzero(self.sample.weights) - 1e-9)

    def _thresholds(self, processes: np.ndarray, n_cuts: int) -> np.ndarray:
        """``(2, k)``, for a feature's first cut and for a further one."""
        levels = levels_of(self.rules, len(processes), n_cuts)
        return np.array([[threshold(level, *process) for process in processes] for level in levels])

    def _process(self, groups: Groups, k: int) -> tuple[float, float]:
        """Over all the positions that the feature's cuts could have taken."""
        feature = groups.cuts.features[k]
        if feature not in self._processes:
            profile = Profile.of(groups, k, self.grid)
            rows = profile.totals[ROWS]
            if self.grid.is_pinned[feature]:
                rows = rows[profile.bounds(self.grid.edges(feature))]
            self._processes[feature] = process_of(rows, self.min_rows)
        return self._processes[feature]

    def _margins(self, tested: Tested) -> np.ndarray:
        """``(m,)`` statistics over thresholds. A feature's cuts must also pass the sum of their thresholds together."""
        groups = tested.groups
        margins = groups.statistics / tested.thresholds
        for k, needed in enumerate(tested.joint_thresholds):
            own = groups.feature == k
            if own.sum() > 1 and (margin := groups.statistic(own) / needed) < 1:
                weakest = np.flatnonzero(own)[margins[own].argmin()]
                margins[weakest] = min(margins[weakest], margin)
        return margins

    def _moved(self, tested: Tested, k: int) -> list[Cut]:
        """The k-th feature's cuts, each at the best observed value between its neighbours on the grid.

        With very many rows, a cut that misses its threshold by part of the grid's spacing attracts a second. So two
        become one where a cut between them leaves them less than the threshold of a further cut to gain.
        """
        groups = tested.groups
        feature = groups.cuts.features[k]
        cuts = [cut for cut in tested.cuts if cut.feature == feature]
        if self.grid.is_pinned[feature]:
            return cuts
        profile = Profile.of(groups, k, self.grid)
        on_grid = profile.bounds(self.grid.edges(feature))
        bounds = profile.bounds([cut.value for cut in cuts]).tolist()

        def best(start: int, stop: int, low: int, high: int) -> tuple[int, float]:
            gains = position_gains(profile.totals, start, stop, self.min_rows)
            near = np.r_[low, on_grid[on_grid < low][-1] + 1 : on_grid[on_grid > high][0]]
            return near[gains[near].argmax()], gains[near].max()

        for c in range(1, len(bounds) - 1):
            bounds[c] = best(bounds[c - 1], bounds[c + 1], bounds[c], bounds[c])[0]
        cost = STAGES[-1] * tested.thresholds[groups.feature == k][0]  # these gains ignore that other cuts would adapt
        c = 1
        while c < len(bounds) - 2:
            start, low, high, stop = bounds[c - 1 : c + 3]
            single, of_one = best(start, stop, low, high)
            if sum(group_gain(profile.totals, *pair) for pair in pairwise(bounds[c - 1 : c + 3])) - of_one < cost:
                bounds[c : c + 2] = [single]
                del cuts[c]
            else:
                c += 1
        values = profile.values[np.array(bounds[1:-1]) - 1].tolist()
        shares = (groups.values[k] <= np.c_[values]).mean(1).tolist()
        return [
            cut if value == cut.value else cut._replace(value=value, share=share)
            for cut, value, share in zip(cuts, values, shares, strict=True)
        ]


def _without(cuts: list[Cut], margins: np.ndarray) -> list[Cut]:
    weakest = margins.argmin()
    return [cut for k, cut in enumerate(cuts) if k != weakest]

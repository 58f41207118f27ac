"""From the search's cuts to those that are reported: each on its best value, and each passing in the reported model."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ...core.sample import Sample
from ...model.cut_points import CutPoints
from ...model.inputs import Inputs, Rows
from .compiled.segmentation import best_cuts, sizes_at
from .compiled.tails import process_of
from .compiled.tallies import ROWS
from .criterion import Criterion
from .cut import Cut
from .grid import Grid
from .groups import Groups
from .profile import Profile


class Tested(NamedTuple):
    """Cuts that pass, in the model of ``groups``."""

    cuts: list[Cut]
    groups: Groups
    processes: np.ndarray  # (k, 2) the length and the gap of the search along each feature
    costs: np.ndarray  # (2, k) critical values of each feature's first cut, and of a further one

    @property
    def critical_values(self) -> np.ndarray:
        """``(m,)`` that each cut's likelihood ratio must pass."""
        features = self.groups.feature
        return np.where(np.bincount(features) == 1, *self.costs)[features]

    @property
    def joint_critical_values(self) -> np.ndarray:
        """``(k,)``: the same, for all of a feature's cuts together."""
        return self.costs[0] + (np.bincount(self.groups.feature) - 1) * self.costs[1]


@dataclass(frozen=True)
class Finisher:
    inputs: Inputs
    rows: Rows
    sample: Sample
    grid: Grid
    criterion: Criterion
    _processes: dict[int, tuple[float, float]] = field(default_factory=dict)  # by feature

    def finished(self, cuts: list[Cut]) -> Tested:
        """Move the cuts, drop the one that falls furthest short of its test, and repeat until all pass."""
        while True:
            tested = self.as_they_are(cuts)
            moved = [cut for k in range(len(tested.processes)) for cut in self._moved(tested, k)]
            if [cut[:2] for cut in moved] != [cut[:2] for cut in cuts]:
                tested = self.as_they_are(moved)
            margins = self._margins(tested)
            if (margins >= 1).all():
                return tested
            cuts = [cut for number, cut in enumerate(tested.cuts) if number != margins.argmin()]

    def as_they_are(self, cuts: list[Cut]) -> Tested:
        features = np.array([cut.feature for cut in cuts], int)
        points = CutPoints.of(features, np.array([cut.value for cut in cuts]), self.grid.medians)
        groups = Groups(self.inputs, self.rows, points, self.sample, np.array([cut.size for cut in cuts]))
        processes = np.reshape([self._process(groups, k) for k in range(len(points.features))], (-1, 2))
        sized = [cut._replace(size=size) for cut, size in zip(cuts, groups.sizes.tolist(), strict=True)]
        costs = self.criterion.costs(processes, len(processes), len(cuts) - len(processes))
        return Tested(sized, groups, processes, costs)

    def _process(self, groups: Groups, k: int) -> tuple[float, float]:
        """Over all the positions that the feature's cuts could have taken."""
        feature = groups.cuts.features[k]
        if feature not in self._processes:
            profile = Profile.of(groups, k, self.grid)
            rows = profile.totals[ROWS]
            if self.grid.is_pinned[feature]:
                rows = rows[profile.bounds(self.grid.edges(feature))]
            self._processes[feature] = process_of(rows, self.criterion.limits(self.sample.weights).min_rows)
        return self._processes[feature]

    def _margins(self, tested: Tested) -> np.ndarray:
        """``(m,)`` statistics over critical values. A feature's cuts must also pass the sum of theirs together."""
        groups = tested.groups
        margins = groups.statistics / tested.critical_values
        for k, needed in enumerate(tested.joint_critical_values):
            own = groups.feature == k
            if own.sum() > 1 and (margin := groups.statistic(own) / needed) < 1:
                weakest = np.flatnonzero(own)[margins[own].argmin()]
                margins[weakest] = min(margins[weakest], margin)
        return margins

    def _moved(self, tested: Tested, k: int) -> list[Cut]:
        """The k-th feature cut anew, on its observed values.

        With very many rows, a cut that misses its step by part of the grid's spacing attracts a second, which is then
        in its way. So each is also tried where it would be best if groups could be as small as they liked.
        """
        groups = tested.groups
        feature = groups.cuts.features[k]
        cuts = [cut for cut in tested.cuts if cut.feature == feature]
        if self.grid.is_pinned[feature]:
            return cuts
        profile = Profile.of(groups, k, self.grid)
        limits = self.criterion.limits(self.sample.weights)._replace(most=len(cuts))
        bounds = profile.bounds([cut.value for cut in cuts])
        tried = np.union1d(bounds, [gains.argmax() for gains in profile.gains(bounds, limits)])
        bounds = best_cuts(profile.totals, tried, limits, 0.0, tested.costs[1, k])[0]
        values = profile.values[bounds[1:-1] - 1]
        shares = (groups.values[k] <= values[:, None]).mean(1)
        sizes = sizes_at(profile.totals, bounds, limits)
        return [Cut(feature, *cut) for cut in np.column_stack([values, shares, sizes]).tolist()]

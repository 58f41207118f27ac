"""The likelihood along one feature's observed values, with the rest of the reported model held fixed."""

from typing import NamedTuple, Self

import numpy as np

from .compiled.segmentation import Limits, position_gains
from .compiled.tallies import EXPECTED, OBSERVED
from .grid import Grid
from .groups import Groups


class Profile(NamedTuple):
    """Boundary ``b`` lies on ``values[b - 1]``, and the first and the last are the ends. Missing rows play no part."""

    values: np.ndarray  # distinct and sorted
    totals: np.ndarray  # as in ``Tallies``

    @classmethod
    def of(cls, groups: Groups, k: int, grid: Grid) -> Self:
        """Of the k-th feature that is cut."""
        values, places = grid.distinct(groups.cuts.features[k])
        expected = groups.fit.point.expected * np.exp(-groups.effect(k))
        totals = np.zeros((3, len(values) + 1))
        for under, part in zip(totals, (groups.sample.observed, expected, groups.sample.weights > 0), strict=True):
            under[1:] = np.bincount(places, part)[: len(values)].cumsum()
        totals[EXPECTED] *= totals[OBSERVED, -1] / totals[EXPECTED, -1]
        return cls(values, totals)

    def bounds(self, cuts: np.ndarray | list[float]) -> np.ndarray:
        """The boundaries of the groups that sorted cut-points make, both ends included."""
        return np.r_[0, self.values.searchsorted(cuts, "right"), len(self.values)]

    def gains(self, bounds: np.ndarray, limits: Limits) -> list[np.ndarray]:
        """For each cut, its gain at every boundary between its neighbours, however small that leaves a group."""
        free = limits._replace(min_rows=1.0)
        return [position_gains(self.totals, start, stop, free) for start, stop in zip(bounds, bounds[2:], strict=False)]

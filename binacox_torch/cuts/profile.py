"""The likelihood along one feature's observed values, with the rest of the reported model held fixed."""

from typing import NamedTuple, Self

import numpy as np

from .groups import Groups


class Profile(NamedTuple):
    """Boundary ``b`` lies on ``values[b - 1]``, and the first and the last are the ends. Missing rows play no part."""

    values: np.ndarray  # distinct and sorted
    totals: np.ndarray  # as in ``Tallies``

    @classmethod
    def of(cls, groups: Groups, feature: int) -> Self:
        known = ~groups.missing[feature]
        values, places = np.unique(groups.values[feature][known], return_inverse=True)
        observed = groups.sample.observed[known]
        expected = (groups.fit.point.expected * np.exp(-groups.effect(feature)))[known]
        by_row = observed, expected * observed.sum() / expected.sum(), groups.sample.weights[known] > 0
        return cls(values, np.array([np.r_[0, np.bincount(places, part).cumsum()] for part in by_row]))

    def bounds(self, cuts: np.ndarray | list[float]) -> np.ndarray:
        """The boundaries of the groups that sorted cut-points make, both ends included."""
        return np.r_[0, self.values.searchsorted(cuts, "right"), len(self.values)]

"""How surely each cut lies where it does."""

from typing import NamedTuple

import numpy as np

from ..cuts.compiled.segmentation import position_gains
from ..cuts.finder import Found
from ..cuts.grid import Grid
from ..cuts.profile import Profile

DROP = 7.35  # the 95% point of the likelihood ratio for a change-point


class Position(NamedTuple):
    """A 95% interval, which always holds the cut."""

    low: float
    high: float
    is_plausible: bool  # False for a pinned cut at a place that the rows speak against


def positions(found: Found, grid: Grid) -> list[Position]:
    groups = found.tested.groups
    # Each fitted jump and position has absorbed some of the noise, which makes the likelihood look too sharp.
    drop = DROP / max(0.25, 1 - 2 * len(groups.sizes) / groups.sample.observed.sum())
    drawn = {(cut.feature, cut.value): span for cut, span in (found.ranges or {}).items()}
    intervals = []
    for k, (feature, cuts) in enumerate(zip(groups.cuts.features, groups.cuts.values, strict=True)):
        profile = Profile.of(groups, k, grid)
        bounds = profile.bounds(cuts)
        edges = grid.edges(feature)
        # On a continuous scale the threshold may lie anywhere up to the neighbouring values.
        reach = int(2 * len(profile.values) >= min(grid.n_cuts, len(groups.sample.weights)))
        for value, start, cut, stop in zip(cuts, bounds, bounds[1:], bounds[2:], strict=False):
            if (feature, value) in drawn:
                low, high = _widened(edges, edges.searchsorted(drawn[feature, value]), reach)
                intervals.append(Position(low, high, True))
                continue
            gains = position_gains(profile.totals, start, stop, 1.0)
            plausible = np.r_[np.flatnonzero(gains > gains.max() - drop), cut] - 1
            low, high = _widened(profile.values[:-1], plausible, reach)
            is_plausible = gains[cut] > gains.max() - drop or not grid.is_pinned[feature]
            intervals.append(Position(min(low, value), max(high, value), bool(is_plausible)))
    return intervals


def _widened(values: np.ndarray, places: np.ndarray, reach: int) -> np.ndarray:
    return values[np.clip([places.min() - reach, places.max() + reach], 0, len(values) - 1)]

"""How surely each cut lies where it does."""

from typing import NamedTuple

import numpy as np

from ... import constants
from ..cuts.criterion import Criterion
from ..cuts.finder import Found
from ..cuts.grid import Grid
from ..cuts.profile import Profile

DROP = -2 * np.log(1 - np.sqrt(0.95))  # 7.35, the 95% point of the likelihood ratio for a change-point


class Placement(NamedTuple):
    """A 95% interval, which always holds the cut."""

    low: float
    high: float
    is_plausible: bool  # False if edges or the least size of a group keep the cut from a far better place


def positions(found: Found, grid: Grid, criterion: Criterion) -> list[Placement]:
    groups = found.tested.groups
    limits = criterion.limits(groups.sample.weights)
    # Each cut has absorbed noise, which makes the likelihood look too sharp: by the factor of generalised
    # cross-validation, with the degrees of freedom that Akaike's criterion charges for a cut.
    freedom = len(groups.sizes) * (1 + constants.POSITION_COST / 2)
    drop = DROP / max(1 - freedom / groups.sample.observed.sum(), 1e-3) ** 2
    intervals = []
    for k, cuts in enumerate(groups.cuts.values):
        profile = Profile.of(groups, k, grid)
        bounds = profile.bounds(cuts)
        # On a continuous scale the threshold may lie anywhere up to the neighbouring values.
        reach = int(2 * len(profile.values) >= min(grid.n_cuts, len(groups.sample.weights)))
        for value, cut, gains in zip(cuts, bounds[1:], profile.gains(bounds, limits), strict=False):
            is_near = gains > gains.max() - drop
            places = np.r_[np.flatnonzero(is_near), cut] - 1
            low, high = profile.values[:-1].take([places.min() - reach, places.max() + reach], mode="clip")
            intervals.append(Placement(min(low, value), max(high, value), bool(is_near[cut])))
    return intervals

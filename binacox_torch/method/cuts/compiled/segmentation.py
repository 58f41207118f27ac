"""The best cuts of one feature, given the rest of the fit.

``totals`` is ``(3, width + 1)``: the observed events, expected events and rows under each boundary of its bins.
"""

from typing import NamedTuple

import numpy as np

from ....core.kernels.arithmetic import log
from ....core.kernels.runtime import inner, kernel
from .tallies import EXPECTED, OBSERVED, ROWS, between, groups_among


class Limits(NamedTuple):
    min_rows: float  # of a group
    most: int  # cuts a feature
    prior_events: float  # added to a group's observed and expected, so that next to nothing expected decides no cut


@kernel
def position_gains(totals: np.ndarray, start: int, stop: int, limits: Limits) -> np.ndarray:
    """The gain of one cut at each boundary between ``start`` and ``stop``; ``-inf`` where none is allowed."""
    gains = np.full(totals.shape[1], -np.inf)
    inside = gains[start : stop + 1]
    observed = totals[OBSERVED][start : stop + 1]
    expected = totals[EXPECTED][start : stop + 1]
    rows = totals[ROWS][start : stop + 1]
    low = observed[0], expected[0], rows[0]
    high = observed[-1], expected[-1], rows[-1]
    for k in range(len(inside)):
        below = _gain(observed[k] - low[0], expected[k] - low[1], rows[k] - low[2], limits)
        inside[k] = below + _gain(high[0] - observed[k], high[1] - expected[k], high[2] - rows[k], limits)
    return gains


@kernel
def sizes_at(totals: np.ndarray, bounds: np.ndarray, limits: Limits) -> np.ndarray:
    """The log ratio across each of the inner ``bounds``."""
    levels = np.empty(len(bounds) - 1)
    for k in range(len(levels)):
        observed, expected, _ = between(totals, bounds[k], bounds[k + 1])
        levels[k] = log((observed + limits.prior_events) / (expected + limits.prior_events))
    for k in range(len(levels) - 1):
        levels[k] = levels[k + 1] - levels[k]
    return levels[:-1]


@inner
def _group_gain(totals: np.ndarray, start: int, stop: int, limits: Limits) -> float:
    observed, expected, rows = between(totals, start, stop)
    return _gain(observed, expected, rows, limits)


@inner
def _gain(observed: float, expected: float, rows: float, limits: Limits) -> float:
    """Twice the Poisson log-likelihood of a group with a hazard of its own, up to terms that all cuts share."""
    events = observed + limits.prior_events
    gain = 2 * events * log(events / (expected + limits.prior_events))
    return gain if rows >= limits.min_rows else -np.inf


@kernel
def best_cuts(
    totals: np.ndarray, tried: np.ndarray, limits: Limits, first_cost: float, next_cost: float
) -> tuple[np.ndarray, float]:
    """The boundaries of the groups with the best gain less cost, both ends included, and that net gain.

    Cuts are chosen among the sorted boundaries ``tried``, and then slide to the best of all boundaries.
    """
    bounds = _partition(totals, tried, limits, first_cost, next_cost)
    net = 0.0
    for k in range(1, len(bounds) - 1):
        start = bounds[k - 1]
        gains = position_gains(totals, start, bounds[k + 1], limits)
        cut = start
        for boundary in range(start + 1, bounds[k + 1]):
            if gains[boundary] > gains[cut]:
                cut = boundary
        bounds[k] = cut
        net += _group_gain(totals, start, cut, limits) - (first_cost if k == 1 else next_cost)
    if len(bounds) > 2:
        net += _group_gain(totals, bounds[-2], bounds[-1], limits) - _group_gain(totals, bounds[0], bounds[-1], limits)
    return bounds, net


@inner
def _partition(
    totals: np.ndarray, bounds: np.ndarray, limits: Limits, first_cost: float, next_cost: float
) -> np.ndarray:
    """The best subset of ``bounds``, both ends included, by dynamic programming over the number of cuts."""
    size = len(bounds)
    most = min(limits.most, size - 2)
    groups = groups_among(totals, bounds)
    gain = np.empty(groups.shape[1])
    for k in range(len(gain)):
        gain[k] = _gain(groups[OBSERVED, k], groups[EXPECTED, k], groups[ROWS, k], limits)
    best = np.empty((most + 1, size))
    for stop in range(1, size):
        best[0, stop] = gain[stop * (stop - 1) // 2]
    count = 0
    top = best[0, -1]
    for cuts in range(1, most + 1):
        for stop in range(cuts + 1, size):
            highest = -np.inf
            before = best[cuts - 1][cuts:stop]
            last = gain[stop * (stop - 1) // 2 + cuts :]
            for k in range(len(before)):
                highest = max(highest, before[k] + last[k])
            best[cuts, stop] = highest
        net = best[cuts, -1] - first_cost - (cuts - 1) * next_cost
        if net > top:
            count = cuts
            top = net
        elif cuts > count + 1:
            break
    chosen = np.empty(count + 2, np.int64)
    stop = size - 1
    for cuts in range(count, 0, -1):
        chosen[cuts + 1] = bounds[stop]
        start = cuts
        while start < stop - 1 and best[cuts - 1, start] + gain[stop * (stop - 1) // 2 + start] < best[cuts, stop]:
            start += 1
        stop = start
    chosen[1] = bounds[stop]
    chosen[0] = bounds[0]
    return chosen

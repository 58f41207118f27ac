"""The best cuts of one feature, given the rest of the fit.

``totals`` is ``(3, width + 1)``: the observed events, expected events and rows under each boundary of its bins.
"""

import numpy as np

from ...kernels.dense import log
from ...kernels.runtime import inner, kernel
from ..constants import STEADYING
from .tallies import EXPECTED, OBSERVED, ROWS, between, groups_among


@kernel
def position_gains(totals: np.ndarray, start: int, stop: int, min_rows: float) -> np.ndarray:
    """The gain of one cut at each boundary between ``start`` and ``stop``; ``-inf`` where none is allowed."""
    gains = np.full(totals.shape[1], -np.inf)
    inside = gains[start : stop + 1]
    observed = totals[OBSERVED][start : stop + 1]
    expected = totals[EXPECTED][start : stop + 1]
    rows = totals[ROWS][start : stop + 1]
    low = observed[0], expected[0], rows[0]
    high = observed[-1], expected[-1], rows[-1]
    for k in range(len(inside)):
        below = _gain(observed[k] - low[0], expected[k] - low[1], rows[k] - low[2], min_rows)
        inside[k] = below + _gain(high[0] - observed[k], high[1] - expected[k], high[2] - rows[k], min_rows)
    return gains


@kernel
def group_gain(totals: np.ndarray, start: int, stop: int) -> float:
    observed, expected, rows = between(totals, start, stop)
    return _gain(observed, expected, rows, 0.0)


@inner
def log_ratio(totals: np.ndarray, start: int, stop: int) -> float:
    observed, expected, _ = between(totals, start, stop)
    return log((observed + STEADYING) / (expected + STEADYING))


@inner
def _gain(observed: float, expected: float, rows: float, min_rows: float) -> float:
    """Twice the Poisson log-likelihood of a group with a hazard of its own, up to terms that all cuts share."""
    gain = 2 * (observed + STEADYING) * log((observed + STEADYING) / (expected + STEADYING))
    return gain if rows >= min_rows else -np.inf


@kernel
def best_cuts(
    totals: np.ndarray, tried: np.ndarray, min_rows: float, most: int, first_cost: float, next_cost: float
) -> tuple[np.ndarray, float]:
    """The boundaries of the groups with the best gain less cost, both ends included, and that net gain.

    Cuts are chosen among the sorted boundaries ``tried``, and then slide to the best of all boundaries.
    """
    bounds = _partition(totals, tried, min_rows, most, first_cost, next_cost)
    net = 0.0
    for k in range(1, len(bounds) - 1):
        start = bounds[k - 1]
        gains = position_gains(totals, start, bounds[k + 1], min_rows)
        cut = start
        for boundary in range(start + 1, bounds[k + 1]):
            if gains[boundary] > gains[cut]:
                cut = boundary
        bounds[k] = cut
        net += group_gain(totals, start, cut) + group_gain(totals, cut, bounds[-1])
        net -= group_gain(totals, start, bounds[-1]) + (first_cost if k == 1 else next_cost)
    return bounds, net


@inner
def _partition(
    totals: np.ndarray, bounds: np.ndarray, min_rows: float, most: int, first_cost: float, next_cost: float
) -> np.ndarray:
    """The best subset of ``bounds``, both ends included, by dynamic programming over the number of cuts."""
    size = len(bounds)
    most = min(most, size - 2)
    groups = groups_among(totals, bounds)
    gain = np.empty(groups.shape[1])
    for k in range(len(gain)):
        gain[k] = _gain(groups[OBSERVED, k], groups[EXPECTED, k], groups[ROWS, k], min_rows)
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

"""The two inner loops of the search for cut-points. They work on small tables, on the host."""

import numpy as np

from .runtime import kernel


@kernel
def position_gains(totals: np.ndarray, start: int, stop: int, min_rows: float) -> np.ndarray:
    """The gain of one cut at each boundary between ``start`` and ``stop``; ``-inf`` where none is allowed.

    ``totals`` is ``(3, width + 1)``: the observed events, expected events and rows under each boundary of bins.
    """
    gains = np.full(totals.shape[1], -np.inf)
    for cut in range(start + 1, stop):
        gains[cut] = _gain(totals, start, cut, min_rows) + _gain(totals, cut, stop, min_rows)
    return gains


@kernel
def _gain(totals: np.ndarray, start: int, stop: int, min_rows: float) -> float:
    """Twice the Poisson log-likelihood of a group with a hazard of its own, up to terms that all cuts share.

    Half an event on each side keeps a group with next to nothing expected from deciding the cuts.
    """
    if totals[2, stop] - totals[2, start] < min_rows:
        return -np.inf
    observed = totals[0, stop] - totals[0, start] + 0.5
    expected = totals[1, stop] - totals[1, start] + 0.5
    return 2 * observed * np.log(observed / expected)


@kernel
def best_cuts(
    totals: np.ndarray, tried: np.ndarray, min_rows: float, most: int, first_costs: np.ndarray, next_costs: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each feature, the cuts with the best gain less cost: their jumps, their sizes, and the ``(k,)`` net gains.

    ``totals`` is ``(k, 3, width + 1)``. Cuts are chosen among the boundaries in the ``(k, width + 1)`` mask ``tried``,
    and then slide to the best of all boundaries.
    """
    n_cuts = totals.shape[2] - 2
    count = 0
    jumps = np.empty(tried.size, np.int64)
    sizes = np.empty(tried.size)
    net_gains = np.zeros(len(totals))
    for j in range(len(totals)):
        bounds = _partition(totals[j], np.flatnonzero(tried[j]), min_rows, most, first_costs[j], next_costs[j])
        for k in range(1, len(bounds) - 1):
            bounds[k] = position_gains(totals[j], bounds[k - 1], bounds[k + 1], min_rows).argmax()
        levels = np.log((np.diff(totals[j, 0][bounds]) + 0.5) / (np.diff(totals[j, 1][bounds]) + 0.5))
        for k in range(1, len(bounds) - 1):
            jumps[count] = j * n_cuts + bounds[k] - 1
            sizes[count] = levels[k] - levels[k - 1]
            count += 1
            start = bounds[k - 1]
            cut = bounds[k]
            stop = bounds[-1]
            net_gains[j] += _gain(totals[j], start, cut, min_rows) + _gain(totals[j], cut, stop, min_rows)
            net_gains[j] -= _gain(totals[j], start, stop, min_rows) + (first_costs[j] if k == 1 else next_costs[j])
    return jumps[:count], sizes[:count], net_gains


@kernel
def _partition(
    totals: np.ndarray, bounds: np.ndarray, min_rows: float, most: int, first_cost: float, next_cost: float
) -> np.ndarray:
    """The best subset of ``bounds``, both ends included, by dynamic programming over the number of cuts."""
    size = len(bounds)
    most = min(most, size - 2)
    gain = np.empty((size, size))
    best = np.full((most + 1, size), -np.inf)
    came_from = np.zeros((most + 1, size), np.int64)
    for stop in range(1, size):
        for start in range(stop):
            gain[stop, start] = _gain(totals, bounds[start], bounds[stop], min_rows)
        best[0, stop] = gain[stop, 0]
    count = 0
    top = best[0, -1]
    for cuts in range(1, most + 1):
        for stop in range(1, size):
            for start in range(1, stop):
                if best[cuts - 1, start] + gain[stop, start] > best[cuts, stop]:
                    best[cuts, stop] = best[cuts - 1, start] + gain[stop, start]
                    came_from[cuts, stop] = start
        net = best[cuts, -1] - first_cost - (cuts - 1) * next_cost
        if net > top:
            count = cuts
            top = net
        elif cuts > count + 1:
            break
    chosen = np.full(count + 2, size - 1)
    for cuts in range(count, -1, -1):
        chosen[cuts] = came_from[cuts, chosen[cuts + 1]]
    return bounds[chosen]


@kernel
def prune(
    sizes: np.ndarray, covariance: np.ndarray, features: np.ndarray, first_costs: np.ndarray, next_costs: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Drop the weakest jump, or pair of neighbours, while its Wald statistic is under its cost.

    After each drop the others take their best values under the normal approximation. ``features`` is sorted. Returns
    the mask of the jumps that are kept, and the new sizes.
    """
    x = sizes.copy()
    cov = covariance.copy()
    kept = np.ones(len(sizes), np.bool_)
    while True:
        alive = np.flatnonzero(kept)
        weakest = 1.0
        drop = (-1, -1)
        for k, a in enumerate(alive):
            first_cost = first_costs[features[a]]
            next_cost = next_costs[features[a]]
            siblings = np.sum(features[alive[max(0, k - 2) : k + 3]] == features[a])
            ratio = x[a] ** 2 / cov[a, a] / (first_cost if siblings == 1 else next_cost)
            if ratio < weakest:
                weakest = ratio
                drop = (int(a), -1)
            if k + 1 < len(alive) and features[alive[k + 1]] == features[a]:  # the two sides of a bump need each other
                b = alive[k + 1]
                wald = x[a] ** 2 / cov[a, a]
                wald += (x[b] - cov[a, b] / cov[a, a] * x[a]) ** 2 / (cov[b, b] - cov[a, b] ** 2 / cov[a, a])
                ratio = wald / (next_cost + (first_cost if siblings == 2 else next_cost))
                if ratio < weakest:
                    weakest = ratio
                    drop = (int(a), int(b))
        if drop[0] < 0:
            return kept, x
        for gone in drop:
            if gone >= 0:
                kept[gone] = False
                column = cov[gone].copy()
                size = x[gone]
                for b in alive:
                    share = column[b] / column[gone]
                    x[b] -= share * size
                    for c in range(len(x)):
                        cov[b, c] -= share * column[c]

"""The C-index, in O(n log n). It is a metric and no part of a fit, so it runs on the host."""

import numpy as np

from .runtime import inner, kernel


def concordance(
    risk: np.ndarray,
    time: np.ndarray,
    event: np.ndarray,
    *,
    weights: np.ndarray | None = None,
    strata: np.ndarray | None = None,
    entry: np.ndarray | None = None,
) -> float:
    """The share of pairs, of an event and a row that outlives it, in which the event has the higher risk.

    Equal risks count a half. ``event`` may hold a weight for each event's pairs. Pairs lie within a stratum, and only
    count once both rows have entered. With no pair, or with a risk that is NaN, the result is NaN.
    """
    if np.isnan(risk).any():
        return np.nan
    ranks = np.unique(risk, return_inverse=True)[1]
    weights = np.ones(len(risk)) if weights is None else weights.astype(float)
    entry = np.full(len(risk), -np.inf) if entry is None else entry.astype(float)
    stratum = np.zeros(len(risk), int) if strata is None else np.unique(strata, return_inverse=True)[1]
    order = np.lexsort((event > 0, -time.astype(float), stratum))
    agreeing = pairs = 0.0
    for rows in np.split(order, np.flatnonzero(np.diff(stratum[order])) + 1):
        local = np.unique(ranks[rows], return_inverse=True)[1]
        counts = _count(local, time[rows].astype(float), event[rows].astype(float), weights[rows], entry[rows])
        agreeing = agreeing + counts[0]
        pairs = pairs + counts[1]
    return agreeing / pairs if pairs > 1e-9 * weights.max() ** 2 else np.nan


@kernel
def _count(ranks: np.ndarray, time: np.ndarray, event: np.ndarray, weights: np.ndarray, entry: np.ndarray) -> tuple:
    """Walk back in time, censored rows first among ties, with the rows at risk in a Fenwick tree over risk ranks."""
    n = len(ranks)
    tree = np.zeros(n + 1)
    leaving = np.argsort(-entry)
    joined = 0
    left = 0
    agreeing = 0.0
    pairs = 0.0
    for i in range(n):
        if event[i] == 0:
            continue
        while time[joined] > time[i] or event[joined] == 0:
            _change(tree, ranks[joined], weights[joined])
            joined += 1
        while left < n and entry[leaving[left]] >= time[i]:
            _change(tree, ranks[leaving[left]], -weights[leaving[left]])
            left += 1
        agreeing += event[i] * weights[i] * (_under(tree, ranks[i]) + _under(tree, ranks[i] + 1)) / 2
        pairs += event[i] * weights[i] * _under(tree, n)
    return agreeing, pairs


@inner
def _change(tree: np.ndarray, rank: int, amount: float) -> None:
    rank += 1
    while rank < len(tree):
        tree[rank] += amount
        rank += rank & -rank


@inner
def _under(tree: np.ndarray, rank: int) -> float:
    total = 0.0
    while rank > 0:
        total += tree[rank]
        rank -= rank & -rank
    return total

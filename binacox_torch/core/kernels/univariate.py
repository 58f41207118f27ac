"""One small Cox problem for each feature, all at once."""

import numpy as np

from .lanes import LANES, zero_rows
from .likelihood import RiskArrays, to_rows, to_terms
from .runtime import kernel, split


def expected_by_bin(bins: np.ndarray, weight: np.ndarray, sets: RiskArrays) -> np.ndarray:
    """``(p, width)`` expected events in each bin, over the sum of weights, when a feature's weights act alone."""
    expected = np.zeros(weight.shape)
    split(_expected, len(bins), 4 * bins.shape[1], bins, np.exp(weight), sets, expected)
    return expected


@kernel
def _expected(
    start: int, stop: int, bins: np.ndarray, ratios: np.ndarray, sets: RiskArrays, expected: np.ndarray
) -> None:
    n = bins.shape[1]
    risk = zero_rows(n)
    sums = zero_rows(n)
    by_event = zero_rows(len(sets.term_weight))
    slots = zero_rows(len(sets.carries))
    for first in range(start, stop, LANES):
        count = min(LANES, stop - first)
        for lane in range(count):
            indexes = bins[first + lane]
            ratio = ratios[first + lane]
            for i in range(n):
                risk[i, lane] = sets.weight[i] * ratio[indexes[i]]
        to_terms(sets, risk, slots, by_event)
        for t, deaths in enumerate(sets.term_weight):
            for lane in range(LANES):
                by_event[t, lane] = deaths / by_event[t, lane]
        to_rows(sets, by_event, slots, sums)
        for lane in range(count):
            indexes = bins[first + lane]
            row = expected[first + lane]
            for i in range(n):
                row[indexes[i]] += risk[i, lane] * sums[i, lane]


def net_concordance(bins: np.ndarray, width: int, sets: RiskArrays) -> np.ndarray:
    """``(p,)`` sums, over events and the rows at risk with them, of the sign of their difference in bins."""
    slots = np.r_[sets.put.ravel(), sets.get.ravel()]
    rows = np.r_[np.tile(np.arange(bins.shape[1]), len(sets.put)), np.tile(sets.term_row, len(sets.get))]
    amounts = np.r_[(sets.put_scale * sets.weight).ravel(), (sets.get_scale * sets.event_weight[sets.term_row]).ravel()]
    order = np.argsort(slots, kind="stable")  # within a slot, rows join before any event counts them
    order = order[amounts[order] != 0]
    walk = rows[order], amounts[order], order >= sets.put.size, np.cumsum(~sets.carries)[slots[order]]
    signs = np.sign(np.subtract.outer(np.arange(width), np.arange(width))).astype(float)
    net = np.zeros(len(bins))
    split(_concordance, len(bins), 8 * len(order), bins, walk, signs, net)
    return net


@kernel
def _concordance(start: int, stop: int, bins: np.ndarray, walk: tuple, signs: np.ndarray, net: np.ndarray) -> None:
    rows, amounts, is_event, segments = walk
    balance = np.zeros(len(signs))  # for each bin: the weight at risk under it, less that over it
    for j in range(start, stop):
        indexes = bins[j]
        for k in range(len(rows)):
            if k == 0 or segments[k] != segments[k - 1]:
                balance[:] = 0.0
            index = indexes[rows[k]]
            amount = amounts[k]
            if is_event[k]:
                net[j] += amount * balance[index]
            else:
                for other in range(len(balance)):
                    balance[other] -= amount * signs[index, other]

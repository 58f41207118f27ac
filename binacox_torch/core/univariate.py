"""One small Cox problem for each feature, all at once. The design must be in the host's memory."""

import numpy as np

from .design import Design
from .kernels.arithmetic import log
from .kernels.lanes import LANES, add_row, clear, zero_rows
from .kernels.likelihood import RiskArrays, add_up, spread_back
from .kernels.runtime import kernel, split


def each_alone(design: Design, weight: np.ndarray, sets: RiskArrays) -> tuple[np.ndarray, np.ndarray]:
    """When a feature's ``(p, width)`` weights act alone: the events expected in each bin, and ``(p,)`` normalisers.

    A feature's loss is its normaliser less the sum of its weights times the events observed in their bins.
    """
    bins = design.indexes()
    expected = np.zeros(weight.shape)
    normalisers = np.zeros(len(bins))
    scratch = (bins.shape[1], len(sets.term_row), len(sets.carries))
    ratios = np.exp(weight)

    def fill(start: int, stop: int) -> None:
        own = slice(start, stop)
        _each_alone(bins[own], ratios[own], sets, *map(zero_rows, scratch), expected[own], normalisers[own])

    split(fill, len(bins), 4 * bins.shape[1])
    return expected, normalisers


@kernel
def _each_alone(
    bins: np.ndarray,
    ratios: np.ndarray,
    sets: RiskArrays,
    risk: np.ndarray,
    by_event: np.ndarray,
    slots: np.ndarray,
    expected: np.ndarray,
    normalisers: np.ndarray,
) -> None:
    for first in range(0, len(bins), LANES):
        count = min(LANES, len(bins) - first)
        for lane in range(count):
            for i, index in enumerate(bins[first + lane]):
                risk[i, lane] = sets.weight[i] * ratios[first + lane, index]
        clear(slots)
        for layer in range(len(sets.put)):
            for i, slot in enumerate(sets.put[layer]):
                add_row(slots, slot, risk, i, sets.put_scale[layer, i])
        add_up(sets, slots, by_event)
        for t, deaths in enumerate(sets.term_weight):
            for lane in range(count):
                normalisers[first + lane] += deaths * log(by_event[t, lane])
                by_event[t, lane] = deaths / by_event[t, lane]
        spread_back(sets, by_event, slots)
        for layer in range(len(sets.put)):
            for lane in range(count):
                row = expected[first + lane]
                for i, index in enumerate(bins[first + lane]):
                    row[index] += risk[i, lane] * sets.put_scale[layer, i] * slots[sets.put[layer, i], lane]


def net_concordance(design: Design, sets: RiskArrays) -> np.ndarray:
    """``(p,)`` sums, over events and the rows at risk with them, of the sign of their difference in bins."""
    bins = design.indexes()
    width = design.n_cuts + 1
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

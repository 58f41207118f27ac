"""Each row's share of the pairs behind a C-index, in O(n log n). They give the index and its standard error."""

from typing import NamedTuple

import numpy as np

from .runtime import kernel


class Spans(NamedTuple):
    """``(n,)`` open intervals of whole numbers. A row is compared, at its weight, with each case that lies within."""

    start: np.ndarray
    stop: np.ndarray
    weight: np.ndarray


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

    Pairs lie within a stratum, and only count once both rows have entered. With no pair, or with a risk that is NaN,
    the result is NaN.
    """
    if np.isnan(risk).any():
        return np.nan
    weights = np.ones(len(risk)) if weights is None else weights.astype(float)
    position, at_risk = lay_out(time, event > 0, weights, strata, entry)
    agreeing, pairs = pair_sums(risk, position, (event > 0) * weights, at_risk).sum(1)
    return float(agreeing / pairs) if pairs > 1e-9 * weights.max() ** 2 else np.nan


def lay_out(
    time: np.ndarray, event: np.ndarray, weights: np.ndarray, strata: np.ndarray | None, entry: np.ndarray | None
) -> tuple[np.ndarray, Spans]:
    """Times as even numbers, with each stratum on a stretch of its own; and when each row is at risk."""
    moments, index = np.unique(time, return_inverse=True)
    origin = 0 if strata is None else np.unique(strata, return_inverse=True)[1] * stride_of(time)
    entered = np.zeros_like(index) if entry is None else np.searchsorted(moments, entry, side="right")
    position = origin + 2 * index
    return position, Spans(origin + 2 * entered - 1, position + ~event, weights)


def stride_of(time: np.ndarray) -> int:
    """The length of a stratum's stretch."""
    return 2 * len(time) + 2


def pair_sums(risk: np.ndarray, position: np.ndarray, case_weight: np.ndarray, controls: Spans) -> np.ndarray:
    """``(2, n)``: the weight of a row's pairs, as case or control, in which the case is riskier; and of all its pairs.

    Equal risks count a half. A row that is no case has a ``case_weight`` of 0.
    """
    ranks = np.unique(risk, return_inverse=True)[1]
    ends = np.r_[controls.start, controls.stop - 1]
    changes = np.r_[controls.weight, -controls.weight]
    as_case = _sums(ends, np.r_[ranks, ranks], changes, position, ranks)
    flipped = ranks.max() - ranks
    as_control = _sums(position, flipped, case_weight, controls.stop, flipped)
    as_control -= _sums(position, flipped, case_weight, controls.start + 1, flipped)
    return case_weight * as_case + controls.weight * as_control


def _sums(keys: np.ndarray, ranks: np.ndarray, weights: np.ndarray, limits: np.ndarray, own: np.ndarray) -> np.ndarray:
    """For each limit and rank in ``own``: of the weights whose key is under it, those of a lower rank, and all."""
    order = np.argsort(keys, kind="stable")
    return _sweep(keys[order], ranks[order], weights[order], limits, own, np.argsort(limits, kind="stable"))


@kernel
def _sweep(
    keys: np.ndarray, ranks: np.ndarray, weights: np.ndarray, limits: np.ndarray, own: np.ndarray, order: np.ndarray
) -> np.ndarray:
    tree = np.zeros(len(own) + 1)  # Fenwick's, over the ranks
    at_rank = np.zeros(len(own))
    sums = np.zeros((2, len(own)))
    total = 0.0
    k = 0
    for i in order:
        while k < len(keys) and keys[k] < limits[i]:
            total += weights[k]
            at_rank[ranks[k]] += weights[k]
            node = ranks[k] + 1
            while node < len(tree):
                tree[node] += weights[k]
                node += node & -node
            k += 1
        node = own[i]
        while node > 0:
            sums[0, i] += tree[node]
            node -= node & -node
        sums[0, i] += at_rank[own[i]] / 2
        sums[1, i] = total
    return sums

"""The Cox loss and its derivatives in the scores, on the map that ``risk.py`` describes."""

from typing import NamedTuple

import numpy as np

from .lanes import LANES, add_row, clear, set_row, zero_rows
from .runtime import inner, kernel

# Scores are centred, to use all of exp's range. Past this, the lowest risks become 0 before the highest overflow.
_RANGE = 650.0


class RiskArrays(NamedTuple):
    """A ``RiskMap`` with a term for each of its ``m`` events, and only the slots that those read."""

    put: np.ndarray  # (k, n)
    put_scale: np.ndarray
    get: np.ndarray  # (l, m)
    get_scale: np.ndarray
    carries: np.ndarray  # (slots,) whether a slot continues the running sum of the one before
    weight: np.ndarray  # (n,)
    event_weight: np.ndarray  # (n,)
    term_weight: np.ndarray  # (m,)
    term_row: np.ndarray  # (m,)


class CoxPoint(NamedTuple):
    """The loss at some scores, with all that its derivatives need."""

    loss: float
    gradient: np.ndarray  # (n,)
    expected: np.ndarray  # (n,) expected events, over the sum of weights
    risk: np.ndarray  # (n,) up to a common factor
    totals: np.ndarray  # (m,) of the risks in each event's risk set


@kernel
def compacted(
    put: np.ndarray,
    put_scale: np.ndarray,
    get: np.ndarray,
    get_scale: np.ndarray,
    segment: np.ndarray,
    weight: np.ndarray,
    event_weight: np.ndarray,
    term_weight: np.ndarray,
) -> RiskArrays:
    """Each slot merges into the next of its segment that is read. Those with none go to slot 0, which never is."""
    rows = np.empty(len(weight), np.int64)
    m = 0
    is_read = np.zeros(len(segment), np.bool_)
    for i in range(len(weight)):
        if term_weight[i] > 0:
            rows[m] = i
            m += 1
            for k in range(len(get)):
                is_read[get[k, i]] = True
    merged = np.zeros(len(segment), np.uint32)
    carries = np.zeros(len(segment) + 1, np.bool_)
    count = 0
    waiting = 0  # the first slot that has not merged yet
    for slot in range(len(segment)):
        if slot > 0 and segment[slot] != segment[slot - 1]:
            waiting = slot
        if is_read[slot]:
            count += 1
            carries[count] = waiting > 0 and segment[waiting - 1] == segment[slot]
            for earlier in range(waiting, slot + 1):
                merged[earlier] = count
            waiting = slot + 1
    new_put = np.empty(put.shape, np.uint32)
    for k in range(len(put)):
        for i in range(len(weight)):
            new_put[k, i] = merged[put[k, i]]
    new_get = np.empty((len(get), m), np.uint32)
    new_scale = np.empty((len(get), m))
    terms = np.empty(m)
    for t in range(m):
        terms[t] = term_weight[rows[t]]
        for k in range(len(get)):
            new_get[k, t] = merged[get[k, rows[t]]]
            new_scale[k, t] = get_scale[k, rows[t]]
    return RiskArrays(
        new_put, put_scale, new_get, new_scale, carries[: count + 1], weight, event_weight, terms, rows[:m]
    )


@inner
def to_terms(sets: RiskArrays, values: np.ndarray, slots: np.ndarray, out: np.ndarray) -> None:
    """``out = A @ values``, for one column or one set of lanes. ``slots`` is scratch space."""
    _scatter(sets.put, sets.put_scale, values, slots)
    read_forwards(sets, slots, out)


@inner
def to_rows(sets: RiskArrays, values: np.ndarray, slots: np.ndarray, out: np.ndarray) -> None:
    """``out = A.T @ values``."""
    spread_backwards(sets, values, slots)
    _gather(sets.put, sets.put_scale, slots, out)


@inner
def read_forwards(sets: RiskArrays, slots: np.ndarray, out: np.ndarray) -> None:
    carries = sets.carries
    for slot in range(1, len(carries)):
        if carries[slot]:
            add_row(slots, slot, slots, slot - 1, 1.0)
    _gather(sets.get, sets.get_scale, slots, out)


@inner
def spread_backwards(sets: RiskArrays, values: np.ndarray, slots: np.ndarray) -> None:
    _scatter(sets.get, sets.get_scale, values, slots)
    carries = sets.carries
    for slot in range(len(carries) - 1, 0, -1):
        if carries[slot]:
            add_row(slots, slot - 1, slots, slot, 1.0)


@inner
def _scatter(places: np.ndarray, scales: np.ndarray, values: np.ndarray, slots: np.ndarray) -> None:
    clear(slots)
    for k in range(len(places)):
        for i in range(places.shape[1]):
            add_row(slots, places[k, i], values, i, scales[k, i])


@inner
def _gather(places: np.ndarray, scales: np.ndarray, slots: np.ndarray, out: np.ndarray) -> None:
    for i in range(places.shape[1]):
        set_row(out, i, slots, places[0, i], scales[0, i])
    for k in range(1, len(places)):
        for i in range(places.shape[1]):
            add_row(out, i, slots, places[k, i], scales[k, i])


@kernel
def cox_point(sets: RiskArrays, scores: np.ndarray) -> CoxPoint:
    n = len(scores)
    weight = sets.weight
    highest = -np.inf
    lowest = np.inf
    for i in range(n):
        highest = max(highest, scores[i] if weight[i] > 0 else -np.inf)
        lowest = min(lowest, scores[i] if weight[i] > 0 else np.inf)
    middle = max((highest + lowest) / 2, highest - _RANGE)
    risk = np.empty(n)
    for i in range(n):
        risk[i] = weight[i] * np.exp(min(scores[i] - middle, _RANGE))
    slots = np.empty(len(sets.carries))
    totals = np.empty(len(sets.term_row))
    to_terms(sets, risk, slots, totals)
    hazard = np.empty(len(totals))
    loss = 0.0
    for t, row in enumerate(sets.term_row):
        loss += sets.term_weight[t] * np.log(totals[t]) - sets.event_weight[row] * (scores[row] - middle)
        hazard[t] = sets.term_weight[t] / totals[t]
    expected = np.empty(n)
    gradient = np.empty(n)
    to_rows(sets, hazard, slots, expected)
    for i in range(n):
        expected[i] *= risk[i]
        gradient[i] = expected[i] - sets.event_weight[i]
    return CoxPoint(loss, gradient, expected, risk, totals)


@kernel
def risk_set_sums(sets: RiskArrays, factors: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """``(m, k)`` sums over each event's risk set of ``(n, k)`` columns, times a factor for each row."""
    n, k = columns.shape
    sums = np.empty((len(sets.term_row), k))
    values = zero_rows(n)
    by_event = zero_rows(len(sums))
    slots = zero_rows(len(sets.carries))
    for first in range(0, k, LANES):
        count = min(LANES, k - first)
        for i in range(n):
            for lane in range(count):
                values[i, lane] = factors[i] * columns[i, first + lane]
        to_terms(sets, values, slots, by_event)
        for t in range(len(sums)):
            for lane in range(count):
                sums[t, first + lane] = by_event[t, lane]
    return sums


def risk_set_totals(sets: RiskArrays, values: np.ndarray) -> np.ndarray:
    """``(m,)`` sums of ``(n,)`` values over each event's risk set, under the case weights."""
    return risk_set_sums(sets, sets.weight, np.ascontiguousarray(values, float)[:, None])[:, 0]


@kernel
def risk_set_means(sets: RiskArrays, point: CoxPoint, values: np.ndarray) -> np.ndarray:
    """``(m,)`` means of ``(n,)`` values over each event's risk set, weighted by risk."""
    means = np.empty(len(point.totals))
    to_terms(sets, point.risk * values, np.empty(len(sets.carries)), means)
    return means / point.totals


@kernel
def hazard_sums(sets: RiskArrays, point: CoxPoint, by_event: np.ndarray) -> np.ndarray:
    """``(n,)`` expected events, when the hazard at each event is scaled by ``(m,)`` factors."""
    sums = np.empty(len(point.risk))
    to_rows(sets, by_event * sets.term_weight / point.totals, np.empty(len(sets.carries)), sums)
    return point.risk * sums


@kernel
def score_residuals(sets: RiskArrays, point: CoxPoint, values: np.ndarray, by_event: np.ndarray) -> np.ndarray:
    """``(n,)``: each row's part of the score of a column, whose effect at each event is scaled by ``(m,)`` factors."""
    means = risk_set_means(sets, point, values)
    residuals = hazard_sums(sets, point, by_event * means)
    for i, expected in enumerate(hazard_sums(sets, point, by_event)):
        residuals[i] -= expected * values[i]
    # Under Efron's rule tied events have means of their own, and each is compared with their average.
    totals = np.zeros(len(sets.carries))
    tied = np.zeros(len(sets.carries))
    for t, slot in enumerate(sets.get[0]):
        totals[slot] += means[t]
        tied[slot] += 1
    for t, slot in enumerate(sets.get[0]):
        row = sets.term_row[t]
        residuals[row] += by_event[t] * sets.event_weight[row] * (values[row] - totals[slot] / tied[slot])
    return residuals

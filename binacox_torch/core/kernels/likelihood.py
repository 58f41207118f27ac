"""The Cox loss and its derivatives in the scores, on the map that ``risk.py`` describes."""

from typing import NamedTuple

import numpy as np

from .arithmetic import exp, log
from .lanes import add_row, clear
from .runtime import inner, kernel

# Scores are centred, to use all of exp's range. Past this, the lowest risks stop falling.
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
def to_terms(sets: RiskArrays, values: np.ndarray) -> np.ndarray:
    """``A @ values``: ``(m,)`` sums of ``(n,)`` values over each event's risk set."""
    slots = np.zeros(len(sets.carries))
    _scatter(sets.put, sets.put_scale, values, slots)
    for slot in range(1, len(slots)):
        if sets.carries[slot]:
            slots[slot] += slots[slot - 1]
    return _gathered(sets.get, sets.get_scale, slots)


@kernel
def to_rows(sets: RiskArrays, values: np.ndarray) -> np.ndarray:
    """``A.T @ values``: ``(n,)`` sums of ``(m,)`` values over the events at which each row is at risk."""
    slots = np.zeros(len(sets.carries))
    _scatter(sets.get, sets.get_scale, values, slots)
    for slot in range(len(slots) - 1, 0, -1):
        if sets.carries[slot]:
            slots[slot - 1] += slots[slot]
    return _gathered(sets.put, sets.put_scale, slots)


@inner
def _scatter(places: np.ndarray, scales: np.ndarray, values: np.ndarray, slots: np.ndarray) -> None:
    for k in range(len(places)):
        for i in range(len(values)):
            slots[places[k, i]] += scales[k, i] * values[i]


@inner
def _gathered(places: np.ndarray, scales: np.ndarray, slots: np.ndarray) -> np.ndarray:
    sums = np.zeros(places.shape[1])
    for k in range(len(places)):
        for i in range(len(sums)):
            sums[i] += scales[k, i] * slots[places[k, i]]
    return sums


@inner
def add_up(sets: RiskArrays, slots: np.ndarray, by_event: np.ndarray) -> None:
    """The second half of ``to_terms``, for lanes."""
    carries = sets.carries
    for slot in range(1, len(carries)):
        if carries[slot]:
            add_row(slots, slot, slots, slot - 1, 1.0)
    clear(by_event)
    for k in range(len(sets.get)):
        for t in range(len(by_event)):
            add_row(by_event, t, slots, sets.get[k, t], sets.get_scale[k, t])


@inner
def spread_back(sets: RiskArrays, by_event: np.ndarray, slots: np.ndarray) -> None:
    """The first half of ``to_rows``, for lanes."""
    clear(slots)
    for k in range(len(sets.get)):
        for t in range(len(by_event)):
            add_row(slots, sets.get[k, t], by_event, t, sets.get_scale[k, t])
    carries = sets.carries
    for slot in range(len(carries) - 1, 0, -1):
        if carries[slot]:
            add_row(slots, slot - 1, slots, slot, 1.0)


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
        risk[i] = weight[i] * exp(max(min(scores[i] - middle, _RANGE), -_RANGE))
    totals = to_terms(sets, risk)
    hazard = np.empty(len(totals))
    logs = np.empty(len(totals))
    for t in range(len(totals)):
        hazard[t] = sets.term_weight[t] / totals[t]
        logs[t] = sets.term_weight[t] * log(totals[t])
    loss = 0.0
    for t, row in enumerate(sets.term_row):
        loss += logs[t] - sets.event_weight[row] * (scores[row] - middle)
    expected = to_rows(sets, hazard)
    gradient = np.empty(n)
    for i in range(n):
        expected[i] *= risk[i]
        gradient[i] = expected[i] - sets.event_weight[i]
    return CoxPoint(loss, gradient, expected, risk, totals)


def risk_set_means(sets: RiskArrays, point: CoxPoint, values: np.ndarray) -> np.ndarray:
    """``(m,)`` means of ``(n,)`` values over each event's risk set, weighted by risk."""
    return to_terms(sets, point.risk * values) / point.totals


def hazard_sums(sets: RiskArrays, point: CoxPoint, by_event: np.ndarray | float) -> np.ndarray:
    """``(n,)`` expected events, when the hazard at each event is scaled by ``(m,)`` factors."""
    return point.risk * to_rows(sets, by_event * sets.term_weight / point.totals)


def score_residuals(
    sets: RiskArrays, point: CoxPoint, values: np.ndarray, by_event: np.ndarray | float = 1.0
) -> np.ndarray:
    """``(n,)``: each row's part of the score of a column, whose effect at each event is scaled by ``(m,)`` factors."""
    means = risk_set_means(sets, point, values)
    residuals = hazard_sums(sets, point, by_event * means) - hazard_sums(sets, point, by_event) * values
    # Under Efron's rule tied events have means of their own, and each is compared with their average.
    ties = sets.get[0]
    average = np.bincount(ties, means)[ties] / np.bincount(ties)[ties]
    rows = sets.term_row
    residuals[rows] += by_event * sets.event_weight[rows] * (values[rows] - average)
    return residuals

"""Backward elimination of jumps, with no refit for each. The finish tests those that are left exactly."""

import numpy as np

from ....core.kernels.arithmetic import add_to
from ....core.kernels.runtime import inner, kernel
from .tallies import OBSERVED

_TIE = 1 + 1e-9  # of two jumps that only rounding tells apart, the later one goes


@kernel
def prune(
    totals: np.ndarray,
    features: np.ndarray,
    edges: np.ndarray,
    x: np.ndarray,
    covariance: np.ndarray,
    ridge: float,
    costs: np.ndarray,
) -> np.ndarray:
    """Drop the weakest jump, while its likelihood ratio is under its cost.

    The last coefficients are those of the sorted jumps, whose prior has the precision ``ridge``. ``totals`` are as in
    ``Tallies``. ``costs`` is ``(2, p)``, for a feature's first cut and for a further one. After each drop, ``x`` and
    ``covariance`` take their new values. Returns the mask of those kept.
    """
    q = len(x) - len(edges)
    kept = np.ones(len(x), np.bool_)
    while True:
        weakest = 1.0
        gone = -1
        for k, feature in enumerate(features):
            if not kept[q + k]:
                continue
            events = totals[feature, OBSERVED]
            start = 0
            stop = len(events) - 1
            for other in range(len(edges)):
                if features[other] == feature and kept[q + other] and other != k:
                    start = edges[other] + 1 if other < k else start
                    stop = min(stop, edges[other] + 1) if other > k else stop
            below = events[edges[k] + 1] - events[start]
            above = events[stop] - events[edges[k] + 1]
            statistic = _likelihood_ratio(below, above, x[q + k], covariance[q + k, q + k], ridge)
            ratio = statistic / costs[int(stop - start < len(events) - 1), feature]
            if ratio < weakest * _TIE:
                weakest = ratio
                gone = q + k
        if gone < 0:
            return kept
        kept[gone] = False
        column = covariance[gone]
        for b in range(len(x)):
            if kept[b]:
                x[b] -= column[b] / column[gone] * x[gone]
                add_to(covariance[b], column, -column[b] / column[gone])


@inner
def _likelihood_ratio(below: float, above: float, size: float, variance: float, ridge: float) -> float:
    """Of a jump between two groups with so many events, from its estimate and variance under the prior.

    It is the binomial ratio for how the events divide, times the share of that information which the other coefficients
    leave to the jump. Wald's statistic would be far too small where one group has few events.
    """
    events = below + above
    if events < 1e-9:
        return 0.0
    fitted = min(max((above - ridge * size) / events, 1e-6), 1 - 1e-6)
    null = fitted / (fitted + (1 - fitted) * np.exp(size))
    ratio = above * np.log(max(above, 1e-9) / (events * null)) + below * np.log(
        max(below, 1e-9) / (events * (1 - null))
    )
    return 2 * ratio * min(1.0, max(1 / variance - ridge, 0.0) / (events * fitted * (1 - fitted)))

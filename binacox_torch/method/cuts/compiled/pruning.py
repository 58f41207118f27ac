"""Backward elimination of jumps, with no refit for each. The finish tests those that are left exactly."""

import numpy as np

from ....core.kernels.dense import add_to, masked
from ....core.kernels.runtime import inner, kernel
from .tallies import OBSERVED, Tallies

_TIE = 1 + 1e-9  # of two jumps that only rounding tells apart, the later one goes


@kernel
def prune(
    tallies: Tallies, jumps: np.ndarray, x: np.ndarray, covariance: np.ndarray, ridge: float, costs: np.ndarray
) -> np.ndarray:
    """Drop the weakest jump, while its likelihood ratio is under its cost.

    The last coefficients are those of the sorted ``jumps``, whose prior has the precision ``ridge``. ``costs`` is
    ``(2, p)``, for a feature's first cut and for a further one. After each drop, ``x`` and ``covariance`` take their
    new values. Returns the mask of those kept.
    """
    q = len(x) - len(jumps)
    n_cuts = tallies.totals.shape[2] - 2
    kept = np.ones(len(x), np.bool_)
    while True:
        alive = masked(np.arange(len(x)), kept)[q:]
        weakest = 1.0
        gone = -1
        for k, a in enumerate(alive):
            feature = jumps[a - q] // n_cuts
            events = tallies.totals[feature, OBSERVED]
            siblings = 0
            for b in alive[max(0, k - 1) : k + 2]:
                siblings += jumps[b - q] // n_cuts == feature
            start = _events_under(events, jumps, alive, q, k - 1, feature)
            middle = _events_under(events, jumps, alive, q, k, feature)
            stop = _events_under(events, jumps, alive, q, k + 1, feature)
            statistic = _likelihood_ratio(middle - start, stop - middle, x[a], covariance[a, a], ridge)
            ratio = statistic / costs[int(siblings > 1), feature]
            if ratio < weakest * _TIE:
                weakest = ratio
                gone = a
        if gone < 0:
            return kept
        kept[gone] = False
        column = covariance[gone]
        for b in range(len(x)):
            if kept[b]:
                x[b] -= column[b] / column[gone] * x[gone]
                add_to(covariance[b], column, -column[b] / column[gone])


@inner
def _events_under(events: np.ndarray, jumps: np.ndarray, alive: np.ndarray, q: int, k: int, feature: int) -> float:
    """Of a feature, under the k-th jump that is alive. A jump of another feature lies beyond its ends."""
    n_cuts = len(events) - 2
    if k < 0 or k >= len(alive):
        return 0.0 if k < 0 else events[-1]
    return events[min(max(jumps[alive[k] - q] - feature * n_cuts + 1, 0), n_cuts + 1)]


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

"""Backward elimination of jumps, under the normal approximation of a refit."""

import numpy as np

from .dense import add_to, masked
from .runtime import inner

_TIE = 1 + 1e-9  # of two jumps that only rounding tells apart, the later one goes


@inner
def prune(x: np.ndarray, covariance: np.ndarray, features: np.ndarray, costs: np.ndarray) -> np.ndarray:
    """Drop the weakest jump, or pair of neighbours, while its Wald statistic is under its cost.

    The last coefficients are jumps of the sorted ``features``. ``costs`` is ``(2, p)``, for a feature's first cut and
    for a further one. After each drop, ``x`` and ``covariance`` take their new values. Returns the mask of those kept.
    """
    q = len(x) - len(features)
    kept = np.ones(len(x), np.bool_)
    while True:
        alive = masked(np.arange(len(x)), kept)[q:]
        weakest = 1.0
        first = second = -1
        for k, a in enumerate(alive):
            feature = features[a - q]
            siblings = 0
            for b in alive[max(0, k - 2) : k + 3]:
                siblings += features[b - q] == feature
            wald = x[a] ** 2 / covariance[a, a]
            ratio = wald / costs[int(siblings > 1), feature]
            if ratio < weakest * _TIE:
                weakest = ratio
                first = a
                second = -1
            if k + 1 < len(alive) and features[alive[k + 1] - q] == feature:  # the two sides of a bump need each other
                b = alive[k + 1]
                lean = covariance[a, b] / covariance[a, a]
                wald += (x[b] - lean * x[a]) ** 2 / (covariance[b, b] - lean * covariance[a, b])
                ratio = wald / (costs[1, feature] + costs[int(siblings > 2), feature])
                if ratio < weakest * _TIE:
                    weakest = ratio
                    first = a
                    second = b
        if first < 0:
            return kept
        for gone in (first, second):
            if gone >= 0:
                kept[gone] = False
                column = covariance[gone]
                for b in range(len(x)):
                    if kept[b]:
                        x[b] -= column[b] / column[gone] * x[gone]
                        add_to(covariance[b], column, -column[b] / column[gone])

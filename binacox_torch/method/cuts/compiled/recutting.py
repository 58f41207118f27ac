"""One round of the search: every feature is cut anew against the rest of the fit."""

import numpy as np

from ....core.kernels.runtime import inner, kernel
from .segmentation import Limits, best_cuts, sizes_at
from .tallies import Tallies, expect


@kernel
def recut(tallies: Tallies, expected: np.ndarray, steps: np.ndarray, costs: np.ndarray, limits: Limits) -> np.ndarray:
    """New ``(p, width + 1)`` steps, for a fit with these ``steps`` and ``(n,)`` expected events, which follow them.

    Correlated features that entered together would share the credit, and the strongest might be the first to be
    dropped. So they go one by one, the strongest first, each against the new steps of those before it.
    """
    p = len(steps)
    features = np.arange(p)
    new = np.zeros(steps.shape)
    gains = np.full(p, -np.inf)  # of the features that have steps, old or new, and are still to be cut
    expect(tallies, expected, steps, features)
    for j in range(p):
        gain = _cut(tallies, j, steps[j], costs, limits, new[j])
        for boundary in range(steps.shape[1]):
            if steps[j, boundary] != 0 or new[j, boundary] != 0:
                gains[j] = gain
    factors = np.ones(steps.shape[1])
    for _ in range(p):
        j = 0
        for other in range(p):
            j = other if gains[other] > gains[j] else j
        if gains[j] == -np.inf:
            break
        gains[j] = -np.inf
        expect(tallies, expected, steps, features[j : j + 1])
        _cut(tallies, j, steps[j], costs, limits, new[j])
        for index in range(1, len(factors)):
            change = new[j, index] - steps[j, index]
            factors[index] = factors[index - 1] * (np.exp(change) if change else 1.0)
        indexes = tallies.bins[j]
        for i in range(len(expected)):
            expected[i] *= factors[indexes[i]]
    return new


@inner
def _cut(tallies: Tallies, j: int, old: np.ndarray, costs: np.ndarray, limits: Limits, new: np.ndarray) -> float:
    """Fill ``new`` with a feature's best steps, and return their gain less their cost."""
    tried = np.empty(len(old), np.int64)
    size = tooth = 0
    for boundary in range(tallies.n_bins[j]):
        new[boundary] = 0.0
        if boundary == tooth or old[boundary] != 0:
            tried[size] = boundary
            size += 1
            tooth += tallies.strides[j] if boundary == tooth else 0
    tried[size] = len(old) - 1
    totals = tallies.totals[j]
    bounds, gain = best_cuts(totals, tried[: size + 1], limits, costs[0, j], costs[1, j])
    for k, jump in enumerate(sizes_at(totals, bounds, limits)):
        new[bounds[k + 1]] = jump
    return gain

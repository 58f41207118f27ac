"""Events and rows under each boundary of each feature's bins, from which any group's likelihood follows."""

from typing import NamedTuple

import numpy as np

from ....core.kernels.histogram import fill_histograms
from ....core.kernels.runtime import inner

OBSERVED = 0
EXPECTED = 1
ROWS = 2


class Tallies(NamedTuple):
    bins: np.ndarray  # (p, n)
    totals: np.ndarray  # (p, 3, width + 1); :func:`expect` rewrites the expected events
    n_bins: np.ndarray  # (p,)
    strides: np.ndarray  # (p,) between the boundaries that are tried first


@inner
def expect(tallies: Tallies, expected: np.ndarray, steps: np.ndarray, features: np.ndarray) -> None:
    """Set the events of some features that are expected from all of a fit but their own steps.

    ``steps`` is ``(p, width + 1)``: the size of the jump at each boundary.
    """
    width = steps.shape[1] - 1
    by_bin = np.empty((len(features), width))
    fill_histograms(tallies.bins, features, expected, by_bin)
    for k, j in enumerate(features):
        under = tallies.totals[j, EXPECTED]
        undo = 1.0
        total = 0.0
        for index in range(width):
            if steps[j, index] != 0:
                undo *= np.exp(-steps[j, index])
            total += undo * by_bin[k, index]
            under[index + 1] = total
        scale = tallies.totals[j, OBSERVED, width] / total
        for index in range(width + 1):
            under[index] *= scale


@inner
def between(totals: np.ndarray, start: int, stop: int) -> tuple[float, float, float]:
    """A group's observed events, expected events and rows, from one feature's ``totals``."""
    observed = totals[OBSERVED, stop] - totals[OBSERVED, start]
    expected = totals[EXPECTED, stop] - totals[EXPECTED, start]
    return observed, expected, totals[ROWS, stop] - totals[ROWS, start]


@inner
def groups_among(totals: np.ndarray, bounds: np.ndarray) -> np.ndarray:
    """:func:`between` each pair of bounds. The pair ``start < stop`` is column ``stop * (stop - 1) / 2 + start``."""
    size = len(bounds)
    groups = np.empty((3, size * (size - 1) // 2))
    under = np.empty(size)
    for kind in range(3):
        for stop in range(size):
            under[stop] = totals[kind, bounds[stop]]
            row = groups[kind][stop * (stop - 1) // 2 :]
            top = under[stop]
            for start in range(stop):
                row[start] = top - under[start]
    return groups

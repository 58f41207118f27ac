"""Events and rows under each boundary of each feature's bins, from which any group's likelihood follows."""

from typing import NamedTuple

import numpy as np

from ...kernels.design import Design
from ...kernels.histogram import fill_histograms
from ...kernels.runtime import inner, kernel
from ..constants import TRIED
from .thresholds import process_of

OBSERVED = 0
EXPECTED = 1
ROWS = 2


class Tallies(NamedTuple):
    design: Design
    n_rows: float  # the log-likelihood is this times the loss
    totals: np.ndarray  # (p, 3, width + 1); :func:`expect` rewrites the expected events
    n_bins: np.ndarray  # (p,)
    strides: np.ndarray  # (p,) between the boundaries that are tried first
    min_rows: float  # of a group
    processes: np.ndarray  # (p, 2), for the thresholds


@kernel
def tally(design: Design, n_rows: float, n_bins: np.ndarray, min_share: float, rows: np.ndarray) -> Tallies:
    """``rows`` is ``(p, width)``: how many count towards a group's size, in each bin."""
    p, n = design.bins.shape
    sets = design.sets
    count = 0
    for i in range(n):
        count += sets.weight[i] > 0
    min_rows = max(1.0, min_share * count - 1e-9)
    events = np.empty((p, design.n_cuts + 1))
    fill_histograms(design.bins, np.arange(p), sets.event_weight, events)
    totals = np.zeros((p, 3, design.n_cuts + 2))
    strides = np.empty(p, np.int64)
    processes = np.empty((p, 2))
    for j in range(p):
        for index in range(design.n_cuts + 1):
            totals[j, OBSERVED, index + 1] = totals[j, OBSERVED, index] + n_rows * events[j, index]
            totals[j, ROWS, index + 1] = totals[j, ROWS, index] + rows[j, index]
        strides[j] = -(-n_bins[j] // TRIED)
        processes[j, 0], processes[j, 1] = process_of(totals[j, ROWS], min_rows)
    return Tallies(design, n_rows, totals, n_bins, strides, min_rows, processes)


@kernel
def expect(tallies: Tallies, expected: np.ndarray, steps: np.ndarray, features: np.ndarray) -> None:
    """Set the events of some features that are expected from all of a fit but their own steps.

    ``steps`` is ``(p, width + 1)``: the size of the jump at each boundary.
    """
    width = tallies.design.n_cuts + 1
    by_bin = np.empty((len(features), width))
    fill_histograms(tallies.design.bins, features, expected, by_bin)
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


@kernel
def by_boundary(tallies: Tallies, jumps: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """A list of jumps as the ``steps`` of :func:`expect`."""
    n_cuts = tallies.design.n_cuts
    steps = np.zeros((len(tallies.n_bins), n_cuts + 2))
    for k, jump in enumerate(jumps):
        steps[jump // n_cuts, jump % n_cuts + 1] = sizes[k]
    return steps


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

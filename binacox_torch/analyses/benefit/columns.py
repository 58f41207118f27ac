"""The binned columns of a trial: the markers that may change the treatment's effect, and any others."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import ndtri

from ...core.kernels.histogram import by_bin

_BLOCK = 2048  # columns, whose tables of sums by bin then stay in the processor's cache


@dataclass(frozen=True, eq=False)
class Columns:
    """A row that lacks a column has the median's bin, but counts in none of that column's sums."""

    names: np.ndarray  # (p,)
    bins: np.ndarray  # (p, n)
    edges: np.ndarray  # (p, n_cuts)
    places: np.ndarray  # (p,) in the matrix
    has_gaps: np.ndarray  # (p,)
    matrix: np.ndarray  # (n, any) raw values

    def __len__(self) -> int:
        return len(self.names)

    def only(self, kept: np.ndarray | slice) -> Self:
        parts = self.names, self.bins, self.edges, self.places, self.has_gaps
        names, bins, edges, places, has_gaps = (part[kept] for part in parts)
        return type(self)(names, bins, edges, places, has_gaps, self.matrix)

    def blocks(self) -> Iterator[Self]:
        return (self.only(slice(first, first + _BLOCK)) for first in range(0, len(self), _BLOCK))

    def values(self, column: int) -> np.ndarray:
        """``(n,)``; NaN is missing."""
        return self.matrix[:, self.places[column]]

    def sums(self, values: np.ndarray) -> np.ndarray:
        """``(p, n_cuts + 1)`` sums of ``(n,)`` values over each bin."""
        sums = by_bin(self.bins, values, self.edges.shape[1] + 1)
        gappy = np.flatnonzero(self.has_gaps)
        gaps = np.isnan(self.matrix[:, self.places[gappy]])
        sums[gappy, self.bins[gappy, gaps.argmax(0)]] -= np.asarray(values, float) @ gaps
        return sums


def by_side(sums: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From ``(p, n_cuts + 1)`` sums by bin, the ``(p, n_cuts)`` sums below each edge, and those above."""
    running = sums.cumsum(1)
    return running[:, :-1], running[:, -1:] - running[:, :-1]


def normal_scores(rows: np.ndarray) -> np.ndarray:
    """From the ``(p, width)`` rows in each bin, the normal quantile of its middle rank; 0 if it is empty."""
    ranks = (rows.cumsum(1) - rows / 2) / np.maximum(rows.sum(1, keepdims=True), 1e-300)
    return ndtri(np.where(rows > 0, ranks, 0.5))

"""The binned columns of a trial: the markers that may change the treatment's effect, and any others."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from ...core.design import Design
from ...core.matrix import Matrix

_BLOCK = 2048  # columns, whose tables of sums by bin then stay in the processor's cache


@dataclass(frozen=True, eq=False)
class TrialColumns:
    """Their sums leave out the rows that lack them."""

    names: np.ndarray  # (p,)
    design: Design  # on the host
    edges: np.ndarray  # (p, n_cuts)
    places: np.ndarray  # (p,) in the matrix
    matrix: Matrix  # (n, any) raw values

    def __len__(self) -> int:
        return len(self.names)

    def only(self, kept: np.ndarray | slice) -> Self:
        return type(self)(self.names[kept], self.design.only(kept), self.edges[kept], self.places[kept], self.matrix)

    def blocks(self) -> Iterator[Self]:
        return (self.only(slice(first, first + _BLOCK)) for first in range(0, len(self), _BLOCK))

    def values(self, column: int) -> np.ndarray:
        """``(n,)``; NaN is missing."""
        return self.matrix[:, self.places[column]]

    def sums(self, values: np.ndarray) -> np.ndarray:
        """``(p, n_cuts + 1)`` sums of ``(n,)`` values over each bin."""
        return self.design.without_gaps(self.design.sums(values), self.design.tensor(values)).numpy()


def by_side(sums: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From ``(p, n_cuts + 1)`` sums by bin, the ``(p, n_cuts)`` sums below each edge, and those above."""
    running = sums.cumsum(1)
    return running[:, :-1], running[:, -1:] - running[:, :-1]

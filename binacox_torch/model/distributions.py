"""How each column was distributed in the training rows. New rows are compared with it, or mapped to it."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from ..core.kernels.binning import Ordered
from ..core.matrix import Matrix

STEPS = 50  # between the lowest value and the highest, which places any value to within a percentile or two
OPEN = float(np.finfo(np.float32).max)  # stands for an end that an earlier release did not save
FEWEST_RANKED = 20  # values; the median of so many lies 11 percentiles from the true one, as a standard error
_FEWEST_MEASURED = 10  # distinct quantiles; a column with fewer is a code, such as a grade


@dataclass(frozen=True, eq=False)
class Distributions:
    """Of the ``c`` columns of an encoded matrix."""

    quantiles: np.ndarray  # (c, STEPS + 1) of the known values, from the lowest to the highest
    counts: np.ndarray  # (c,) of known values
    is_rough: np.ndarray  # (c,) where an earlier release saved only a centre and a scale

    @classmethod
    def of(cls, matrix: Matrix) -> Self:
        blocks = (Ordered(matrix.take(part)) for part in matrix.blocks())
        quantiles, counts = zip(*((own.quantiles(STEPS + 1), own.known[:, 0]) for own in blocks), strict=True)
        return cls(np.concatenate(quantiles), np.concatenate(counts), np.zeros(matrix.shape[1], bool))

    @classmethod
    def of_largest(cls, values: np.ndarray, cohorts: Iterable[np.ndarray]) -> Self:
        """Of each of ``(n, c)`` columns, in the largest set of rows in which it has enough values, and varies."""
        whole = cls.of(Matrix.of(values))
        is_open = np.ones(values.shape[1], bool)
        for rows in sorted(cohorts, key=len, reverse=True):
            if not is_open.any():
                break
            own = cls.of(Matrix.of(values[rows]))
            is_taken = is_open & (own.counts >= FEWEST_RANKED) & (own.quantiles[:, 0] < own.quantiles[:, -1])
            whole.quantiles[is_taken] = own.quantiles[is_taken]
            whole.counts[is_taken] = own.counts[is_taken]
            is_open &= ~is_taken
        return whole

    def only(self, columns: Sequence[int] | np.ndarray) -> Self:
        return type(self)(self.quantiles[columns], self.counts[columns], self.is_rough[columns])

    @property
    def is_code(self) -> np.ndarray:
        return (self.quantiles[:, 1:] > self.quantiles[:, :-1]).sum(1) + 1 < _FEWEST_MEASURED

    def at_ranks_within(self, values: np.ndarray, cohorts: Iterable[np.ndarray]) -> np.ndarray:
        """``at_ranks`` of each of some sets of rows. In one with too few values of a measurement, they become NaN."""
        mapped = np.empty(values.shape)
        for rows in cohorts:
            own = values[rows]
            is_sparse = ((own == own).sum(0) < FEWEST_RANKED) & ~self.is_code
            mapped[rows] = np.where(is_sparse, np.nan, self.at_ranks(own))
        return mapped

    def at_ranks(self, values: np.ndarray) -> np.ndarray:
        """``(n, c)`` values, each replaced by the training quantile at its rank in its column. NaN stays."""
        ranks = pd.DataFrame(values).rank().to_numpy()
        known = ~np.isnan(ranks)
        places = np.where(known, (ranks - 0.5) / np.maximum(known.sum(0), 1), 0) * STEPS
        below = places.astype(int)
        quantiles = self._closed()
        low, high = (np.take_along_axis(quantiles.T, index, 0) for index in (below, below + 1))
        mapped = np.where(known, low + (places - below) * (high - low), np.nan)
        for j in np.flatnonzero(self.is_code):  # a code's levels keep their meaning, however common each has become
            levels = np.unique(quantiles[j])
            own, order = np.unique(values[known[:, j], j], return_inverse=True)
            if len(own) == len(levels) == 2:
                mapped[known[:, j], j] = levels[order]
            elif len(own) < _FEWEST_MEASURED:
                mapped[:, j] = values[:, j]
        return mapped

    def _closed(self) -> np.ndarray:
        """The quantiles, with any open end just beyond the others."""
        inner = np.where(abs(self.quantiles) < OPEN, self.quantiles, np.nan).astype(float)
        low, high = np.fmin.reduce(inner, axis=1), np.fmax.reduce(inner, axis=1)
        step = np.where(high > low, (high - low) / STEPS, 1.0)
        return self.quantiles.clip(low[:, None], (high + step)[:, None])

    def percentile(self, column: int, value: float) -> float:
        """The percentage of the training rows at or under a value."""
        return float(np.interp(value, self.quantiles[column], np.linspace(0, 100, STEPS + 1)))

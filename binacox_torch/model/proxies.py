"""What other columns say of a missing value."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .splines import Ranks, Spline


@dataclass(frozen=True, eq=False)
class Guess:
    """A least-squares prediction of one column's ranks from those of some others, with unit variance."""

    donors: list[int]  # columns are numbered as in ``Rows.column``
    ranks: list[Ranks]
    weights: list[float]

    def of(self, column: Callable[[int], np.ndarray]) -> np.ndarray:
        return self.weights @ np.array([ranks(column(k)) for k, ranks in zip(self.donors, self.ranks, strict=True)])


@dataclass(frozen=True, eq=False)
class Proxy:
    """Where a predictor is missing, its correlates predict survival through it. These terms take that credit."""

    column: int
    guess: Guess
    spline: Spline | None  # of the guess

    def terms(self, column: Callable[[int], np.ndarray]) -> np.ndarray:
        """``(r, n)``, which are 0 in the rows that have the value."""
        guess = self.guess.of(column)
        curve = guess[None] if self.spline is None else np.vstack([guess, self.spline.terms(guess)])
        return curve * np.isnan(column(self.column))

"""Small regressions of a score on columns."""

from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np


class LeastSquares:
    """Weighted regressions of one ``(n,)`` target on ``(n, m)`` columns, with an intercept."""

    def __init__(self, target: np.ndarray, weights: np.ndarray) -> None:
        self.shares = weights / weights.sum()
        self.target = self._centred(target)

    def standardised(self, columns: np.ndarray) -> np.ndarray:
        centred = self._centred(columns)
        spreads = np.sqrt(self.shares @ centred**2)
        return centred / np.where(spreads > 1e-9, spreads, np.inf)

    def slopes(self, columns: np.ndarray, ridges: np.ndarray | float = 0.0) -> np.ndarray:
        centred = self._centred(columns)
        weighted = centred.T * self.shares
        return np.linalg.solve(weighted @ centred + (ridges + 1e-8) * np.eye(len(weighted)), weighted @ self.target)

    def fitted(self, columns: np.ndarray, ridges: np.ndarray) -> Self:
        """The same regressions, of the part of the target that these columns explain."""
        return type(self)(columns @ self.slopes(columns, ridges), self.shares)

    def moments(self, columns: np.ndarray, ridges: np.ndarray | float = 0.0) -> "Moments":
        centred = self._centred(columns)
        return Moments(
            self.shares @ self.target**2,
            (self.shares * self.target) @ centred,
            np.einsum("i,ij,ij->j", self.shares, centred, centred) + ridges,
            lambda column: (self.shares * centred[:, column]) @ centred,
        )

    def _centred(self, columns: np.ndarray) -> np.ndarray:
        return columns - self.shares @ columns


class Moments(NamedTuple):
    """All that a forward regression on ``m`` columns needs."""

    of_target: float  # its variance
    with_target: np.ndarray  # (m,) covariances
    variances: np.ndarray  # (m,)
    with_column: Callable[[int], np.ndarray]  # (m,) covariances with one of them

    def slopes(self, chosen: list[int]) -> np.ndarray:
        """Of the regression on these columns."""
        products = np.reshape([self.with_column(column)[chosen] for column in chosen], (len(chosen),) * 2)
        return np.linalg.solve(products + 1e-8 * np.eye(len(chosen)), self.with_target[chosen])

    def forward(
        self,
        most: int,
        *,
        least: float = 1e-12,
        least_of_rest: float = 0.0,
        owners: np.ndarray | None = None,
        size: int = 0,
    ) -> np.ndarray:
        """Greedily, up to ``most`` columns, of at most ``size`` of their ``owners``.

        Each explains a ``least`` share of the target's variance, and ``least_of_rest`` of what then remains.
        """
        rest, covariances, variances, _ = self
        floor = max(least * rest, 1e-18)
        allowed = np.ones(len(variances), bool)
        factor = np.zeros((0, len(variances)))  # Cholesky's, a row for each chosen column
        chosen: list[int] = []
        while len(chosen) < most:
            gains = (allowed & (variances > 1e-9)) * covariances**2 / np.maximum(variances, 1e-9)
            rest -= gains.max(initial=0)
            if not gains.max(initial=0) > max(floor, least_of_rest * rest):
                break
            best = int(gains.argmax())
            pivot = np.sqrt(variances[best])
            row = (self.with_column(best) - factor[:, best] @ factor) / pivot
            covariances = covariances - row * covariances[best] / pivot
            variances = variances - row**2
            factor = np.vstack([factor, row])
            chosen.append(best)
            allowed[best] = False
            if owners is not None and len(set(owners[chosen])) == size:
                allowed &= np.isin(owners, owners[chosen])
        return np.array(chosen, int)

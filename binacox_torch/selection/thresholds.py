"""How large a test statistic must be, given that its cut was the best of many."""

import numpy as np
from scipy.special import chdtri, ndtr


class Thresholds:
    """Chi-square values that the best cut of a feature with no effect passes with a given chance.

    Along a feature, the z statistics of the cuts are an Ornstein-Uhlenbeck process in the logit of the share of rows
    under the cut. The tail of its maximum on a grid is Siegmund's. A 0/1 feature pays for one test only.
    """

    def __init__(self, rows_under: np.ndarray, min_rows: float) -> None:
        """``rows_under`` is ``(k, width + 1)``: the rows under each boundary of each feature's bins."""
        total = rows_under[:, -1:]
        allowed = (rows_under >= min_rows) & (total - rows_under >= min_rows)
        logits = np.log(np.maximum(rows_under, 1) / np.maximum(total - rows_under, 1))
        gaps = np.diff(logits, axis=1) / 2 * (allowed[:, 1:] & allowed[:, :-1])
        self._length = gaps.sum(1)
        # The gap around a typical point of the process stands for them all.
        self._gap = (np.sqrt(gaps) * gaps).sum(1) ** 2 / np.maximum(self._length, 1e-12) ** 2

    def at(self, chance: float | np.ndarray, features: slice | np.ndarray = slice(None)) -> np.ndarray:
        """A threshold for each of ``features``, by default all."""
        single = chdtri(1, chance)
        length = self._length[features]
        gap = self._gap[features]
        square = single + np.zeros(len(gap))
        for _ in range(5):  # the tail falls nearly as exp(-square / 2)
            square = np.maximum(square + 2 * np.log(_tail(np.sqrt(square), length, gap) / chance), single)
        return square


def _tail(z: np.ndarray, length: np.ndarray, gap: np.ndarray) -> np.ndarray:
    half = np.maximum(z * np.sqrt(gap / 2), 1e-6)
    overshoot = (ndtr(half) - 0.5) / half / (half * ndtr(half) + _density(half))
    return 2 * ndtr(-z) + 2 * z * _density(z) * length * overshoot


def _density(z: np.ndarray) -> np.ndarray:
    return np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)

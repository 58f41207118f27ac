"""How large a test statistic must be, given that its cut was the best of many.

Along a feature, the z statistics of the cuts are an Ornstein-Uhlenbeck process in the logit of the share of rows
under the cut. The tail of its maximum on a grid is Siegmund's. A 0/1 feature pays for one test only.
"""

import math

import numpy as np

from .runtime import inner, kernel


@kernel
def process_of(rows_under: np.ndarray, min_rows: float) -> tuple[float, float]:
    """The length of a feature's process and the gap of its grid, from the rows under each boundary of its bins."""
    total = rows_under[-1]
    length = weighted = 0.0
    previous = np.nan
    for under in rows_under:
        if under >= min_rows and total - under >= min_rows:
            odds = under / (total - under)
            if odds > previous:
                gap = np.log(odds / previous) / 2
                length += gap
                weighted += gap * np.sqrt(gap)
            previous = odds
    return length, (weighted / max(length, 1e-12)) ** 2  # the gap around a typical point stands for them all


@kernel
def tail(z: float, length: float, gap: float) -> float:
    """The chance that the best cut of a feature with no effect has a z past this, of either sign."""
    half = max(z * np.sqrt(gap / 2), 1e-6)
    inner = math.erf(half / np.sqrt(2)) / 2
    overshoot = inner / half / (half * (inner + 0.5) + _density(half))
    return math.erfc(z / np.sqrt(2)) + 2 * z * _density(z) * length * overshoot


@kernel
def threshold(chance: float, length: float, gap: float) -> float:
    """The chi-square value at which :func:`tail` is ``chance``."""
    square = -2 * np.log(chance)
    for _ in range(50):  # the tail falls nearly as exp(-square / 2)
        change = 2 * np.log(tail(np.sqrt(square), length, gap) / chance)
        square = max(square + change, square / 2)
        if abs(change) < 0.01:
            break
    return square


@inner
def _density(z: float) -> float:
    return np.exp(-z * z / 2) / np.sqrt(2 * np.pi)

"""How large a test statistic must be, given that its cut was the best of many.

Along a feature, the z statistics of the cuts are an Ornstein-Uhlenbeck process in the logit of the share of rows
under the cut. The tail of its maximum on a grid is Siegmund's. A 0/1 feature pays for one test only.
"""

import math

import numpy as np
from scipy.special import ndtri

from ....core.kernels.runtime import inner, kernel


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
def processes_of(rows: np.ndarray, min_rows: float) -> np.ndarray:
    """``(p, 2)``: the same of many features, from the ``(p, width)`` rows in each bin."""
    processes = np.empty((len(rows), 2))
    under = np.zeros(rows.shape[1] + 1)
    for j in range(len(rows)):
        for index in range(rows.shape[1]):
            under[index + 1] = under[index] + rows[j, index]
        processes[j, 0], processes[j, 1] = process_of(under, min_rows)
    return processes


@kernel
def tail(z: float, length: float, gap: float) -> float:
    """The chance that the best cut of a feature with no effect has a z past this, of either sign."""
    half = max(z * np.sqrt(gap / 2), 1e-6)
    inner = math.erf(half / np.sqrt(2)) / 2
    overshoot = inner / half / (half * (inner + 0.5) + _density(half))
    return math.erfc(z / np.sqrt(2)) + 2 * z * _density(z) * length * overshoot


@kernel
def p_values(heights: np.ndarray, lengths: np.ndarray, gaps: np.ndarray) -> np.ndarray:
    """As :func:`tail`, for each of some features, and true down to small z."""
    chances = np.empty(len(heights))
    for k, height in enumerate(heights):
        z = max(height, 1e-6)
        at_once = math.erfc(z / np.sqrt(2))
        # Siegmund's formula counts crossings, which is a chance only in the tail. They come as a Poisson process, and
        # faster between close bounds: with the cube, the rate follows the exact one down to small z.
        rate = max(tail(z, lengths[k], gaps[k]) - at_once, 0.0) / math.erf(z / np.sqrt(2)) ** 3
        chances[k] = at_once - (1 - at_once) * np.expm1(-rate)
    return chances


def plain_z(heights: np.ndarray, processes: np.ndarray) -> np.ndarray:
    """The z of one given test that has the same p-value as the best of a feature's cuts."""
    held = np.minimum(heights, 30.0)  # whose p-value a float still holds
    return heights - held - ndtri(p_values(held, *processes.T.copy()) / 2)


@kernel
def critical_values(levels: np.ndarray, processes: np.ndarray) -> np.ndarray:
    """The chi-square values at which :func:`tail` is each of ``(p,)`` levels."""
    squares = -2 * np.log(levels)
    for j, level in enumerate(levels):
        for _ in range(50):  # the tail falls nearly as exp(-square / 2)
            change = 2 * np.log(tail(np.sqrt(squares[j]), processes[j, 0], processes[j, 1]) / level)
            squares[j] = max(squares[j] + change, squares[j] / 2)
            if abs(change) < 0.01:
                break
    return squares


@inner
def _density(z: float) -> float:
    return np.exp(-z * z / 2) / np.sqrt(2 * np.pi)

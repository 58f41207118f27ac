"""Operations that vectorise inside a kernel, where the C library's do not."""

import math

import numpy as np

from .runtime import inner

_ROOT_OF_A_HALF = int(np.sqrt(0.5).view(np.int64))
_LOG_SERIES = tuple(2 / k for k in range(19, 0, -2))
_EXP_SERIES = tuple(1 / math.factorial(k) for k in range(12, -1, -1))
_LOG_2 = 0.6931471803691238, 1.9082149292705877e-10  # in two parts; the first times any exponent is exact
_ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest whole number in a float's lowest bits


@inner
def add_to(target: np.ndarray, source: np.ndarray, scale: float) -> None:
    for i in range(len(target)):
        target[i] += scale * source[i]


@inner
def log(x: float) -> float:
    """Of a positive number, to 15 digits."""
    bits = np.float64(x).view(np.int64)
    exponent = (bits - _ROOT_OF_A_HALF) >> 52
    mantissa = np.int64(bits - (exponent << 52)).view(np.float64)
    s = (mantissa - 1) / (mantissa + 1)
    series = 0.0
    for coefficient in _LOG_SERIES:
        series = coefficient + series * (s * s)
    return float(np.int32(exponent) * np.log(2.0) + s * series)


@inner
def exp(x: float) -> float:
    """Of a number within 700 of 0, to 15 digits."""
    rounded = x * (1 / np.log(2.0)) + _ROUNDER
    exponent = rounded - _ROUNDER
    rest = x - exponent * _LOG_2[0] - exponent * _LOG_2[1]
    series = 0.0
    for coefficient in _EXP_SERIES:
        series = coefficient + series * rest
    return float(series * np.int64((np.float64(rounded).view(np.int64) + 1023) << 52).view(np.float64))

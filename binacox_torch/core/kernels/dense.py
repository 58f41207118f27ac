"""Small vectors and matrices. BLAS would bring threads of its own, and is no faster at these sizes."""

import numpy as np

from .runtime import inner, summing_kernel

_ROOT_OF_A_HALF = int(np.sqrt(0.5).view(np.int64))


@summing_kernel
def dot(left: np.ndarray, right: np.ndarray) -> float:
    total = 0.0
    for i in range(len(left)):
        total += left[i] * right[i]
    return total


@inner
def add_to(target: np.ndarray, source: np.ndarray, scale: float) -> None:
    for i in range(len(target)):
        target[i] += scale * source[i]


@inner
def joined(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    both = np.empty(len(left) + len(right), left.dtype)
    for i in range(len(left)):
        both[i] = left[i]
    for i in range(len(right)):
        both[len(left) + i] = right[i]
    return both


@inner
def masked(values: np.ndarray, kept: np.ndarray) -> np.ndarray:
    out = values.copy()
    count = 0
    for i in range(len(values)):
        if kept[i]:
            out[count] = values[i]
            count += 1
    return out[:count]


@inner
def ascending(keys: np.ndarray) -> np.ndarray:
    """The order of float keys, by a Shell sort. Equal keys keep their order."""
    order = np.arange(len(keys))
    gap = len(keys)
    while gap > 1:
        gap = max(1, gap * 5 // 11)
        for i in range(gap, len(keys)):
            moving = order[i]
            place = i
            while place >= gap and (keys[order[place - gap]], order[place - gap]) > (keys[moving], moving):
                order[place] = order[place - gap]
                place -= gap
            order[place] = moving
    return order


@inner
def cholesky(matrix: np.ndarray, least: np.ndarray) -> None:
    """Overwrite the lower triangle with its factor. No pivot is truly under ``least``, though rounding may say so."""
    for a in range(len(matrix)):
        row = matrix[a]
        for b in range(a):
            row[b] = (row[b] - dot(row[:b], matrix[b])) / matrix[b, b]
        row[a] = np.sqrt(max(least[a], 1e-12 * abs(row[a]), row[a] - dot(row[:a], row)))


@inner
def solve(factor: np.ndarray, right: np.ndarray) -> np.ndarray:
    x = right.copy()
    for a in range(len(x)):
        x[a] = (x[a] - dot(x[:a], factor[a])) / factor[a, a]
    for a in range(len(x) - 1, -1, -1):
        x[a] /= factor[a, a]
        add_to(x[:a], factor[a], -x[a])
    return x


@inner
def inverse(factor: np.ndarray) -> np.ndarray:
    m = len(factor)
    root = np.zeros((m, m))  # row a is column a of the factor's inverse
    result = np.empty((m, m))
    for a in range(m):
        root[a, a] = 1 / factor[a, a]
        for b in range(a + 1, m):
            root[a, b] = -dot(root[a][a:b], factor[b][a:b]) / factor[b, b]
        for b in range(a + 1):
            result[a, b] = result[b, a] = dot(root[a][a:], root[b][a:])
    return result


@inner
def log(x: float) -> float:
    """The logarithm of a positive number to 13 digits, in operations that vectorise."""
    bits = np.float64(x).view(np.int64)
    exponent = (bits - _ROOT_OF_A_HALF) >> 52
    mantissa = np.int64(bits - (exponent << 52)).view(np.float64)
    s = (mantissa - 1) / (mantissa + 1)
    z = s * s
    series = 1 / 9 + z * (1 / 11 + z * (1 / 13 + z * (1 / 15)))
    series = 1 + z * (1 / 3 + z * (1 / 5 + z * (1 / 7 + z * series)))
    return float(np.int32(exponent) * np.log(2.0) + 2 * s * series)

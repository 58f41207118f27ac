"""Sums of a vector over each feature's bins: the gradient of the lookup, and of every jump."""

import numpy as np
import torch
from torch import Tensor

from .runtime import chunks, kernel, split, use_numba

_BYTE = 256  # tables are as wide as any index, so that no index can write outside them
_GROUP = 4  # features summed together, so that a store need not wait for the one before


def histogram(bins: Tensor, values: Tensor, width: int, features: Tensor | None = None) -> Tensor:
    """``(k, width)`` float64 sums of ``(n,)`` values over the bins of ``k`` features (by default, all)."""
    if not use_numba(bins):
        bins = bins if features is None else bins.index_select(0, features)
        return torch.cat([_sum_by_tensors(bins[chunk], values.double(), width) for chunk in chunks(*bins.shape)])
    rows = np.arange(len(bins)) if features is None else features.numpy()
    sums = np.empty((len(rows), width))
    split(_histogram, len(rows), bins.shape[1], bins.numpy(), rows, _vector(values), sums)
    return torch.from_numpy(sums)


def jump_sums(bins: Tensor, values: Tensor, n_cuts: int, features: np.ndarray) -> np.ndarray:
    """``(k, n_cuts)`` sums of ``(n,)`` values over the rows above each edge of ``k`` features, on the host."""
    if not use_numba(bins):
        return _above(histogram(bins, values, n_cuts + 1, torch.from_numpy(features).to(bins.device))).cpu().numpy()
    sums = np.empty((len(features), n_cuts))
    split(_jump_sums, len(features), bins.shape[1], bins.numpy(), features, _vector(values), sums)
    return sums


def steepest_jumps(bins: Tensor, values: Tensor, scale: Tensor) -> np.ndarray:
    """``(p,)``: each feature's largest ``scale * |jump sum|``, on the host. ``scale`` is ``(p, n_cuts)``."""
    if not use_numba(bins):
        return (_above(histogram(bins, values, scale.shape[1] + 1)).abs() * scale).amax(1).cpu().numpy()
    steepest = np.empty(len(bins))
    split(_steepest, *bins.shape, bins.numpy(), _vector(values), scale.numpy(), steepest)
    return steepest


def _vector(values: Tensor) -> np.ndarray:
    return np.ascontiguousarray(values.double().numpy())


def _sum_by_tensors(bins: Tensor, values: Tensor, width: int) -> Tensor:
    return values.new_zeros(len(bins), width).scatter_add(1, bins.long(), values.expand(bins.shape))


def _above(sums: Tensor) -> Tensor:
    return sums.flip(1).cumsum(1).flip(1)[:, 1:]


@kernel
def _fill(table: np.ndarray, width: int, bins: np.ndarray, features: np.ndarray, values: np.ndarray) -> None:
    """Histograms of up to four features; with fewer, the last is repeated."""
    last = len(features) - 1
    a = bins[features[0]]
    b = bins[features[min(1, last)]]
    c = bins[features[min(2, last)]]
    d = bins[features[min(3, last)]]
    table[:, :width] = 0.0
    for i in range(len(values)):
        value = values[i]
        table[0, a[i]] += value
        table[1, b[i]] += value
        table[2, c[i]] += value
        table[3, d[i]] += value


@kernel
def _histogram(
    start: int, stop: int, bins: np.ndarray, features: np.ndarray, values: np.ndarray, sums: np.ndarray
) -> None:
    table = np.zeros((_GROUP, _BYTE))
    for first in range(start, stop, _GROUP):
        _fill(table, sums.shape[1], bins, features[first:stop], values)
        for k in range(first, min(first + _GROUP, stop)):
            for index in range(sums.shape[1]):
                sums[k, index] = table[k - first, index]


@kernel
def _jump_sums(
    start: int, stop: int, bins: np.ndarray, features: np.ndarray, values: np.ndarray, sums: np.ndarray
) -> None:
    table = np.zeros((_GROUP, _BYTE))
    for first in range(start, stop, _GROUP):
        _fill(table, sums.shape[1] + 1, bins, features[first:stop], values)
        for k in range(first, min(first + _GROUP, stop)):
            above = 0.0
            for edge in range(sums.shape[1] - 1, -1, -1):
                above += table[k - first, edge + 1]
                sums[k, edge] = above


@kernel
def _steepest(
    start: int, stop: int, bins: np.ndarray, values: np.ndarray, scale: np.ndarray, steepest: np.ndarray
) -> None:
    size = 64  # the sums of this many features stay in the cache
    sums = np.empty((size, scale.shape[1]))
    for first in range(start, stop, size):
        count = min(size, stop - first)
        _jump_sums(0, count, bins, np.arange(first, first + count), values, sums)
        for k in range(count):
            largest = 0.0
            for edge in range(scale.shape[1]):
                largest = max(largest, abs(sums[k, edge]) * scale[first + k, edge])
            steepest[first + k] = largest

"""Sums of a vector over each feature's bins: the gradient of the lookup, and of every jump."""

import numpy as np
import torch
from torch import Tensor

from .lanes import LANES, add_row, zero_rows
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
    """Each feature's largest ``scale * |jump sum|``, on the host; ``scale`` is ``(p, n_cuts)``.

    ``(n,)`` values give ``(p,)``. ``(n, m)`` values give ``(p, m)``, eight columns to one pass over the bins.
    """
    p, n = bins.shape
    if not use_numba(bins):
        columns = values.reshape(n, -1).unbind(1)
        slopes = [(_above(histogram(bins, column, scale.shape[1] + 1)).abs() * scale).amax(1) for column in columns]
        return torch.stack(slopes, 1).reshape(p, *values.shape[1:]).cpu().numpy()
    steepest = np.zeros((p, *values.shape[1:]))
    function = _steepest if values.ndim == 1 else _steepest_of_many
    split(function, p, values.numel(), bins.numpy(), _vector(values), scale.numpy(), steepest)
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
    a, b = bins[features[0]], bins[features[min(1, last)]]
    c, d = bins[features[min(2, last)]], bins[features[min(3, last)]]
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


@kernel
def jump_sums_in_lanes(table: np.ndarray, n_cuts: int, feature_bins: np.ndarray, columns: np.ndarray) -> None:
    """Leave in ``table[edge + 1]`` the sums of ``(n, LANES)`` columns over the rows above each edge of a feature."""
    table[: n_cuts + 1] = 0.0
    for i in range(len(feature_bins)):
        add_row(table, feature_bins[i], columns, i, 1.0)
    for index in range(n_cuts - 1, 0, -1):
        add_row(table, index, table, index + 1, 1.0)


@kernel
def _steepest_of_many(
    start: int, stop: int, bins: np.ndarray, values: np.ndarray, scale: np.ndarray, steepest: np.ndarray
) -> None:
    table, columns = zero_rows(_BYTE), zero_rows(len(values))
    for first in range(0, values.shape[1], LANES):
        count = min(LANES, values.shape[1] - first)
        columns[:, :count] = values[:, first : first + count]
        for j in range(start, stop):
            jump_sums_in_lanes(table, scale.shape[1], bins[j], columns)
            for lane in range(count):
                largest = 0.0
                for edge in range(scale.shape[1]):
                    largest = max(largest, abs(table[edge + 1, lane]) * scale[j, edge])
                steepest[j, first + lane] = largest

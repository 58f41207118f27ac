"""Sums of a vector over each feature's bins: the gradient of the lookup, and of every jump."""

import numpy as np
import torch
from torch import Tensor

from .runtime import chunks, kernel, split, use_numba

_BYTE = 256  # tables are as wide as any index, so that no index can write outside them
_GROUP = 4  # features summed together, so that a store need not wait for the one before


def histogram(bins: Tensor, values: Tensor, width: int) -> Tensor:
    """``(p, width)`` float64 sums of ``(n,)`` values over the bins."""
    if not use_numba(bins):
        return torch.cat([_sum_by_tensors(bins[chunk], values.double(), width) for chunk in chunks(*bins.shape)])
    return torch.from_numpy(by_bin(bins.numpy(), values.double().numpy(), width))


def by_bin(bins: np.ndarray, values: np.ndarray, width: int) -> np.ndarray:
    """:func:`histogram` on the host."""
    sums = np.empty((len(bins), width))
    features = np.arange(len(bins))
    values = np.ascontiguousarray(values, float)
    split(lambda start, stop: fill_histograms(bins, features[start:stop], values, sums[start:stop]), *bins.shape)
    return sums


def _sum_by_tensors(bins: Tensor, values: Tensor, width: int) -> Tensor:
    return values.new_zeros(len(bins), width).scatter_add(1, bins.long(), values.expand(bins.shape))


@kernel
def fill_histograms(bins: np.ndarray, features: np.ndarray, values: np.ndarray, sums: np.ndarray) -> None:
    table = np.zeros((_GROUP, _BYTE + 8))  # rows a power of two apart would collide in the cache
    last = len(features) - 1
    for first in range(0, len(features), _GROUP):
        a = bins[features[first]]
        b = bins[features[min(first + 1, last)]]
        c = bins[features[min(first + 2, last)]]
        d = bins[features[min(first + 3, last)]]
        for i in range(len(values)):
            value = values[i]
            table[0, a[i]] += value
            table[1, b[i]] += value
            table[2, c[i]] += value
            table[3, d[i]] += value
        for k in range(min(_GROUP, len(features) - first)):
            for index in range(sums.shape[1]):
                sums[first + k, index] = table[k, index]
                table[k, index] = 0.0


@kernel
def jump_sums(bins: np.ndarray, values: np.ndarray, n_cuts: int, features: np.ndarray) -> np.ndarray:
    """``(k, n_cuts + 1)`` sums of ``(n,)`` values over the rows above each edge of ``k`` features, and a last 0."""
    sums = np.empty((len(features), n_cuts + 1))
    fill_histograms(bins, features, values, sums)
    for row in sums:
        above = 0.0
        for index in range(n_cuts, -1, -1):
            here = row[index]
            row[index] = above
            above += here
    return sums

"""Sums over each feature's bins: the gradient of the lookup, and of every jump.

A histogram costs its load and its store, whatever their width, so one pass over the bins serves 16 columns in float32.
That is accurate to about one part in 100,000: enough to choose the features to test exactly.
"""

import numpy as np
import torch
from torch import Tensor

from .lanes import NARROW_LANES, add_row, raise_row, set_row
from .runtime import chunks, kernel, split, use_numba

_BYTE = 256  # tables are as wide as any index, so that no index can write outside them
GROUP = 4  # features summed together, so that a store need not wait for the one before


def histogram(bins: Tensor, values: Tensor, width: int) -> Tensor:
    """``(p, width)`` float64 sums of ``(n,)`` values over the bins."""
    values = values.double().contiguous()
    if not use_numba(bins):
        return torch.cat([_sum_by_tensors(bins[chunk], values, width) for chunk in chunks(*bins.shape)])
    sums = np.empty((len(bins), width))
    features = np.arange(len(bins))
    cells = bins.contiguous().numpy()
    weights = values.numpy()
    split(lambda start, stop: fill_histograms(cells, features[start:stop], weights, sums[start:stop]), *bins.shape)
    return torch.from_numpy(sums)


def _sum_by_tensors(bins: Tensor, values: Tensor, width: int) -> Tensor:
    return values.new_zeros(len(bins), width).scatter_add(1, bins.long(), values.expand(bins.shape))


@kernel
def fill_histograms(bins: np.ndarray, features: np.ndarray, values: np.ndarray, sums: np.ndarray) -> None:
    table = np.zeros((GROUP, _BYTE + 8))  # rows a power of two apart would collide in the cache
    for first in range(0, len(features), GROUP):
        if first + GROUP <= len(features):
            a = bins[features[first]]
            b = bins[features[first + 1]]
            c = bins[features[first + 2]]
            d = bins[features[first + 3]]
            for i, value in enumerate(values):
                table[0, a[i]] += value
                table[1, b[i]] += value
                table[2, c[i]] += value
                table[3, d[i]] += value
        else:
            for k in range(len(features) - first):
                for i, index in enumerate(bins[features[first + k]]):
                    table[k, index] += values[i]
        for k in range(min(GROUP, len(features) - first)):
            for index in range(sums.shape[1]):
                sums[first + k, index] = table[k, index]
                table[k, index] = 0.0


@kernel
def add_by_bin(bins: np.ndarray, lanes: np.ndarray, width: int, sums: np.ndarray) -> None:
    """``sums`` has a row for each bin of each feature, and room to round the features up to a whole group."""
    last = len(bins) - 1
    for first in range(0, len(bins), GROUP):
        a = bins[first]
        b = bins[min(first + 1, last)]
        c = bins[min(first + 2, last)]
        d = bins[min(first + 3, last)]
        table = sums[first * width :]
        for i in range(len(lanes)):
            add_row(table, a[i], lanes, i, 1.0)
            add_row(table, width + b[i], lanes, i, 1.0)
            add_row(table, 2 * width + c[i], lanes, i, 1.0)
            add_row(table, 3 * width + d[i], lanes, i, 1.0)


@kernel
def fill_steepest(
    bins: np.ndarray, lanes: np.ndarray, scale: np.ndarray, table: np.ndarray, steepest: np.ndarray
) -> None:
    """Raise ``(p, 16)`` zeros to each feature's largest ``scale * |sum above an edge|``. ``scale`` is ``(p, n_cuts)``.

    ``table`` is zeros, with room for the sums of one group.
    """
    n_cuts = scale.shape[1]
    width = n_cuts + 1
    zeros = np.zeros((1, NARROW_LANES), np.float32)
    for first in range(0, len(bins), GROUP):
        add_by_bin(bins[first : first + GROUP], lanes, width, table)
        for j in range(first, min(first + GROUP, len(bins))):
            bottom = (j - first) * width
            for edge in range(n_cuts - 1, -1, -1):
                above = bottom + edge + 1
                raise_row(steepest, j, table, above, scale[j, edge])
                raise_row(steepest, j, table, above, -scale[j, edge])
                add_row(table, above - 1, table, above, 1.0)
        for index in range(GROUP * width):
            set_row(table, index, zeros, 0, 1.0)

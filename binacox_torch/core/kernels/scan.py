"""The steepest jump of every feature, under many gradients at once.

A histogram costs its load and its store, whatever their width, so one pass over the bins serves 16 gradients in
float32. That is accurate to about one part in 100,000: enough to choose the features to test exactly.
"""

import numpy as np

from .bin_sums import add_by_bin
from .histogram import jump_sums
from .lanes import NARROW_LANES, add_row, raise_row, set_row, zero_rows
from .runtime import kernel

_BYTE = 256


@kernel
def fill_steepest(bins: np.ndarray, lanes: np.ndarray, scale: np.ndarray, steepest: np.ndarray) -> None:
    """Raise ``(p, 16)`` zeros to each feature's largest ``scale * |jump sum|``. ``scale`` is ``(p, n_cuts)``."""
    n_cuts = scale.shape[1]
    stride = n_cuts + 1
    table = zero_rows(3 * stride + _BYTE).view(np.float32)
    row = np.zeros((1, NARROW_LANES), np.float32)
    for first in range(0, len(bins), 4):
        add_by_bin(bins[first : first + 4], lanes, stride, table)
        for j in range(first, min(first + 4, len(bins))):
            bottom = (j - first) * stride
            for edge in range(n_cuts - 1, -1, -1):
                above = bottom + edge + 1
                raise_row(steepest, j, table, above, scale[j, edge])
                raise_row(steepest, j, table, above, -scale[j, edge])
                add_row(table, above - 1, table, above, 1.0)
        for index in range(4 * stride):
            set_row(table, index, row, 0, 1.0)


@kernel
def steepest_of(bins: np.ndarray, gradient: np.ndarray, scale: np.ndarray, features: np.ndarray) -> np.ndarray:
    """The same for one gradient and some features, exactly."""
    steepest = np.zeros(len(features))
    size = 64  # the sums of this many features stay in the cache
    for first in range(0, len(features), size):
        sums = jump_sums(bins, gradient, scale.shape[1], features[first : first + size])
        for k in range(first, first + len(sums)):
            largest = 0.0
            for edge in range(scale.shape[1]):
                largest = max(largest, abs(sums[k - first, edge]) * scale[features[k], edge])
            steepest[k] = largest
    return steepest

"""The steepest jump of every feature, under many gradients at once.

A histogram costs its load and its store, whatever their width, so one pass over the bins serves 16 gradients in
float32. That is accurate to about one part in 100,000: enough to choose the features to test exactly.
"""

import numpy as np
import torch
from torch import Tensor

from .histogram import jump_sums
from .lanes import NARROW_LANES, add_row, raise_row, set_row, zero_rows
from .runtime import chunks, kernel, settle

_BYTE = 256


def as_lanes(gradients: list[np.ndarray]) -> np.ndarray:
    """Up to 16 ``(n,)`` vectors as the columns of an array in which each row is one cache line."""
    lanes = zero_rows(len(gradients[0])).view(np.float32)
    lanes[:, : len(gradients)] = np.transpose(gradients)
    return lanes


@kernel
def fill_steepest(bins: np.ndarray, lanes: np.ndarray, scale: np.ndarray, steepest: np.ndarray) -> None:
    """Raise ``(p, 16)`` zeros to each feature's largest ``scale * |jump sum|``. ``scale`` is ``(p, n_cuts)``."""
    n_cuts = scale.shape[1]
    stride = n_cuts + 1
    table = zero_rows(3 * stride + _BYTE).view(np.float32)
    row = np.zeros((1, NARROW_LANES), np.float32)
    last = len(bins) - 1
    for first in range(0, len(bins), 4):  # four features at a time, so that a store need not wait for the one before
        a = bins[first]
        b = bins[min(first + 1, last)]
        c = bins[min(first + 2, last)]
        d = bins[min(first + 3, last)]
        for i in range(len(lanes)):
            add_row(table, a[i], lanes, i, 1.0)
            add_row(table, stride + b[i], lanes, i, 1.0)
            add_row(table, 2 * stride + c[i], lanes, i, 1.0)
            add_row(table, 3 * stride + d[i], lanes, i, 1.0)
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


class DeviceScan:
    """The scan on a device, as sums of bags of rows. It holds four bytes for each cell of the bins."""

    def __init__(self, bins: np.ndarray, scale: np.ndarray, device: torch.device) -> None:
        self.device = device
        self._parts = [self._bags(bins[part], scale[part]) for part in chunks(*bins.shape)]

    def _bags(self, bins: np.ndarray, scale: np.ndarray) -> tuple[Tensor, Tensor, Tensor]:
        """Each feature's rows from its last bin to its first, where each bin starts, and the scales in that order."""
        p, n = bins.shape
        width = scale.shape[1] + 1
        keys, rows = (width - 1 - torch.from_numpy(bins).to(self.device).int()).sort(dim=1, stable=True)
        wanted = torch.arange(width, dtype=torch.int32, device=self.device).expand(p, width).contiguous()
        starts = torch.searchsorted(keys, wanted) + n * torch.arange(p, device=self.device)[:, None]
        backwards = torch.from_numpy(scale[:, ::-1, None].astype(np.float32)).to(self.device)
        return rows.int().flatten(), starts.int().flatten(), backwards

    def steepest(self, lanes: np.ndarray) -> np.ndarray:
        """``(p, 16)``, on the host."""
        table = torch.from_numpy(lanes).to(self.device)
        parts = []
        for rows, starts, scale in self._parts:
            sums = torch.nn.functional.embedding_bag(rows, table, starts, mode="sum")
            above = sums.reshape(len(scale), -1, NARROW_LANES)[:, :-1].cumsum(1)
            parts.append((above.abs() * scale).amax(1))
        settle(table)
        return torch.cat(parts).cpu().numpy()

"""Sums of many columns over each feature's bins, in float32."""

import numpy as np
import torch
from torch import Tensor

from .lanes import NARROW_LANES, add_row, zero_rows
from .runtime import kernel


def as_lanes(columns: np.ndarray) -> np.ndarray:
    """``(n, k)`` columns, 16 at most, as an array in which each row is one cache line."""
    lanes = zero_rows(len(columns)).view(np.float32)
    lanes[:, : columns.shape[1]] = columns
    return lanes


def in_lanes(columns: Tensor) -> list[Tensor]:
    """``(n, k)`` columns in the form that :meth:`BinSums.of` is fastest on."""
    if not columns.is_cpu:
        return [columns.float().contiguous()]
    return [torch.from_numpy(as_lanes(part.numpy())) for part in columns.split(NARROW_LANES, 1)]


class BinSums:
    """Of ``(p, n)`` bins under ``width``. A device holds each feature's rows in the order of their bins."""

    def __init__(self, bins: np.ndarray, width: int, device: torch.device) -> None:
        self._bins = bins
        self._width = width
        if device.type != "cpu":
            p, n = bins.shape
            keys, rows = torch.from_numpy(bins).to(device).int().sort(dim=1, stable=True)
            wanted = torch.arange(width, dtype=torch.int32, device=device).expand(p, width).contiguous()
            starts = torch.searchsorted(keys, wanted) + n * torch.arange(p, device=device)[:, None]
            self._rows = rows.int().flatten()
            self._starts = starts.int().flatten()

    def of(self, lanes: list[Tensor]) -> Tensor:
        """``(p, width, k)``, where ``k`` may have grown to a multiple of 16."""
        sums = torch.cat([self._of(part) for part in lanes], 1) if len(lanes) > 1 else self._of(lanes[0])
        return sums.reshape(len(self._bins), self._width, -1)

    def _of(self, lanes: Tensor) -> Tensor:
        if not lanes.is_cpu:
            return torch.nn.functional.embedding_bag(self._rows, lanes, self._starts, mode="sum")
        sums = zero_rows((len(self._bins) + 3) * self._width).view(np.float32)
        add_by_bin(self._bins, lanes.numpy(), self._width, sums)
        return torch.from_numpy(sums[: len(self._bins) * self._width])


@kernel
def add_by_bin(bins: np.ndarray, lanes: np.ndarray, width: int, sums: np.ndarray) -> None:
    """``sums`` has a row for each bin of each feature, and room to round the features up to a multiple of four."""
    last = len(bins) - 1
    for first in range(0, len(bins), 4):  # four features at a time, so that a store need not wait for the one before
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

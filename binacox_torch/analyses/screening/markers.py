"""The binned features of a screen, which serve any number of outcomes."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import torch
from torch import Tensor

from ...core.kernels.bin_sums import BinSums

_CELLS_IN_CACHE = 2**19  # of a block on the CPU, whose few float32 tables then stay in the cache
_CELLS_ON_DEVICE = 2**25  # a dozen such tables take 1.6 GB
_FEWEST = 32  # features in a block; with fewer, a matrix product waits for memory


class Block(NamedTuple):
    """``k`` features that are searched together. Either all have gaps, or none."""

    features: np.ndarray
    by_row: Tensor  # (n, k) bins
    sums: BinSums
    has_gaps: bool


@dataclass(frozen=True)
class Markers:
    bins: np.ndarray  # (p, n), where a missing value has a bin of its own past the last
    n_cuts: int
    device: torch.device

    @classmethod
    def of(cls, bins: np.ndarray, n_cuts: int, values: Tensor, device: torch.device) -> Self:
        """From the usual bins of ``(n, p)`` values, which it takes over."""
        bins = bins.astype(np.uint8 if n_cuts < 255 else np.int16, copy=False)
        for j in np.flatnonzero(values.sum(0).isnan()):
            bins[j, np.isnan(values.numpy()[:, j])] = n_cuts + 1
        return cls(bins, n_cuts, device)

    @cached_property
    def blocks(self) -> list[Block]:
        cells = _CELLS_IN_CACHE if self.device.type == "cpu" else _CELLS_ON_DEVICE
        size = max(_FEWEST, cells // max(self.bins.shape[1], 16 * self.n_cuts))  # the search has 16 numbers a cut
        has_gaps = self.bins.max(1) > self.n_cuts
        blocks = []
        for kind in (False, True):
            features = np.flatnonzero(has_gaps == kind)
            for first in range(0, len(features), size):
                own = features[first : first + size]
                bins = self.bins[own]
                by_row = torch.from_numpy(bins).to(self.device).T.contiguous()
                blocks.append(Block(own, by_row, BinSums(bins, self.n_cuts + 2, self.device), kind))
        return blocks

    def __reduce__(self) -> tuple[Any, ...]:
        """Another process makes its own blocks."""
        return type(self), (self.bins, self.n_cuts, self.device)

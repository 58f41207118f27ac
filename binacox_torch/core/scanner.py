"""One pass over all the bins, on all cores or on a device."""

from functools import cache, cached_property, partial

import numpy as np
import torch
from torch import Tensor

from .kernels.bin_sums import BinSums, as_lanes
from .kernels.lanes import NARROW_LANES
from .kernels.runtime import chunks, settle
from .kernels.scan import fill_steepest, steepest_of
from .workers import Workers

_CELLS_PER_TASK = 2_000_000
_FEW = 2  # gradients, which are quicker one by one in float64


def tasks_of(bins: np.ndarray) -> list[slice]:
    size = max(4, _CELLS_PER_TASK // bins.shape[1])
    return [slice(first, first + size) for first in range(0, len(bins), size)]


class Scanner:
    """Finds each feature's steepest jump: the largest sum of a gradient above an edge, times ``scale``."""

    def __init__(self, bins: np.ndarray, scale: np.ndarray, workers: Workers, device: torch.device) -> None:
        self.bins = bins
        self.scale = scale  # (p, n_cuts)
        self._workers = workers
        self._device = device
        self._parts = chunks(len(bins), max(bins.shape[1], NARROW_LANES * scale.shape[1]))
        self._sums = cache(lambda: [BinSums(bins[part], scale.shape[1] + 1, device) for part in self._parts])

    def rescaled(self, scale: np.ndarray) -> "Scanner":
        """It shares the four bytes that a device holds for each cell of the bins."""
        other = Scanner(self.bins, scale, self._workers, self._device)
        other._sums = self._sums
        return other

    def exactly(self, gradient: np.ndarray, features: np.ndarray) -> np.ndarray:
        """Of some features, under one ``(n,)`` gradient."""
        return steepest_of(self.bins, gradient, self.scale, features)

    def scan(self, gradients: list[np.ndarray]) -> np.ndarray:
        """``(k, p)``, under ``k`` gradients, to float32's accuracy."""
        batches = [gradients[first : first + NARROW_LANES] for first in range(0, len(gradients), NARROW_LANES)]
        scans = [self._scan(batch)[: len(batch)] for batch in batches]
        return scans[0] if len(scans) == 1 else np.vstack([np.zeros((0, len(self.bins))), *scans])

    def _scan(self, gradients: list[np.ndarray]) -> np.ndarray:
        if self._device.type != "cpu":
            return self._on_device(torch.from_numpy(as_lanes(np.transpose(gradients))).to(self._device))
        bins = self.bins
        if len(gradients) <= _FEW:
            features = np.arange(len(bins))
            parts = [features[part] for part in tasks_of(bins)]
            return np.array([np.hstack(self._workers.run(partial(self.exactly, own), parts)) for own in gradients])
        lanes = as_lanes(np.transpose(gradients))
        steepest = np.zeros((len(bins), NARROW_LANES), np.float32)
        self._workers.run(
            lambda part: fill_steepest(bins[part], lanes, self.scale[part], steepest[part]), tasks_of(bins)
        )
        return np.ascontiguousarray(steepest.T)

    def _on_device(self, lanes: Tensor) -> np.ndarray:
        parts = []
        for sums, scale in zip(self._sums(), self._scales, strict=True):
            below = sums.of([lanes]).cumsum_(1)
            parts.append(below[:, :-1].sub_(below[:, -1:].clone()).abs_().mul_(scale).amax(1))
        settle(lanes)
        return torch.cat(parts).T.contiguous().cpu().numpy()

    @cached_property
    def _scales(self) -> list[Tensor]:
        scale = torch.from_numpy(self.scale).to(self._device).float()
        return [scale[part, :, None] for part in self._parts]

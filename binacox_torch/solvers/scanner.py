"""One pass over all the bins, on all cores or on a device."""

from functools import cached_property, partial

import numpy as np
import torch

from ..kernels.lanes import NARROW_LANES
from ..kernels.scan import DeviceScan, as_lanes, fill_steepest, steepest_of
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

    def exactly(self, gradient: np.ndarray, features: np.ndarray) -> np.ndarray:
        """Of some features, under one ``(n,)`` gradient."""
        return steepest_of(self.bins, gradient, self.scale, features)

    def scan(self, gradients: list[np.ndarray]) -> np.ndarray:
        """``(k, p)``, under ``k`` gradients, to float32's accuracy."""
        batches = [gradients[first : first + NARROW_LANES] for first in range(0, len(gradients), NARROW_LANES)]
        return np.vstack([np.zeros((0, len(self.bins))), *(self._scan(batch)[: len(batch)] for batch in batches)])

    def _scan(self, gradients: list[np.ndarray]) -> np.ndarray:
        if self._device.type != "cpu":
            return self._on_device.steepest(as_lanes(gradients)).T
        bins = self.bins
        if len(gradients) <= _FEW:
            features = np.arange(len(bins))
            parts = [features[part] for part in tasks_of(bins)]
            return np.array([np.hstack(self._workers.run(partial(self.exactly, own), parts)) for own in gradients])
        lanes = as_lanes(gradients)
        steepest = np.zeros((len(bins), NARROW_LANES), np.float32)
        self._workers.run(
            lambda part: fill_steepest(bins[part], lanes, self.scale[part], steepest[part]), tasks_of(bins)
        )
        return steepest.T

    @cached_property
    def _on_device(self) -> DeviceScan:
        return DeviceScan(self.bins, self.scale, self._device)

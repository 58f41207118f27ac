"""What all the fits of one cohort share: the cores, the device, and the scan over its bins."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
import torch

from ..kernels.histogram import jump_sums
from ..kernels.lanes import NARROW_LANES
from ..kernels.scan import DeviceScan, as_lanes, fill_steepest, steepest_of
from ..solvers.problem import Problem
from .workers import Workers

Screen = Callable[[Problem], np.ndarray]

_CELLS_PER_TASK = 2_000_000


class Engine:
    def __init__(self, problem: Problem, workers: Workers, device: torch.device, screen: Screen | None = None) -> None:
        self.problem = problem
        self.workers = workers
        self.device = device
        self._screen = screen
        weights = problem.penalty_weights
        self._scale = np.divide(1, weights, out=np.zeros_like(weights), where=weights > 0)
        self._free = np.flatnonzero(problem.is_edge & (weights == 0))
        self._is_first = _first_of_their_kind(problem)

    def allowed(self, problem: Problem) -> np.ndarray:
        """The sorted features that a fit of these rows may use."""
        if self._screen is None:
            return self.distinct
        screened = self._screen(problem)
        return screened[self._is_first[screened]]

    @cached_property
    def distinct(self) -> np.ndarray:
        return np.flatnonzero(self._is_first)

    def free_jumps(self, features: np.ndarray) -> np.ndarray:
        """Those of some features that have no penalty."""
        return self._free[np.isin(self._free // self.problem.n_cuts, features)] if len(self._free) else self._free

    def steepest(self, gradient: np.ndarray, features: np.ndarray) -> np.ndarray:
        """For each of some features, the gamma under which an ``(n,)`` gradient would open a jump."""
        return steepest_of(self.problem.bins, gradient, self._scale, features)

    def scan(self, gradients: list[np.ndarray]) -> np.ndarray:
        """:meth:`steepest` of all features under ``k`` gradients, as ``(k, p)``, to float32's accuracy."""
        batches = [gradients[first : first + NARROW_LANES] for first in range(0, len(gradients), NARROW_LANES)]
        return np.concatenate([self._scan(batch)[: len(batch)] for batch in batches])

    def _scan(self, gradients: list[np.ndarray]) -> np.ndarray:
        if self.device.type != "cpu":
            return self._device_scan.steepest(as_lanes(gradients)).T
        bins = self.problem.bins
        size = max(4, _CELLS_PER_TASK // bins.shape[1])
        parts = [slice(first, first + size) for first in range(0, len(bins), size)]
        if len(gradients) == 1:  # alone, float64 is quicker
            features = np.arange(len(bins))
            return np.concatenate(self.workers.run(lambda part: self.steepest(gradients[0], features[part]), parts))[
                None
            ]
        lanes = as_lanes(gradients)
        steepest = np.zeros((len(bins), NARROW_LANES), np.float32)
        self.workers.run(lambda part: fill_steepest(bins[part], lanes, self._scale[part], steepest[part]), parts)
        return steepest.T

    @cached_property
    def _device_scan(self) -> DeviceScan:
        return DeviceScan(self.problem.bins, self._scale, self.device)


def _first_of_their_kind(problem: Problem) -> np.ndarray:
    """``(p,)``: False for a feature that splits the rows as an earlier one does, at the same penalty.

    Such features tie in every fit, and rounding would choose among them. Sums of whole numbers are exact in any order.
    """
    p, n = problem.bins.shape
    marks = np.random.default_rng(0).integers(2**46 // n, size=n).astype(float)
    above = jump_sums(problem.bins, marks, problem.n_cuts, np.arange(p))[:, :-1]
    splits = np.minimum(above, marks.sum() - above)  # the same for a mirror image
    keys = splits.sum(1) + 1j * np.sort(problem.penalty_weights, axis=1).sum(1)
    is_first = problem.n_bins == 1
    is_first[np.unique(keys, return_index=True)[1]] = True
    return is_first

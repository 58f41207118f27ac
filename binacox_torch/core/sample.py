"""Rows with their weights and outcomes."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import torch

from .kernels.likelihood import CoxPoint, RiskArrays, cox_point
from .kernels.risk_tensors import RiskSums
from .risk_table import RiskTable

_FEWEST_EVENTS = 200  # of a thinned sample, whose information is then within a tenth of the whole one's


@dataclass(frozen=True)
class Sample:
    """Rows with their weights and outcomes: the whole cohort, a fold or a subsample."""

    risk_sets: RiskTable
    clusters: np.ndarray | None = None  # (n,) numbered from 0

    @cached_property
    def sets(self) -> RiskArrays:
        return self.risk_sets.map.arrays

    @cached_property
    def weights(self) -> np.ndarray:
        return self.sets.weight

    @cached_property
    def rows(self) -> np.ndarray:
        """The numbers of those that have any weight."""
        return np.flatnonzero(self.weights > 0).astype(np.uint32)

    @cached_property
    def total_weight(self) -> float:
        return float(self.weights.sum())

    @cached_property
    def is_event(self) -> np.ndarray:
        """``(n,)``; rows of weight 0 do not count."""
        return self.sets.event_weight > 0

    @cached_property
    def n_events(self) -> int:
        return int(self.is_event.sum())

    @property
    def units(self) -> np.ndarray:
        """``(n,)`` numbers of what is independent: the clusters, or else the rows."""
        return np.arange(len(self.weights)) if self.clusters is None else self.clusters

    @cached_property
    def needs_sandwich(self) -> bool:
        """Whether the likelihood's own variance is wrong, because weights differ or rows are clustered."""
        return self.clusters is not None or bool(np.ptp(self.weights[self.weights > 0]) > 0)

    @cached_property
    def n_rows(self) -> float:
        """The effective number of rows. The loss times this behaves like a log-likelihood, whatever the weights."""
        counted = float(np.count_nonzero(self.weights))
        if not self.needs_sandwich:
            return counted
        null = self.point(np.zeros(len(self.weights)))
        residuals = np.bincount(self.units, null.gradient)
        return float(np.clip(null.expected.sum() / max(residuals @ residuals, 1e-300), 1, counted))

    @cached_property
    def observed(self) -> np.ndarray:
        """``(n,)`` events, on the scale of that log-likelihood."""
        return self.n_rows * self.sets.event_weight

    def sums_on(self, device: torch.device) -> RiskSums:
        """Its risk sets as float64 tensor operations. They are sent to a device once."""
        if device not in self._sums:
            self._sums[device] = RiskSums(self.sets, device, torch.float64)
        return self._sums[device]

    @cached_property
    def _sums(self) -> dict[torch.device, RiskSums]:
        return {}

    def reweighted(self, factors: np.ndarray) -> Self:
        """Each case weight times a factor."""
        return replace(self, risk_sets=self.risk_sets.reweighted(torch.from_numpy(self.weights * factors)))

    def thinned(self, count: int) -> Self:
        """About so many of the rows, drawn at random, with enough events; or, if over half, this very sample."""
        share = max(count / len(self.rows), _FEWEST_EVENTS / max(self.n_events, 1))
        return self if share > 0.5 else self.reweighted(np.random.default_rng(0).random(len(self.weights)) < share)

    def point(self, scores: np.ndarray) -> CoxPoint:
        return cox_point(self.sets, scores)

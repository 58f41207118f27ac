"""A binned cohort as a Cox regression on jumps, and a fit as a short list of them."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
import torch

from .kernels.design import Design, scores_of
from .kernels.histogram import by_bin, jump_sums
from .kernels.likelihood import CoxPoint, cox_point
from .kernels.quadratic import survey
from .risk_table import RiskTable


class Steps(NamedTuple):
    """A sparse fit. A jump is numbered ``feature * n_cuts + edge``."""

    jumps: np.ndarray
    sizes: np.ndarray
    slopes: np.ndarray  # of the linear terms

    @classmethod
    def of(cls, jumps: np.ndarray, x: np.ndarray) -> Self:
        q = len(x) - len(jumps)
        return cls(jumps, x[q:], x[:q])

    @classmethod
    def none(cls, n_terms: int) -> Self:
        return cls(np.zeros(0, int), np.zeros(0), np.zeros(n_terms))

    @property
    def x(self) -> np.ndarray:
        """All coefficients, as kernels list them."""
        return np.concatenate([self.slopes, self.sizes])

    def table(self, p: int, n_cuts: int) -> np.ndarray:
        """The ``(p, n_cuts + 1)`` bin weights, with each feature's first bin at 0."""
        table = np.zeros((p, n_cuts + 1))
        np.add.at(table, (self.jumps // n_cuts, self.jumps % n_cuts + 1), self.sizes)
        return table.cumsum(1)


@dataclass(frozen=True)
class Sample:
    """Rows with their weights and outcomes: the whole cohort, a fold or a subsample."""

    risk_sets: RiskTable
    clusters: np.ndarray | None = None  # (n,) numbered from 0

    @cached_property
    def weights(self) -> np.ndarray:
        return self.risk_sets.map.arrays.weight

    @cached_property
    def total_weight(self) -> float:
        return float(self.weights.sum())

    @cached_property
    def is_event(self) -> np.ndarray:
        """``(n,)``; rows of weight 0 do not count."""
        return self.risk_sets.map.arrays.event_weight > 0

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
        return self.n_rows * self.risk_sets.map.arrays.event_weight

    def reweighted(self, factors: np.ndarray) -> Self:
        """Each case weight times a factor."""
        return replace(self, risk_sets=self.risk_sets.reweighted(torch.from_numpy(self.weights * factors)))

    def point(self, scores: np.ndarray) -> CoxPoint:
        return cox_point(self.risk_sets.map.arrays, scores)


@dataclass(frozen=True)
class Problem:
    """What every solver needs, on the host."""

    bins: np.ndarray  # (p, n)
    n_bins: np.ndarray  # (p,)
    penalty_weights: np.ndarray  # (p, n_cuts)
    terms: np.ndarray  # (q, n) unpenalised linear terms, of about unit scale
    sample: Sample

    @classmethod
    def unpenalised(cls, bins: np.ndarray, n_bins: np.ndarray, n_cuts: int, terms: np.ndarray, sample: Sample) -> Self:
        return cls(bins, n_bins, np.zeros((len(bins), n_cuts)), terms, sample)

    @property
    def n_cuts(self) -> int:
        return self.penalty_weights.shape[1]

    @cached_property
    def design(self) -> Design:
        return Design(self.bins, self.n_cuts, np.ascontiguousarray(self.terms), self.sample.risk_sets.map.arrays)

    @property
    def is_edge(self) -> np.ndarray:
        """``(p, n_cuts)``, False for padding."""
        return np.arange(1, self.n_cuts + 1) < self.n_bins[:, None]

    def reweighted(self, factors: np.ndarray) -> Self:
        """A fold or a subsample."""
        return replace(self, sample=self.sample.reweighted(factors))

    def with_terms(self, more: np.ndarray) -> Self:
        return replace(self, terms=np.concatenate([self.terms, more]))

    def restricted(self, features: np.ndarray) -> Self:
        """The problem on some sorted features alone, numbered from 0; ``widened`` takes its fits back."""
        if len(features) == len(self.bins):
            return self
        weights = self.penalty_weights[features]
        return replace(self, bins=self.bins[features], n_bins=self.n_bins[features], penalty_weights=weights)

    def widened(self, steps: Steps, features: np.ndarray) -> Steps:
        return steps._replace(jumps=features[steps.jumps // self.n_cuts] * self.n_cuts + steps.jumps % self.n_cuts)

    def by_bin(self, values: np.ndarray) -> np.ndarray:
        """``(p, n_cuts + 1)`` sums of ``(n,)`` values over each bin."""
        return by_bin(self.bins, values, self.n_cuts + 1)

    def scores(self, steps: Steps) -> np.ndarray:
        """``(n,)`` log-risks, up to a constant."""
        return scores_of(self.design, steps.jumps, steps.x)

    def objective(self, steps: Steps, gamma: float) -> float:
        penalty = float(self.penalty_weights.ravel()[steps.jumps] @ abs(steps.sizes))
        return self.sample.point(self.scores(steps)).loss + gamma * penalty

    def residual(self, steps: Steps, gamma: float, features: np.ndarray) -> float:
        """The worst violation of the optimality test, among the jumps of sorted ``features``."""
        sums = jump_sums(self.bins, self.sample.point(self.scores(steps)).gradient, self.n_cuts, features)
        return survey(sums, features, self.penalty_weights, self.n_bins, steps.jumps, steps.sizes, gamma, 0.0)[0]

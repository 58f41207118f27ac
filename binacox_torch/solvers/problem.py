"""A binned cohort as a Cox regression on jumps, and a fit as a short list of them."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
import torch
from torch import Tensor

from ..kernels.hessian import jump_hessian
from ..kernels.histogram import histogram, jump_sums, steepest_jumps
from ..kernels.lookup import sum_jumps
from ..kernels.quadratic import survey
from ..kernels.risk import CoxPoint, cox_point, curvature
from ..kernels.runtime import settle
from ..nn.bins import Binning
from ..nn.risk_table import RiskTable


class Steps(NamedTuple):
    """A sparse fit. A jump is numbered ``feature * n_cuts + edge``."""

    jumps: np.ndarray
    sizes: np.ndarray
    slopes: np.ndarray  # of the linear covariates

    def table(self, p: int, n_cuts: int) -> np.ndarray:
        """The ``(p, n_cuts + 1)`` bin weights, with each feature's first bin at 0."""
        table = np.zeros((p, n_cuts + 1))
        np.add.at(table, (self.jumps // n_cuts, self.jumps % n_cuts + 1), self.sizes)
        return table.cumsum(1)


@dataclass(frozen=True)
class Problem:
    """What every solver needs. All that has a row for each subject stays on the device; the rest is on the host."""

    bins: Tensor  # (p, n)
    n_bins: np.ndarray  # (p,)
    penalty_weights: np.ndarray  # (p, n_cuts)
    inverse_weights: Tensor  # (p, n_cuts), 0 for padding and for unpenalised jumps
    risk_sets: RiskTable
    covariates: Tensor  # (n, q) unpenalised linear terms, standardised

    @classmethod
    def of(cls, binning: Binning, bins: Tensor, risk_sets: RiskTable, covariates: Tensor) -> Self:
        weights = binning.penalty_weights
        inverse = torch.where(weights > 0, 1 / weights, 0.0)
        return cls(bins, binning.n_bins.cpu().numpy(), weights.cpu().numpy(), inverse, risk_sets, covariates)

    @property
    def n_cuts(self) -> int:
        return self.penalty_weights.shape[1]

    @property
    def n_covariates(self) -> int:
        return self.covariates.shape[1]

    @cached_property
    def case_weights(self) -> np.ndarray:
        return self.risk_sets.map.weight.cpu().numpy()

    @cached_property
    def total_weight(self) -> float:
        return float(self.case_weights.sum())

    @cached_property
    def is_event(self) -> np.ndarray:
        """``(n,)``; rows of weight 0 do not count."""
        return (self.risk_sets.map.event_weight > 0).cpu().numpy()

    @cached_property
    def is_edge(self) -> np.ndarray:
        """``(p, n_cuts)``, False for padding."""
        return np.arange(1, self.n_cuts + 1) < self.n_bins[:, None]

    def reweighted(self, factors: np.ndarray) -> Self:
        """A fold or a resample: each case weight times a factor."""
        return replace(self, risk_sets=self.risk_sets.reweighted(self.on_device(self.case_weights * factors)))

    def with_effective_weights(self) -> Self:
        """Weights scaled to Kish's effective number of rows, so that large ones cannot inflate a test."""
        weights = self.case_weights
        return self.reweighted(np.full(len(weights), weights.sum() / (weights @ weights)))

    def restricted(self, features: np.ndarray) -> Self:
        """The problem on some features alone, numbered from 0; :meth:`widened` takes its fits back."""
        index = self.on_device(features)
        return replace(
            self,
            bins=self.bins.index_select(0, index),
            n_bins=self.n_bins[features],
            penalty_weights=self.penalty_weights[features],
            inverse_weights=self.inverse_weights.index_select(0, index),
        )

    def widened(self, steps: Steps, features: np.ndarray) -> Steps:
        return steps._replace(jumps=features[steps.jumps // self.n_cuts] * self.n_cuts + steps.jumps % self.n_cuts)

    def by_bin(self, values: Tensor) -> np.ndarray:
        """``(p, n_cuts + 1)`` sums of ``(n,)`` values over each bin."""
        return histogram(self.bins, values, self.n_cuts + 1).cpu().numpy()

    def on_device(self, array: np.ndarray) -> Tensor:
        return torch.from_numpy(array).to(self.bins.device)

    def scores(self, steps: Steps) -> Tensor:
        """``(n,)`` log-risks, up to a constant."""
        scores = sum_jumps(self.bins, steps.jumps, steps.sizes, self.n_cuts)
        return scores + self.covariates @ self.on_device(steps.slopes) if self.n_covariates else scores

    def point(self, scores: Tensor) -> CoxPoint:
        point = cox_point(self.risk_sets.map, scores)
        settle(scores)
        return point

    def jump_sums(self, values: Tensor, features: np.ndarray) -> np.ndarray:
        """``(k, n_cuts)`` sums of ``(n,)`` values over the rows above each edge of ``k`` features."""
        return jump_sums(self.bins, values, self.n_cuts, features)

    def sums_at(self, values: Tensor, jumps: np.ndarray) -> np.ndarray:
        """``(m,)`` sums of ``(n,)`` values over the rows above each of ``m`` jumps."""
        features, row = np.unique(jumps // self.n_cuts, return_inverse=True)
        return self.jump_sums(values, features)[row, jumps % self.n_cuts] if len(jumps) else np.zeros(0)

    def covariate_sums(self, values: Tensor) -> np.ndarray:
        return (values @ self.covariates).cpu().numpy() if self.n_covariates else np.zeros(0)

    def steepest(self, point: CoxPoint) -> np.ndarray:
        """``(p,)``: for each feature, the gamma under which this gradient would open a jump."""
        return steepest_jumps(self.bins, point.gradient, self.inverse_weights)

    def objective(self, steps: Steps, gamma: float) -> float:
        penalty = float(self.penalty_weights.ravel()[steps.jumps] @ abs(steps.sizes))
        return self.point(self.scores(steps)).loss + gamma * penalty

    def residual(self, steps: Steps, gamma: float, features: np.ndarray) -> float:
        """The worst violation of the optimality test, among the jumps of sorted ``features``."""
        sums = self.jump_sums(self.point(self.scores(steps)).gradient, features)
        return survey(sums, features, self.penalty_weights, self.n_bins, steps.jumps, steps.sizes, gamma, 0.0)[0]

    def hessian(self, point: CoxPoint, jumps: np.ndarray) -> np.ndarray:
        """The Hessian in the covariates' slopes and then these jumps."""
        block = jump_hessian(self.bins, self.n_cuts, self.risk_sets.map, point, jumps)
        if not self.n_covariates:
            return block
        bent = curvature(self.risk_sets.map, point, self.covariates)
        side = np.stack([self.sums_at(bent[:, k], jumps) for k in range(self.n_covariates)])
        return np.block([[(self.covariates.T @ bent).cpu().numpy(), side], [side.T, block]])

    def hessian_columns(self, point: CoxPoint, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """The Hessian between the covariates and then the jumps in ``rows``, and the jumps in ``columns``."""
        block = jump_hessian(self.bins, self.n_cuts, self.risk_sets.map, point, rows, columns)
        if not self.n_covariates:
            return block
        bent = curvature(self.risk_sets.map, point, self.covariates)
        return np.vstack([*(self.sums_at(bent[:, k], columns) for k in range(self.n_covariates)), block])

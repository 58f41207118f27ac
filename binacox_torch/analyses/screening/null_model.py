"""The Cox model of the covariates alone, and batches of models near it."""

from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from ...constants import LOOSE_ERROR
from ...core.kernels.risk_tensors import RiskSums
from ...core.problem import Problem, Steps
from ...core.refit import refit

_TINY = 1e-300
_LOG2_E = 1.4426950408889634


class NullModel:
    """Its terms are turned so that their information is the identity. Likelihoods are on the scale of the loss."""

    def __init__(self, problem: Problem, device: torch.device) -> None:
        self.problem = problem
        self.device = device
        self.sets = sets = problem.design.sets
        self.fit = refit(problem, Steps.none(len(problem.terms)))
        self.sums = RiskSums(sets, device)
        variances, axes = np.linalg.eigh(self.fit.covariance)
        kept = variances < LOOSE_ERROR**2  # the others belong to rows with no event and next to no risk
        turning = (axes[:, kept] * np.sqrt(variances[kept].clip(0) * problem.sample.n_rows)).T
        self.terms = product(self.tensor(turning).float(), self.tensor(problem.terms).float())  # (q, n)
        self.event_rows = self.tensor(sets.term_row)
        self.event_weight = self.tensor(sets.event_weight[sets.term_row, None])
        self.term_weight = self.tensor(sets.term_weight[:, None])
        self.risk = self.tensor(self.fit.point.risk[:, None] / self.fit.point.risk.mean()).float()
        self.terms_at_events = self.terms.index_select(1, self.event_rows)
        self.point = Points(self, torch.zeros_like(self.risk), None)

    def tensor(self, array: np.ndarray) -> Tensor:
        return torch.from_numpy(array).to(self.device)


class Points:
    """``k`` models, whose ``(n, k)`` log-risks are ``shifts`` from the null model's, each on its ``known`` rows."""

    def __init__(self, null: NullModel, shifts: Tensor, known: Tensor | None) -> None:
        self._null = null
        self.risk = (shifts * _LOG2_E).exp2_().mul_(null.risk)  # several times faster than exp on some processors
        self.term_weight = null.term_weight
        self.event_weight = null.event_weight
        if known is not None:
            self.risk *= known
            at_events = known.index_select(0, null.event_rows)
            self.term_weight = self.term_weight * at_events
            self.event_weight = self.event_weight * at_events
        self.totals = null.sums.to_terms(self.risk).clamp_(min=_TINY)
        self.hazard = self.term_weight / self.totals
        self.expected = null.sums.to_rows(self.hazard).mul_(self.risk)
        self.loss = (self.term_weight * self.totals.log()).sum(0) - self.at_events(shifts)

    def at_events(self, columns: Tensor) -> Tensor:
        """``(k,)`` weighted sums over the events."""
        return (self.event_weight * columns.index_select(0, self._null.event_rows)).sum(0)

    @cached_property
    def share(self) -> Tensor:
        """``(k,)`` of all events, and so roughly of the terms' information."""
        return (self.term_weight.sum(0) / self._null.term_weight.sum()).clamp(min=1e-9)

    @cached_property
    def gradient(self) -> Tensor:
        """``(q, k)``, in the terms."""
        null = self._null
        return product(null.terms, self.expected) - product(null.terms_at_events, self.event_weight.float())

    def means(self, columns: Tensor) -> Tensor:
        """``(m, k)``, over each event's risk set."""
        return self._null.sums.to_terms(self.risk * columns) / self.totals

    def bent(self, columns: Tensor, means: Tensor) -> Tensor:
        """``(n, k)``: the Hessian in the log-risks, times columns with these ``means``."""
        return self._null.sums.to_rows(-self.hazard * means).mul_(self.risk).addcmul_(self.expected, columns)


def product(left: Tensor, right: Tensor) -> Tensor:
    """Torch's BLAS runs at half speed on AMD's processors, and NumPy's does not."""
    return torch.from_numpy(left.numpy() @ right.numpy()) if left.is_cpu else left @ right

"""The Cox model of the covariates alone, and batches of models near it."""

import numpy as np
import torch
from torch import Tensor

from ...constants import LOOSE_ERROR
from ...core.batch import CoxBatch, Points, product
from ...core.problem import Problem
from ...core.refit import Refit


class NullModel(CoxBatch):
    """Its terms are turned so that their information is the identity. Likelihoods are on the scale of the loss."""

    def __init__(self, problem: Problem, device: torch.device) -> None:
        self.problem = problem
        self.fit = Refit(problem)
        super().__init__(problem.sample.sets, self.fit.point.risk, device)
        variances, axes = np.linalg.eigh(self.fit.covariance)
        kept = variances < LOOSE_ERROR**2  # the others belong to rows with no event and next to no risk
        turning = (axes[:, kept] * np.sqrt(variances[kept].clip(0) * problem.sample.n_rows)).T
        self.terms = product(self.tensor(turning).float(), self.tensor(problem.terms).float())  # (q, n)
        self._terms_at_events = self.terms.index_select(1, self.event_rows)
        self.point = Points(self, torch.zeros_like(self.risk), None)

    def share(self, points: Points) -> Tensor:
        """``(k,)`` of all events that each model has, and so roughly of the terms' information."""
        return (points.term_weight.sum(0) / self.term_weight.sum()).clamp(min=1e-9)

    def gradient(self, points: Points) -> Tensor:
        """``(q, k)``, in the terms."""
        return product(self.terms, points.expected) - product(self._terms_at_events, points.event_weight.float())

    def spread(self, move: Tensor) -> Tensor:
        """``(k,)``: the standard deviation, within risk sets, of what a ``(q, k)`` move adds to the log-risks."""
        return (move.square().sum(0) / self.term_weight.sum()).sqrt()

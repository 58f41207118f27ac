"""The loss of ``k`` Cox models of one outcome at once, in tensors. Tables by row are float32, and by event float64."""

import numpy as np
import torch
from torch import Tensor

from .kernels.likelihood import RiskArrays
from .kernels.risk_tensors import RiskSums

_TINY = 1e-300
_LOG2_E = 1.4426950408889634


class CoxBatch:
    """What the models share: the risk sets, and the ``(n,)`` ``risk`` of each row where its score is 0."""

    def __init__(self, sets: RiskArrays, risk: np.ndarray, device: torch.device) -> None:
        self.sets = sets
        self.device = device
        self.sums = RiskSums(sets, device)
        self.event_rows = self.tensor(sets.term_row)
        self.event_weight = self.tensor(sets.event_weight[sets.term_row, None])
        self.term_weight = self.tensor(sets.term_weight[:, None])
        self.risk = self.tensor(risk[:, None] / risk.mean()).float()

    def tensor(self, array: np.ndarray) -> Tensor:
        return torch.from_numpy(array).to(self.device)


class Points:
    """The models at ``(n, k)`` scores, each on the rows where ``known`` is 1. Tied events keep their Efron's shares."""

    def __init__(self, batch: CoxBatch, scores: Tensor, known: Tensor | None) -> None:
        self._batch = batch
        self.risk = (scores * _LOG2_E).exp2_().mul_(batch.risk)  # several times faster than exp on some processors
        self.term_weight = batch.term_weight
        self.event_weight = batch.event_weight
        if known is not None:
            self.risk *= known
            at_events = known.index_select(0, batch.event_rows)
            self.term_weight = self.term_weight * at_events
            self.event_weight = self.event_weight * at_events
        self.totals = batch.sums.to_terms(self.risk).clamp_(min=_TINY)
        self.hazard = self.term_weight / self.totals
        self.expected = batch.sums.to_rows(self.hazard).mul_(self.risk)
        self.loss = (self.term_weight * self.totals.log()).sum(0) - self.at_events(scores)

    def at_events(self, columns: Tensor) -> Tensor:
        """``(k,)`` weighted sums over the events."""
        return (self.event_weight * columns.index_select(0, self._batch.event_rows)).sum(0)

    def gradient(self) -> Tensor:
        """``(n, k)``, in the scores."""
        observed = self.event_weight.float().expand_as(self.totals)
        return self.expected.index_add(0, self._batch.event_rows, observed, alpha=-1)

    def means(self, columns: Tensor) -> Tensor:
        """``(m, k)``, over each event's risk set."""
        return self._batch.sums.to_terms(self.risk * columns) / self.totals

    def hessian_times(self, columns: Tensor, means: Tensor) -> Tensor:
        """``(n, k)``: the Hessian in the scores, times columns with these ``means``."""
        return self._batch.sums.to_rows(-self.hazard * means).mul_(self.risk).addcmul_(self.expected, columns)


def product(left: Tensor, right: Tensor) -> Tensor:
    """Torch's BLAS runs at half speed on AMD's processors, and NumPy's does not."""
    return torch.from_numpy(left.numpy() @ right.numpy()) if left.is_cpu else left @ right

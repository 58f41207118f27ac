"""Risk sets that are sorted once, for a training loop."""

import copy
from typing import Self

import torch
from torch import Tensor

from ... import defaults
from ...choices import Ties
from ...core.matrix import Array
from ...core.risk_table import RiskTable
from ...moved import under_released_path


@under_released_path
class RiskSets:
    """A cohort's outcomes, checked and sorted once, for a loop that takes ``cox_loss`` of the same rows many times.

    An event's risk set is the rows still followed at its time. The arguments are those of ``cox_loss``, each of shape
    ``(n,)``. It lives on the device of ``time``.

    Examples:
        >>> risk_sets = RiskSets(torch.tensor([1.0, 2.0]), torch.tensor([1, 0]))
        >>> risk_sets.loss(torch.zeros(2))
        tensor(0.3466)
    """

    def __init__(
        self,
        time: Array,
        event: Array,
        *,
        ties: Ties = defaults.TIES,
        weights: Array | None = None,
        strata: Array | None = None,
        entry: Array | None = None,
    ) -> None:
        self._table = RiskTable.of(time, event, ties=ties, weights=weights, strata=strata, entry=entry)

    def __len__(self) -> int:
        return len(self._table)

    def loss(self, log_risk: Tensor) -> Tensor:
        """The scalar ``cox_loss`` of ``(n,)`` log-risks."""
        return self._table.loss(log_risk)

    def to(self, device: torch.device | str) -> Self:
        """The same risk sets on another device."""
        moved = copy.copy(self)
        moved._table = self._table.to(device)
        return moved

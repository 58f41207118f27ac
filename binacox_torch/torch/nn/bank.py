"""Risk sets that are pooled across small batches."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from ... import defaults
from ...choices import Ties
from ...core.matrix import Array
from ...core.risk_table import RiskTable, vector
from ...errors import InputError
from ...moved import under_released_path

BANK_SIZE = 256  # rows, which in most cohorts hold some dozens of events


@under_released_path
class ScoreBank:
    """The Cox loss for small batches, down to one row: each batch is compared with the recent rows too.

    The loss ranks each event against the rows that outlive it, and a small batch has few of those. A bank keeps the
    scores and outcomes of earlier batches, as a memory bank does in contrastive learning. A batch's gradient then
    estimates the full batch's, so ``gamma`` keeps its meaning.

    Old scores carry no gradient, and lag behind the model: let the learning rate decay. Use a bank for training rows
    only, and a new one for each model.

    Args:
        size: how many earlier rows are kept. It should span some dozens of events in each stratum.
        ties: as for ``cox_loss``.

    Examples:
        >>> bank = ScoreBank()
        >>> first = bank.loss(torch.zeros(1), [2.0], [0])
        >>> bank.loss(torch.zeros(1), [1.0], [1])
        tensor(0.3466)
    """

    def __init__(self, size: int = BANK_SIZE, *, ties: Ties = defaults.TIES) -> None:
        if not isinstance(size, int) or size < 1:
            raise InputError(f"size is {size!r}; use a whole number of rows, such as {BANK_SIZE}.")
        self.size = size
        self.ties = ties
        self._rows: dict[str, Tensor] = {}

    def loss(
        self,
        log_risk: Tensor,
        time: Array,
        event: Array,
        *,
        weights: Array | None = None,
        strata: Array | None = None,
        entry: Array | None = None,
    ) -> Tensor:
        """The scalar loss of this batch and the kept rows, which the batch then joins.

        The arguments are those of ``cox_loss``, each ``(n,)``. Give the same ones in every call, and strata as numbers.
        """
        if strata is not None and not isinstance(strata, Tensor) and np.asarray(strata).dtype.kind not in "biuf":
            raise InputError("A bank needs strata as numbers, which mean the same in every batch.")
        scores = vector("log_risk", log_risk, None)
        given = {"time": time, "event": event, "weights": weights, "strata": strata, "entry": entry}
        rows = {name: vector(name, column, scores) for name, column in given.items() if column is not None}
        rows["log_risk"] = log_risk
        if self._rows and self._rows.keys() != rows.keys():
            raise InputError(f"This batch has {sorted(rows)}, and earlier ones {sorted(self._rows)}. Give the same.")
        if self._rows:
            rows = {name: torch.cat([new, self._rows[name].to(new.device)]) for name, new in rows.items()}
        outcomes = {name: column for name, column in rows.items() if name != "log_risk"}
        loss = RiskTable.of(**outcomes, ties=self.ties).loss(rows["log_risk"])
        if loss.isfinite():  # one overflow must not spoil the batches after it
            self._rows = {name: column.detach()[: self.size].clone() for name, column in rows.items()}
        # Only the batch's share of the rows has a gradient, so it stands for them all.
        return loss.detach() + (loss - loss.detach()) * (len(rows["time"]) / len(scores))

    def state_dict(self) -> dict[str, Any]:
        """The kept rows, for a checkpoint."""
        return dict(self._rows)

    def load_state_dict(self, state: dict[str, Any]) -> None:
        """Take the rows of a ``state_dict``. An empty dict empties the bank."""
        self._rows = dict(state)

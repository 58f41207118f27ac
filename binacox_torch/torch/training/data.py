"""A cohort as Lightning batches."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ... import defaults
from ...choices import Ties
from ...core.binning import as_tensor
from ...core.matrix import Array
from ...core.risk_table import RiskTable, stratum_codes
from ...errors import InputError
from ..nn.loss import TINY_BATCH
from .bags import Input, arguments_of, take
from .packages import LightningDataModule


class Outcomes:
    """The outcomes of a batch, over all ranks. Lightning does not look inside, so it never narrows the times."""

    def __init__(self, columns: dict[str, Tensor], ties: Ties) -> None:
        self.columns = columns
        self.ties = ties

    @cached_property
    def risk_sets(self) -> RiskTable:
        return RiskTable.of(**self.columns, ties=self.ties)

    def to(self, device: torch.device, **_: Any) -> "Outcomes":
        if self.columns["time"].device == device:
            return self
        return Outcomes({name: column.to(device) for name, column in self.columns.items()}, self.ties)


class SurvivalDataModule(LightningDataModule):
    """A Lightning data module for ``LitBinacox``: one full batch, or mini-batches that share the events evenly.

    Under DDP each rank gets a share of every batch's inputs, and all of its outcomes.

    Args:
        inputs: an ``(n, ...)`` tensor, or several, which become the model's positional arguments. Among several, a
            list or Dataset of ``n`` tensors holds bags of any length: the model gets a list of each batch's, read then.
        time: ``(n,)`` times of the event or of censoring.
        event: ``(n,)``, 1 for an event and 0 for censoring.
        ties: as for ``cox_loss``.
        weights: ``(n,)`` case weights.
        strata: ``(n,)`` labels; rows are compared only within their stratum.
        entry: ``(n,)`` times of delayed entry.
        batch_size: rows in a batch over all ranks, and at least one for each. From 8 up, it grows if the events are
            fewer than the batches. None is the exact full batch.
        validation: held-out rows, as another of these modules. ``trainer.validate`` takes them, or without them this
            module's own rows; ``trainer.test`` and ``trainer.predict`` take its own rows, in order.
        random_state: the seed of the shuffling.

    Examples:
        >>> X, time, event = torch.randn(100, 3), torch.rand(100), torch.ones(100)
        >>> data = SurvivalDataModule(X, time, event, batch_size=32)
        >>> len(data.train_dataloader())
        4
    """

    def __init__(
        self,
        inputs: Input | Sequence[Input],
        time: Array,
        event: Array,
        *,
        ties: Ties = defaults.TIES,
        weights: Array | None = None,
        strata: Array | None = None,
        entry: Array | None = None,
        batch_size: int | None = None,
        validation: "SurvivalDataModule | None" = None,
        random_state: int = defaults.SEED,
    ) -> None:
        super().__init__()
        strata = None if strata is None else stratum_codes(strata)
        given = {"time": time, "event": event, "weights": weights, "strata": strata, "entry": entry}
        outcomes = Outcomes({name: as_tensor(column) for name, column in given.items() if column is not None}, ties)
        arguments = arguments_of(inputs, len(outcomes.risk_sets))
        if batch_size is not None and batch_size < 1:
            raise InputError(f"batch_size is {batch_size}; use 1 or more, or None for the full batch.")
        self.batch_size = batch_size
        self._validation = validation
        self._seed = random_state
        self._rows = _Rows(arguments, outcomes)
        self._resident: tuple[Any, Any] = None, None

    def train_dataloader(self) -> Any:
        if self.batch_size is None:
            return _InOrder(tuple, [self._rows.batch(None, self.trainer)])  # made once, so that it stays resident
        count = self._count(self._rows, self.batch_size)
        if self.batch_size >= TINY_BATCH:
            count = max(1, min(count, self._rows.is_event.sum()))
        return _MiniBatches(self._rows, count, self._seed, self.trainer)

    def val_dataloader(self) -> Any:
        if self._validation is not None:
            return self._in_order(self._validation._rows, self._validation.batch_size or self.batch_size)
        return self.test_dataloader() if self.trainer is not None and self.trainer.state.fn == "validate" else []

    def test_dataloader(self) -> Any:
        return self._in_order(self._rows, self.batch_size)

    def predict_dataloader(self) -> Any:
        return self.test_dataloader()

    def _in_order(self, rows: "_Rows", size: int | None) -> "_InOrder":
        parts = [None] if size is None else np.array_split(np.arange(len(rows)), self._count(rows, size))
        return _InOrder(partial(rows.batch, trainer=self.trainer), parts)

    def _count(self, rows: "_Rows", size: int) -> int:
        """How many batches there are, such that no rank is left without a row."""
        world_size = 1 if self.trainer is None else self.trainer.world_size
        return max(1, min(math.ceil(len(rows) / size), len(rows) // world_size))

    def transfer_batch_to_device(self, batch: Any, device: torch.device, dataloader_idx: int) -> Any:
        if self.batch_size is not None or self.trainer is None or not self.trainer.training:
            return super().transfer_batch_to_device(batch, device, dataloader_idx)
        if self._resident[0] is not batch[-1]:  # a full batch crosses to the device once
            self._resident = batch[-1], super().transfer_batch_to_device(batch, device, dataloader_idx)
        return self._resident[1]

    def teardown(self, stage: str) -> None:
        self._resident = None, None


class _Rows:
    """A cohort's inputs and outcomes, from which batches are cut."""

    def __init__(self, inputs: tuple[Input, ...], outcomes: Outcomes) -> None:
        self.inputs = inputs
        self.outcomes = outcomes
        self.is_event = (outcomes.risk_sets.map.event_weight > 0).cpu().numpy()

    def __len__(self) -> int:
        return len(self.is_event)

    def batch(self, rows: np.ndarray | None, trainer: Any) -> tuple[Any, ...]:
        rank, world_size = (0, 1) if trainer is None else (trainer.global_rank, trainer.world_size)
        if rows is None and world_size == 1 and all(isinstance(argument, Tensor) for argument in self.inputs):
            return *self.inputs, self.outcomes
        rows = np.arange(len(self.is_event)) if rows is None else rows
        columns = {name: take(column, rows) for name, column in self.outcomes.columns.items()}
        share = np.array_split(rows, world_size)[rank]
        return *(take(argument, share) for argument in self.inputs), Outcomes(columns, self.outcomes.ties)


class _InOrder:
    """A batch for each part, made when its turn comes."""

    def __init__(self, batch_of: Callable[[Any], tuple[Any, ...]], parts: Sequence[Any]) -> None:
        self.batch_of = batch_of
        self.parts = parts

    def __len__(self) -> int:
        return len(self.parts)

    def __iter__(self) -> Iterator[tuple[Any, ...]]:
        return map(self.batch_of, self.parts)


class _MiniBatches:
    """Each epoch deals the shuffled events in turn, then the other rows. Ranks and resumed runs deal alike."""

    def __init__(self, rows: _Rows, count: int, seed: int, trainer: Any) -> None:
        self.rows = rows
        self.count = int(count)
        self.seed = seed
        self.trainer = trainer
        self.sampler = self
        self.epoch = 0 if trainer is None else trainer.current_epoch

    def set_epoch(self, epoch: int) -> None:  # Lightning calls this on a loader's sampler
        self.epoch = epoch

    def __len__(self) -> int:
        return self.count

    def __iter__(self) -> Iterator[tuple[Any, ...]]:
        random = np.random.default_rng([self.seed, self.epoch])
        order = random.permutation(len(self.rows))
        order = order[np.argsort(~self.rows.is_event[order], kind="stable")]
        # Tiny batches differ in their events, and those with more must not all come first.
        is_tiny = len(order) < TINY_BATCH * self.count
        for k in random.permutation(self.count) if is_tiny else range(self.count):
            yield self.rows.batch(order[k :: self.count], self.trainer)

"""Cooling and refreshing the layers that follow a network."""

from typing import Any

import torch
from pytorch_lightning import LightningModule, Trainer
from torch import Tensor

from ...errors import InputError
from ..nn.layer import BinacoxLayer
from .packages import Callback

_MOST_ROWS = 100_000  # kept of a layer's inputs; quantiles need no more


class AnnealBins(Callback):
    """A Lightning callback for a ``BinacoxLayer`` that follows a network, and so has a ``temperature``.

    After each of the first epochs it moves the layer's edges to the quantiles of its recent inputs, and cools it. Then
    the bins are hard and stay put, so the network before the layer gets no more gradient through it.

    Args:
        epochs: how many epochs the cooling takes. Train for longer, so that the weights settle on the hard bins.

    Examples:
        >>> trainer = Trainer(max_epochs=40, callbacks=[AnnealBins(epochs=30)])
    """

    def __init__(self, epochs: int) -> None:
        if epochs < 1:
            raise InputError(f"epochs is {epochs}; use 1 or more.")
        self.epochs = epochs
        self._seen: dict[BinacoxLayer, list[Tensor]] = {}
        self._hooks: list[Any] = []

    def setup(self, trainer: Trainer, pl_module: LightningModule, stage: str) -> None:
        if trainer.world_size > 1 and not getattr(trainer.strategy, "_ddp_kwargs", {}).get("find_unused_parameters"):
            raise InputError(
                "Hard bins give the network before them no gradient, which DDP must be told to expect. Use "
                "strategy='ddp_find_unused_parameters_true'."
            )

    def on_train_epoch_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        soft = [module for module in pl_module.modules() if isinstance(module, BinacoxLayer) and module.temperature > 0]
        self._seen = {layer: [] for layer in soft}
        self._hooks = [layer.register_forward_pre_hook(self._record) for layer in soft]

    def on_train_batch_end(self, trainer: Trainer, pl_module: LightningModule, *_: Any) -> None:
        if not trainer.is_last_batch:  # the last batch ends before validation and checkpoints, which need the new edges
            return
        for layer, seen in self._seen.items():
            if seen:
                layer.refresh(torch.cat(seen))
            layer.anneal((trainer.current_epoch + 1) / self.epochs)
        self._unhook()

    def _unhook(self, *_: Any) -> None:
        for hook in self._hooks:
            hook.remove()
        self._seen = {}
        self._hooks = []

    on_train_end = on_exception = _unhook  # type: ignore[assignment]  # a run can stop in mid-epoch

    def _record(self, layer: Any, inputs: tuple[Tensor, ...]) -> None:
        if layer.training:
            seen = self._seen[layer]
            seen.append(inputs[0].detach().reshape(-1, layer.in_features))
            while sum(map(len, seen[1:])) >= _MOST_ROWS:
                del seen[0]

"""The best epoch of a network, which its checkpoints hold too."""

import copy
import pickle
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import torch
from pytorch_lightning import Callback, LightningModule, Trainer
from torch import Tensor, nn

from ...choices import Metric
from ...errors import InputError


class Keeper(Callback):
    """Keeps the weights of the best epoch, in memory and in every checkpoint."""

    def __init__(self, metric: Metric, seed: int, fingerprint: str, in_file_order: bool) -> None:
        self.metric = metric
        self.seed = seed
        self.fingerprint = fingerprint
        self.in_file_order = in_file_order
        self.weights: dict[str, Tensor] = {}
        self.metrics: dict[str, float] = {}
        self.epoch = 0
        self.has_stopped = False
        self.has_learnt = False  # whether any epoch ended with a finite score

    def consider(self, model: nn.Module, metrics: dict[str, float], epoch: int) -> None:
        if badness(metrics, self.metric) < (badness(self.metrics, self.metric) if self.metrics else torch.inf):
            self.weights = copy.deepcopy(model.state_dict())
            self.metrics = metrics
            self.epoch = epoch

    def on_train_epoch_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        torch.manual_seed(hash((self.seed, trainer.current_epoch, trainer.global_rank)))  # a resumed run drops alike

    def on_validation_end(self, trainer: Trainer, pl_module: Any) -> None:
        metrics = {name: float(trainer.callback_metrics[name]) for name in ("val_loss", "val_c_index")}
        if metrics["val_loss"] < torch.inf and not trainer.sanity_checking:
            self.consider(pl_module.model, metrics, trainer.current_epoch + 1)
            self.has_learnt = bool(self.weights)

    def on_save_checkpoint(self, trainer: Trainer, pl_module: LightningModule, checkpoint: dict[str, Any]) -> None:
        best = {"weights": self.weights, "metrics": self.metrics, "epoch": self.epoch}
        run = {"rows": self.fingerprint, "in_file_order": self.in_file_order}
        has_stopped = trainer.should_stop and trainer.current_epoch + 1 >= (trainer.min_epochs or 0)
        checkpoint["binacox_best"] = best | run | {"has_stopped": has_stopped}

    def resume(self, file: Path, model: nn.Module, gamma: float, group_sizes: list[int]) -> None:
        checkpoint, saved = _read(file)
        shapes = {f"model.{name}": tensor.shape for name, tensor in model.state_dict().items()}
        groups = checkpoint["optimizer_states"][0]["param_groups"]
        differences = {
            "other rows, columns, bags or folds": saved["rows"] != self.fingerprint,
            "another network": {name: tensor.shape for name, tensor in checkpoint["state_dict"].items()} != shapes,
            "other optimizer.groups": [len(group["params"]) for group in groups] != group_sizes,
            "another gamma": abs(checkpoint["hyper_parameters"]["gamma"] - gamma) > 1e-9 * gamma,
        }
        for difference, holds in differences.items():
            if holds:
                raise InputError(f"{file} is of a run with {difference}. Resume with its settings, or start anew.")
        self.weights = saved["weights"]
        self.metrics = saved["metrics"]
        self.epoch = saved["epoch"]
        self.has_stopped = saved["has_stopped"]
        self.has_learnt = bool(self.weights)


def is_in_file_order(file: Path) -> bool:
    """Whether a checkpoint's network reads its columns in the file's order, as all that do not say otherwise do."""
    return _read(file)[1].get("in_file_order", True)


def _read(file: Path) -> tuple[dict[str, Any], dict[str, Any]]:
    """A checkpoint, and the Keeper's part of it."""
    try:
        checkpoint = torch.load(file, "cpu", weights_only=True)
        return checkpoint, checkpoint["binacox_best"]
    except (pickle.UnpicklingError, RuntimeError, EOFError, OSError, KeyError):
        raise InputError(f"{file} is damaged, or not from binacox train. Delete it to train that anew.") from None


def badness(metrics: Mapping[str, float], metric: Metric) -> float:
    return metrics[metric] if metric == "val_loss" else -metrics[metric]

"""One network, trained under Lightning to its best epoch, with a checkpoint to resume from."""

import copy
import hashlib
import pickle
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import torch
from pytorch_lightning import Callback, LightningModule, Trainer
from pytorch_lightning.callbacks import ModelCheckpoint
from torch import Tensor, nn

from ..choices import Metric, Ties
from ..data.outcome import Outcome
from ..errors import InputError
from ..model.network import packed_members
from ..nn.layer import BinacoxLayer
from ..nn.placements import Adjusted
from ..training.data import SurvivalDataModule
from ..training.devices import count_processes, placed_on
from ..training.module import LitBinacox
from ..training.trainers import explained, make_trainer, quiet

_QUIET = {"log_every_n_steps": 1, "enable_model_summary": False, "enable_progress_bar": False}


class Sample(NamedTuple):
    inputs: tuple[Tensor, ...]  # the arguments of ``Adjusted``
    outcome: Outcome


class Learnt(NamedTuple):
    model: Adjusted  # on the CPU, at its best epoch
    gamma: float
    epoch: int  # from 1
    metrics: dict[str, float]  # of the validation rows, at that epoch


@dataclass(frozen=True)
class Learner:
    """How to train. Each network needs parts of its own, so these are functions that make them."""

    network: Callable[[Tensor, Tensor], nn.Module]
    optimizer: Callable[..., torch.optim.Optimizer]
    scheduler: Any  # as for LitBinacox
    callbacks: Callable[[], list[Callback]]
    logger: Callable[[str], Any]  # from the network's name
    batch_size: int | None
    metric: Metric
    ties: Ties
    device: torch.device
    trainer: Mapping[str, Any] = field(default_factory=dict)  # a Trainer's arguments, and ckpt_path

    def learn(self, name: str, train: Sample, validation: Sample, gamma: float, seed: int) -> Learnt:
        """Checkpoints go to the folder ``name`` of ``default_root_dir``, and come from that of ``ckpt_path``."""
        torch.manual_seed(seed)
        model = self._model(train)
        keeper = _Keeper(self.metric, seed, _fingerprint(train, validation))
        checkpoint = self._checkpoint(name)
        if checkpoint is not None:
            keeper.resume(checkpoint, model, gamma)
        if not keeper.has_stopped:
            module = LitBinacox(model, gamma, optimizer=self.optimizer, scheduler=self.scheduler)
            data = self._data(train, validation=self._data(validation), random_state=seed)
            with quiet(), explained():
                self._trainer(name, keeper).fit(module, data, ckpt_path=checkpoint)
        if not keeper.weights:
            raise InputError(
                "No epoch ended with a finite validation score. Lower optimizer.lr, and leave validation switched on."
            )
        model.cpu().float().load_state_dict(keeper.weights)
        model.zero_grad()
        return Learnt(model.eval(), gamma, keeper.epoch, keeper.metrics)

    @property
    def n_processes(self) -> int:
        return count_processes(self.trainer)

    def best(self, candidates: Sequence[Learnt]) -> Learnt:
        return min(candidates, key=lambda learnt: _badness(learnt.metrics, self.metric))

    def _model(self, train: Sample) -> Adjusted:
        features, inputs, covariates, _ = train.inputs
        network = self.network(features, inputs)
        if not isinstance(network, nn.Module) or not any(isinstance(part, BinacoxLayer) for part in network.modules()):
            raise InputError(
                "The network holds no BinacoxLayer. To put your module beside one, use network=mlp "
                "+network.encoder._target_=..."
            )
        model = Adjusted(network, covariates.shape[1]).eval()
        with torch.no_grad():  # gives lazy modules their shapes, and finds faults before the long part
            model(*(tensor[:2] for tensor in train.inputs))
        packed_members([model])
        return model.train()

    def _data(self, sample: Sample, **options: Any) -> SurvivalDataModule:
        outcome = {name: getattr(sample.outcome, name) for name in ("time", "event", "weights", "strata", "entry")}
        return SurvivalDataModule(sample.inputs, **outcome, ties=self.ties, batch_size=self.batch_size, **options)

    def _checkpoint(self, name: str) -> Path | None:
        if self.trainer.get("ckpt_path") is None:
            return None
        folder = Path(self.trainer["ckpt_path"]).expanduser()
        if not any(folder.glob("fold_*/last.ckpt")):
            raise InputError(
                f"{folder} holds no fold_*/last.ckpt. A run has several networks, so give the folder of them all, as "
                "in trainer.ckpt_path=run/training, or leave it out to start anew."
            )
        file = folder / name / "last.ckpt"
        return file if file.is_file() else None

    def _trainer(self, name: str, keeper: "_Keeper") -> Trainer:
        options = {**_QUIET, "num_sanity_val_steps": 0, **self.trainer, **placed_on(self.device, self.trainer)}
        options.pop("ckpt_path", None)
        strategy = options.get("strategy", "auto")
        if any(word in str(strategy) for word in ("spawn", "fork", "notebook")):
            raise InputError(f"trainer.strategy={strategy} would leave the best epoch in another process. Use ddp.")
        if self.n_processes > 1 and strategy in ("auto", "ddp"):  # hard bins give an encoder no gradient
            options["strategy"] = "ddp_find_unused_parameters_true"
        folder = Path(options.get("default_root_dir") or ".").expanduser() / name
        callbacks = [*self.callbacks(), keeper]
        if options.setdefault("enable_checkpointing", False):
            callbacks.append(ModelCheckpoint(folder, "last", enable_version_counter=False))
        return make_trainer(options | {"default_root_dir": folder, "callbacks": callbacks, "logger": self.logger(name)})


class _Keeper(Callback):
    """Keeps the weights of the best epoch, in memory and in every checkpoint."""

    def __init__(self, metric: Metric, seed: int, fingerprint: str) -> None:
        self.metric = metric
        self.seed = seed
        self.fingerprint = fingerprint
        self.weights: dict[str, Tensor] = {}
        self.metrics: dict[str, float] = {}
        self.epoch = 0
        self.has_stopped = False

    def on_train_epoch_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        torch.manual_seed(hash((self.seed, trainer.current_epoch, trainer.global_rank)))  # a resumed run drops alike

    def on_validation_end(self, trainer: Trainer, pl_module: Any) -> None:
        metrics = {name: float(trainer.callback_metrics[name]) for name in ("val_loss", "val_c_index")}
        best = _badness(self.metrics, self.metric) if self.metrics else torch.inf
        if _badness(metrics, self.metric) < best and metrics["val_loss"] < torch.inf and not trainer.sanity_checking:
            self.weights = copy.deepcopy(pl_module.model.state_dict())
            self.metrics = metrics
            self.epoch = trainer.current_epoch + 1

    def on_save_checkpoint(self, trainer: Trainer, pl_module: LightningModule, checkpoint: dict[str, Any]) -> None:
        best = {"weights": self.weights, "metrics": self.metrics, "epoch": self.epoch}
        has_stopped = trainer.should_stop and trainer.current_epoch + 1 >= (trainer.min_epochs or 0)
        checkpoint["binacox_best"] = best | {"rows": self.fingerprint, "has_stopped": has_stopped}

    def resume(self, file: Path, model: nn.Module, gamma: float) -> None:
        try:
            checkpoint = torch.load(file, "cpu", weights_only=True)
            saved = checkpoint["binacox_best"]
        except (pickle.UnpicklingError, RuntimeError, EOFError, OSError, KeyError):
            raise InputError(f"{file} is damaged, or not from binacox train. Delete it to train that anew.") from None
        shapes = {f"model.{name}": tensor.shape for name, tensor in model.state_dict().items()}
        differences = {
            "other rows, columns or folds": saved["rows"] != self.fingerprint,
            "another network": {name: tensor.shape for name, tensor in checkpoint["state_dict"].items()} != shapes,
            "another gamma": abs(checkpoint["hyper_parameters"]["gamma"] - gamma) > 1e-9 * gamma,
        }
        for difference, holds in differences.items():
            if holds:
                raise InputError(f"{file} is of a run with {difference}. Resume with its settings, or start anew.")
        self.weights = saved["weights"]
        self.metrics = saved["metrics"]
        self.epoch = saved["epoch"]
        self.has_stopped = saved["has_stopped"]


def _badness(metrics: Mapping[str, float], metric: Metric) -> float:
    return metrics[metric] if metric == "val_loss" else -metrics[metric]


def _fingerprint(*samples: Sample) -> str:
    """A network that had seen other rows would not score its fold out of sample."""
    digest = hashlib.sha256()
    for (features, inputs, _, start), outcome in samples:
        for array in (features.numpy(), inputs.numpy(), start.any().numpy(), outcome.time, outcome.event):
            digest.update(array.tobytes())
    return digest.hexdigest()

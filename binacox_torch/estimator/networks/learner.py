"""One network, trained under Lightning to its best epoch, with a checkpoint to resume from."""

import hashlib
from collections.abc import Callable, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch
from pytorch_lightning import Trainer
from pytorch_lightning.callbacks import ModelCheckpoint
from pytorch_lightning.plugins import TorchCheckpointIO
from torch import Tensor, nn

from ...analyses.evaluation.metrics import harrell_c
from ...choices import Metric, Ties
from ...data.atomic import replacing
from ...data.outcome import Outcome
from ...data.wording import listed
from ...errors import InputError
from ...model.batching import Scoring, evaluating, scores_of
from ...model.network import packed_members
from ...model.outcome import risk_sets_of
from ...torch.nn.layer import BinacoxLayer
from ...torch.nn.placements import Adjusted
from ...torch.training.bags import Input, Selection, take
from ...torch.training.data import SurvivalDataModule
from ...torch.training.devices import count_processes, placed_on
from ...torch.training.module import LitBinacox
from ...torch.training.trainers import explained, make_trainer, quiet, run_trainer
from .keeper import Keeper, badness, is_in_file_order
from .rates import PRETRAINED, Groups, grouped, pretrained_in, settings_by_weight

_QUIET = {"log_every_n_steps": 1, "enable_model_summary": False, "enable_progress_bar": False}


class Examples(NamedTuple):
    tensors: tuple[Tensor, ...]  # the features, inputs, covariates and start
    bags: tuple[Selection, ...]  # one, or none
    outcome: Outcome

    @property
    def inputs(self) -> tuple[Input, ...]:
        """The arguments of ``Adjusted``."""
        return *self.tensors, *self.bags


class Learnt(NamedTuple):
    model: Adjusted  # on the CPU, at its best epoch
    gamma: float
    epoch: int  # from 1; 0 is the network as it was built
    metrics: dict[str, float]  # of the validation rows, at that epoch


@dataclass
class Learner:
    """How to train. Each network needs parts of its own, so these are functions that make them."""

    network: Callable[..., nn.Module]  # from the features, the inputs and any bags
    optimizer: Callable[..., torch.optim.Optimizer]
    groups: Groups
    scheduler: Any  # as for LitBinacox
    trainer: Mapping[str, Any]  # a Trainer's arguments as the config has them, and ckpt_path
    objects: Callable[[str], dict[str, Any]]  # those that are objects, callbacks among them, from the network's name
    batch_size: int | None
    metric: Metric
    ties: Ties
    device: torch.device
    bags_checksum: int
    tell: Callable[[str], None]
    _pretrained: set[str] | None = field(default=None, init=False)

    def learn(self, name: str, train: Examples, validation: Examples, gamma: float, seed: int) -> Learnt:
        """Checkpoints go to the folder ``name`` of ``default_root_dir``, and come from that of ``ckpt_path``."""
        pretrained = self._find_pretrained(train)
        torch.manual_seed(seed)
        model = self._model(train)
        packed_members([model])  # a network that cannot be saved fails before the long part
        groups = self._groups(model, pretrained)
        keeper = Keeper(self.metric, seed, _fingerprint(self.bags_checksum, train, validation), self.in_file_order)
        checkpoint = self._checkpoints.get(name)
        if checkpoint is None:
            keeper.consider(model, self._untrained_metrics(model, validation), epoch=0)
        else:
            keeper.resume(checkpoint, model, gamma, [len(group["params"]) for group in groups])
        if not keeper.has_stopped:
            is_plain = [list(group) for group in groups] == [["params"]]  # then the checkpoint can name its optimizer
            optimizer = self.optimizer if is_plain else lambda _, gamma: self.optimizer(groups, gamma)
            module = LitBinacox(model, gamma, optimizer=optimizer, scheduler=self.scheduler)
            data = self._data(train, validation=self._data(validation), random_state=seed)
            with quiet(), explained():
                run_trainer(self._trainer(name, keeper), module, data, checkpoint)
        if not keeper.has_learnt:
            raise InputError(
                "No epoch ended with a finite validation score. Lower optimizer.lr, and leave validation switched on."
            )
        model.cpu().float().load_state_dict(keeper.weights)
        model.zero_grad()
        return Learnt(model.eval(), gamma, keeper.epoch, keeper.metrics)

    @property
    def scoring(self) -> Scoring:
        return Scoring(self.device, self.batch_size)

    @property
    def n_processes(self) -> int:
        return count_processes(self.trainer)

    @cached_property
    def in_file_order(self) -> bool:
        """Whether the run resumes networks that got their columns in the file's order, and not in the one named."""
        return any(is_in_file_order(file) for file in [*self._checkpoints.values()][:1])

    def best(self, candidates: Sequence[Learnt]) -> Learnt:
        return min(candidates, key=lambda learnt: badness(learnt.metrics, self.metric))

    def _model(self, train: Examples) -> Adjusted:
        features, inputs, covariates, _ = train.tensors
        network = self.network(features, inputs, *train.bags)
        if not isinstance(network, nn.Module) or not _holds_layer(network):
            raise InputError(
                "The network holds no BinacoxLayer. To put your module beside one, use network=mlp "
                "+network.encoder._target_=..."
            )
        model = Adjusted(network, covariates.shape[1])
        with evaluating(model):  # gives lazy modules their shapes, and finds faults before the long part
            scores_of(model, [take(argument, np.arange(2)) for argument in train.inputs])
        return model

    def _find_pretrained(self, train: Examples) -> set[str]:
        if self._pretrained is None:
            self._pretrained = pretrained_in(lambda: self._model(train).network) if PRETRAINED in self.groups else set()
            if self._pretrained:
                self.tell(
                    f"These weights do not depend on the seed, so they count as pretrained: "
                    f"{listed(sorted(self._pretrained), 3)}. See optimizer.groups for their learning rate."
                )
        return self._pretrained

    def _groups(self, model: Adjusted, pretrained: set[str]) -> list[dict[str, Any]]:
        """The optimizer's parameter groups. A rate of 0 freezes a part, and a frozen part keeps its statistics too."""
        weights = dict(model.network.named_parameters())
        settings = settings_by_weight(model.network, self.groups, pretrained)
        for name in [name for name, own in settings.items() if own.get("lr") == 0]:
            weights[name].requires_grad_(False)
        for part in model.modules():
            is_frozen = {weight.requires_grad for weight in part.parameters()} == {False}
            if is_frozen and not _holds_layer(part):  # eval() would harden a layer's bins
                part.eval()
        return grouped(model.parameters(), {weights[name]: own for name, own in settings.items()})

    def _untrained_metrics(self, model: Adjusted, validation: Examples) -> dict[str, float]:
        with evaluating(model):
            scores = scores_of(model.to(self.device), validation.inputs, self.batch_size)
        loss = risk_sets_of(validation.outcome, self.ties).loss(torch.from_numpy(scores))
        return {"val_loss": float(loss), "val_c_index": float(harrell_c(scores, validation.outcome))}

    def _data(self, sample: Examples, **options: Any) -> SurvivalDataModule:
        outcome = {name: getattr(sample.outcome, name) for name in ("time", "event", "weights", "strata", "entry")}
        return SurvivalDataModule(sample.inputs, **outcome, ties=self.ties, batch_size=self.batch_size, **options)

    @cached_property
    def _checkpoints(self) -> dict[str, Path]:
        """Those to resume from, by the network's name."""
        if self.trainer.get("ckpt_path") is None:
            return {}
        folder = Path(self.trainer["ckpt_path"]).expanduser()
        files = {file.parent.name: file for file in sorted(folder.glob("fold_*/last.ckpt"))}
        if not files:
            raise InputError(
                f"{folder} holds no fold_*/last.ckpt. A run has several networks, so give the folder of them all, as "
                "in trainer.ckpt_path=run/training, or leave it out to start anew."
            )
        return files

    def _trainer(self, name: str, keeper: Keeper) -> Trainer:
        options = {**_QUIET, "num_sanity_val_steps": 0, **self.trainer, **placed_on(self.device, self.trainer)}
        options.pop("ckpt_path", None)
        strategy = options.get("strategy", "auto")
        if any(word in str(strategy) for word in ("spawn", "fork", "notebook")):
            raise InputError(f"trainer.strategy={strategy} would leave the best epoch in another process. Use ddp.")
        if self.n_processes > 1 and strategy in ("auto", "ddp"):  # hard bins give an encoder no gradient
            options["strategy"] = "ddp_find_unused_parameters_true"
        folder = Path(options.get("default_root_dir") or ".").expanduser() / name
        objects = self.objects(name)
        callbacks = [*objects["callbacks"], keeper]
        if options.setdefault("enable_checkpointing", False):
            callbacks.append(ModelCheckpoint(folder, "last", enable_version_counter=False))
        trainer = make_trainer(options | objects | {"default_root_dir": folder, "callbacks": callbacks})
        if type(trainer.strategy.checkpoint_io) is TorchCheckpointIO:
            trainer.strategy.checkpoint_io = _WholeCheckpoints()
        return trainer


class _WholeCheckpoints(TorchCheckpointIO):
    """Lightning copies a checkpoint from the temporary disk over the last one, so a stop meanwhile would ruin both."""

    def save_checkpoint(self, checkpoint: dict[str, Any], path: Any, storage_options: Any = None) -> None:
        with nullcontext(path) if "://" in str(path) else replacing(path) as file:
            super().save_checkpoint(checkpoint, file, storage_options)


def _holds_layer(module: nn.Module) -> bool:
    return any(isinstance(part, BinacoxLayer) for part in module.modules())


def _fingerprint(bags_checksum: int, *samples: Examples) -> str:
    """A network that had seen other rows would not score its fold out of sample."""
    digest = hashlib.sha256()
    for (features, inputs, _, start), bags, outcome in samples:
        for array in (features.numpy(), inputs.numpy(), start.any().numpy(), outcome.time, outcome.event):
            digest.update(array.tobytes())
        digest.update(bags_checksum.to_bytes(4) * len(bags))
    return digest.hexdigest()

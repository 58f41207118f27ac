"""The Lightning module."""

import inspect
import io
import warnings
from collections.abc import Callable, Mapping
from typing import Any, Self

import pytorch_lightning
import torch
from lightning_fabric.utilities.cloud_io import get_filesystem
from torch import Tensor, nn
from torch.optim.lr_scheduler import OneCycleLR

from ...core.binning import jumps_of
from ...core.kernels.pairs import concordance
from ...errors import ConvergenceWarning, InputError
from ..nn import replicas
from ..nn.bank import BANK_SIZE, ScoreBank
from ..nn.layer import BinacoxLayer
from ..nn.loss import TINY_BATCH
from ..optim.blocks import BlockOptimizer
from ..optim.proximal_gradient import ProximalGradient
from .batches import Batch
from .data import Outcomes
from .packages import LightningModule
from .recipes import pack, unpack
from .refusals import refuse_unsound_steps, refuse_unsound_strategy

CHECKPOINT_FORMAT = 1
_POOLED_UP_TO = 32  # rows in a batch; a larger one has risk sets enough of its own


class LitBinacox(LightningModule):
    """A Lightning module that trains any model with a ``BinacoxLayer`` in it, on the penalised Cox loss.

    The Trainer may be that of ``lightning`` or of ``pytorch_lightning``. Batches come from ``SurvivalDataModule``,
    or from your own loader, with Breslow's ties: ``(*inputs, time, event)``, ``(*inputs, (time, event))``, or a dict of
    ``time``, ``event`` and the model's arguments, in which other keys such as ``case_id`` are passed over.

    It logs ``objective`` and ``jumps``; with ``ProximalGradient`` also ``residual``, and it stops when the
    optimality test holds. Validation logs ``val_c_index`` and ``val_loss`` over all a loader's rows at once, and a
    second loader's as ``val_loss/1``; testing logs ``test_c_index`` and ``test_loss``. Prediction returns log-risks.

    Args:
        model: maps a batch's inputs to ``(n,)`` log-risks. It is a ``BinacoxLayer``, or holds one or more.
        gamma: the strength of the penalty; more gives fewer jumps.
        optimizer: called as ``optimizer(parameters, gamma)``, such as ``functools.partial(ProximalAdam, lr=0.01)``.
            The default needs the full batch.
        scheduler: called as ``scheduler(optimizer)``, and stepped each epoch, on ``val_loss`` if it needs a metric.
            It may return Lightning's scheduler dict, or be one: ``{"scheduler": partial(...), "interval": "step"}``.
        bank_size: rows in the ``ScoreBank`` that pools risk sets across batches, or 0 for none. By default,
            batches of up to 32 rows are pooled with the last 256.

    Examples:
        >>> from pytorch_lightning import Trainer
        >>> from binacox_torch import SurvivalDataModule
        >>> X = torch.randn(200, 3, dtype=torch.float64)
        >>> module = LitBinacox(BinacoxLayer.from_data(X), gamma=0.05)
        >>> trainer = Trainer(max_epochs=500, logger=False, enable_checkpointing=False, enable_progress_bar=False,
        ...                   enable_model_summary=False)
        >>> trainer.fit(module, SurvivalDataModule(X, time=X[:, 0].exp(), event=torch.ones(200)))
    """

    def __init__(
        self,
        model: nn.Module,
        gamma: float,
        *,
        optimizer: Callable[..., torch.optim.Optimizer] = ProximalGradient,
        scheduler: Callable[[torch.optim.Optimizer], Any] | Mapping[str, Any] | None = None,
        bank_size: int | None = None,
    ) -> None:
        super().__init__()
        self.model = model
        self.save_hyperparameters({"gamma": float(gamma)})  # built-ins only, so checkpoints load with weights_only=True
        self._make_optimizer = optimizer
        self._make_scheduler = scheduler
        self._bank_size = bank_size
        self._bank = ScoreBank(bank_size or BANK_SIZE)
        self._is_pooled: bool | None = None  # the first batch decides
        self._recipe: dict[str, Tensor | None] = {}
        self._held_out: dict[int, list[tuple[Tensor, Outcomes]]] = {}
        if not self._layers:
            raise InputError("The model holds no BinacoxLayer. Pass a layer, or a module that contains one.")

    @classmethod
    def load_from_checkpoint(
        cls,
        checkpoint_path: Any,
        map_location: Any = None,
        hparams_file: Any = None,
        strict: bool | None = None,
        weights_only: bool | None = None,
        **kwargs: Any,
    ) -> Self:
        """The module with its model, optimizer and scheduler; any of them that you pass replaces the saved one.

        The arguments are Lightning's, and ``model=``, ``optimizer=`` and ``scheduler=``. Classes from outside torch and
        this package are rebuilt only with ``weights_only=False``, which runs their code.
        """
        trusted = weights_only is False
        if hasattr(checkpoint_path, "read"):
            content = checkpoint_path.read()
        else:
            content = get_filesystem(checkpoint_path).cat_file(str(checkpoint_path))
        recipe = torch.load(io.BytesIO(content), "cpu", weights_only=not trusted).get("binacox_recipe", {"model": None})
        accepted = inspect.signature(cls.__init__).parameters  # a subclass may build its own parts
        is_own_model = "model" in kwargs
        for name in recipe.keys() & accepted.keys() - kwargs.keys():
            try:
                kwargs[name] = unpack(name, recipe[name], trusted=trusted)
            except InputError as error:
                if name == "model" or (not is_own_model and recipe[name] is not None):
                    raise
                warnings.warn(f"{error} Without it, the module can predict but not resume.", stacklevel=2)
        load: Any = inspect.unwrap(pytorch_lightning.LightningModule.load_from_checkpoint)
        return load(cls, io.BytesIO(content), map_location, hparams_file, strict, weights_only=not trusted, **kwargs)

    @property
    def gamma(self) -> float:
        return self.hparams["gamma"]

    @property
    def _layers(self) -> list[BinacoxLayer]:
        return [module for module in self.model.modules() if isinstance(module, BinacoxLayer)]

    def forward(self, *inputs: Any, **named: Any) -> Tensor:
        """The model's ``(n,)`` log-risks."""
        return self.model(*inputs, **named)

    def setup(self, stage: str) -> None:
        refuse_unsound_strategy(self.trainer)

    def configure_optimizers(self) -> Any:
        optimizer = self._make_optimizer(self.parameters(), self.gamma)
        if not isinstance(optimizer, BlockOptimizer):
            raise InputError(f"{type(optimizer).__name__} applies no penalty. Use ProximalGradient or ProximalAdam.")
        if self._make_scheduler is None:
            return optimizer
        return {"optimizer": optimizer, "lr_scheduler": self._schedule(self._make_scheduler, optimizer)}

    def _schedule(self, given: Any, optimizer: torch.optim.Optimizer) -> dict[str, Any]:
        if isinstance(given, Mapping) and not callable(given.get("scheduler")):
            raise InputError("A scheduler dict needs the key 'scheduler', with a function of the optimizer.")
        made = {**given, "scheduler": given["scheduler"](optimizer)} if isinstance(given, Mapping) else given(optimizer)
        config = dict(made) if isinstance(made, Mapping) else {"scheduler": made}
        cycle = config["scheduler"]
        counts_steps = isinstance(cycle, OneCycleLR) and cycle.total_steps >= self.trainer.estimated_stepping_batches
        return {"monitor": "val_loss", "interval": "step" if counts_steps else "epoch", **config}

    def on_train_start(self) -> None:
        refuse_unsound_steps(self.trainer, self.model, self.trainer.optimizers[0])
        if self.trainer.global_step == 0:
            self._bank.load_state_dict({})
            self._is_pooled = None
        if self.trainer.world_size > 1:
            for layer in self._layers:
                replicas.join(layer, torch.distributed.group.WORLD)

    def training_step(self, batch: Any, batch_idx: int) -> Tensor:
        scores, outcomes = self._scores(batch)
        if self._is_pooled is None:
            self._is_pooled = self._should_pool(len(scores))
        if self._is_pooled:
            self._bank.ties = outcomes.ties
            loss = self._bank.loss(scores, **outcomes.columns)
        else:
            loss = outcomes.risk_sets.loss(scores)
        self._loss = loss.detach()
        # Lightning divides an epoch's short last group as it does a whole one, which would act as a larger gamma.
        whole = self.trainer.accumulate_grad_batches
        group = min(whole, self.trainer.num_training_batches - batch_idx // whole * whole)
        return loss if group == whole else loss * (whole / group)

    def _should_pool(self, rows: int) -> bool:
        if self.trainer.num_training_batches == 1:
            return False
        if self._bank_size == 0 and rows < TINY_BATCH:
            warnings.warn(
                f"Batches of {rows} have tiny risk sets: effects shrink, and one row teaches nothing. Leave out "
                "bank_size=0 to pool them.",
                stacklevel=1,
            )
        return rows <= _POOLED_UP_TO if self._bank_size is None else self._bank_size > 0

    def on_train_batch_end(self, outputs: Any, batch: Any, batch_idx: int) -> None:
        optimizer = self.trainer.optimizers[0]
        gammas = {parameter: group["gamma"] for group in optimizer.param_groups for parameter in group["params"]}
        objective = self._loss
        jumps = torch.zeros_like(self._loss)
        with torch.no_grad():
            for layer in self._layers:
                objective = objective + gammas.get(layer.weight, 0.0) * layer.penalty()
                jumps = jumps + jumps_of(layer.weight, layer.edges).any(2).sum()
        metrics = {"objective": objective, "jumps": jumps}
        if isinstance(optimizer, ProximalGradient):
            metrics["residual"] = torch.full_like(jumps, optimizer.residual)
            self.trainer.should_stop |= optimizer.converged and self.trainer.num_training_batches == 1
        self._log(metrics)

    def on_train_end(self) -> None:
        optimizer = self.trainer.optimizers[0]
        trainer = self.trainer
        if isinstance(optimizer, ProximalGradient) and trainer.num_training_batches == 1 and not optimizer.converged:
            warnings.warn(
                f"The optimality test did not hold by step {trainer.global_step}: the residual is "
                f"{optimizer.residual:.2g} of gamma, and tol is {optimizer.defaults['tol']:.2g}. Raise "
                "max_epochs or tol.",
                ConvergenceWarning,
                stacklevel=1,
            )

    def validation_step(self, batch: Any, batch_idx: int, dataloader_idx: int = 0) -> None:
        self._held_out.setdefault(dataloader_idx, []).append(self._scores(batch))

    def test_step(self, batch: Any, batch_idx: int, dataloader_idx: int = 0) -> None:
        self._held_out.setdefault(dataloader_idx, []).append(self._scores(batch))

    def predict_step(self, batch: Any, batch_idx: int, dataloader_idx: int = 0) -> Tensor:
        parts = Batch.of(batch, self.model)
        scores = self.model(*parts.inputs, **parts.named)
        return replicas.gather_rows(scores, self.trainer.world_size) if isinstance(parts.outcomes, Outcomes) else scores

    def on_validation_epoch_end(self) -> None:
        self._log_held_out("val")

    def on_test_epoch_end(self) -> None:
        self._log_held_out("test")

    def _log_held_out(self, stage: str) -> None:
        loaders = self._held_out
        self._held_out = {}
        for index, batches in loaders.items():
            scores = torch.cat([scores for scores, _ in batches])
            first = batches[0][1]
            columns = {name: torch.cat([outcomes.columns[name] for _, outcomes in batches]) for name in first.columns}
            arrays = {name: column.double().cpu().numpy() for name, column in {"risk": scores, **columns}.items()}
            loss = Outcomes(columns, first.ties).risk_sets.loss(scores)
            c_index = torch.full_like(loss, concordance(**arrays))
            suffix = f"/{index}" if index else ""
            metrics = {f"{stage}_loss{suffix}": loss, f"{stage}_c_index{suffix}": c_index}
            if not columns["event"].any() and not self.trainer.sanity_checking:
                message = "The held-out rows have no event, so they cannot judge a model. Hold out rows with events."
                if any(getattr(callback, "monitor", None) in metrics for callback in self.trainer.callbacks):  # type: ignore[attr-defined]
                    raise InputError(message)
                warnings.warn(message, stacklevel=1)
            self._log(metrics)

    def on_fit_start(self) -> None:
        # The arguments are packed before callbacks hang hooks on the model. Its weights come from the state_dict.
        arguments = {"model": self.model, "optimizer": self._make_optimizer, "scheduler": self._make_scheduler}
        self._recipe = {name: pack(value) for name, value in {**arguments, "bank_size": self._bank_size}.items()}

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        if not self._recipe:
            self.on_fit_start()
        checkpoint["binacox_format"] = CHECKPOINT_FORMAT
        checkpoint["binacox_recipe"] = self._recipe
        checkpoint["binacox_bank"] = self._bank.state_dict()

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        if checkpoint.get("binacox_format", 0) > CHECKPOINT_FORMAT:
            raise InputError("This checkpoint is from a newer binacox_torch. Upgrade the package to open it.")
        self._bank.load_state_dict(checkpoint.get("binacox_bank", {}))
        saved = checkpoint.get("hyper_parameters", {}).get("gamma", self.gamma)
        if abs(saved - self.gamma) > 1e-9 * self.gamma:
            raise InputError(
                f"The checkpoint has gamma={saved!r}, not {self.gamma!r}. Resume with that, or start anew."
            )

    def _log(self, metrics: dict[str, Tensor]) -> None:
        self.log_dict(metrics, prog_bar=True, on_step=False, on_epoch=True, batch_size=1, sync_dist=True)

    def _scores(self, batch: Any) -> tuple[Tensor, Outcomes]:
        """The scores and outcomes of the whole batch, over all ranks."""
        world_size = self.trainer.world_size
        parts = Batch.of(batch, self.model)
        outcomes = parts.all_outcomes(world_size)
        return replicas.gather_rows(self.model(*parts.inputs, **parts.named), world_size), outcomes

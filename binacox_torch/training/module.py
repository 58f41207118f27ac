"""The Lightning module."""

import warnings
from collections.abc import Callable
from typing import Any

import torch
from pytorch_lightning import LightningModule
from torch import Tensor, nn

from .. import defaults
from ..errors import ConvergenceWarning, InputError
from ..kernels.concordance import concordance
from ..nn.bins import jumps_of
from ..nn.layer import BinacoxLayer
from ..optim.blocks import BlockOptimizer
from ..optim.proximal_gradient import ProximalGradient
from .data import Outcomes
from .distributed import from_first_rank, gather_rows
from .refusals import refuse_unsound_steps, refuse_unsound_strategy

CHECKPOINT_FORMAT = 1


class LitBinacox(LightningModule):
    """Train any module that holds :class:`BinacoxLayer` and returns ``(n,)`` log-risks, on the penalised Cox loss.

    Batches come from :class:`SurvivalDataModule`, or are ``(*inputs, time, event)`` from your own loader, with
    Breslow's ties. It logs ``objective`` and ``jumps``; with :class:`ProximalGradient` also ``residual``, and it stops
    when the optimality test holds. Validation logs ``val_c_index`` and ``val_loss``, over all its rows at once.

    Args:
        gamma: the strength of the penalty.
        optimizer: called as ``optimizer(parameters, gamma)``, such as ``functools.partial(ProximalAdam, lr=0.01)``.
        scheduler: called as ``scheduler(optimizer)``, and stepped each epoch, on ``val_loss`` if it needs a metric.

    Example:
        >>> from pytorch_lightning import Trainer
        >>> from binacox_torch import SurvivalDataModule
        >>> X = torch.randn(200, 3, dtype=torch.float64)
        >>> module = LitBinacox(BinacoxLayer.from_data(X), gamma=0.05)
        >>> trainer = Trainer(max_epochs=500, logger=False, enable_checkpointing=False, enable_progress_bar=False,
        ...                   enable_model_summary=False)
        >>> trainer.fit(module, SurvivalDataModule(X, X[:, 0].exp(), torch.ones(200)))
    """

    def __init__(
        self,
        model: nn.Module,
        gamma: float,
        *,
        optimizer: Callable[..., torch.optim.Optimizer] = ProximalGradient,
        scheduler: Callable[[torch.optim.Optimizer], Any] | None = None,
    ) -> None:
        super().__init__()
        self.model = model
        self.save_hyperparameters({"gamma": float(gamma)})  # built-ins only, so checkpoints load with weights_only=True
        self._make_optimizer = optimizer
        self._make_scheduler = scheduler
        self._validated: list[tuple[Tensor, Outcomes]] = []
        if not self._layers:
            raise InputError("The model holds no BinacoxLayer. Pass a layer, or a module that contains one.")

    @property
    def gamma(self) -> float:
        return self.hparams["gamma"]

    @property
    def _layers(self) -> list[BinacoxLayer]:
        return [module for module in self.model.modules() if isinstance(module, BinacoxLayer)]

    def forward(self, *inputs: Tensor) -> Tensor:
        return self.model(*inputs)

    def setup(self, stage: str) -> None:
        refuse_unsound_strategy(self.trainer)

    def configure_optimizers(self) -> Any:
        optimizer = self._make_optimizer(self.parameters(), self.gamma)
        if not isinstance(optimizer, BlockOptimizer):
            raise InputError(f"{type(optimizer).__name__} applies no penalty. Use ProximalGradient or ProximalAdam.")
        if isinstance(optimizer, ProximalGradient) and self.trainer.world_size > 1:
            optimizer._agree = from_first_rank  # type: ignore[method-assign]
        if self._make_scheduler is None:
            return optimizer
        scheduler = {"scheduler": self._make_scheduler(optimizer), "monitor": "val_loss"}
        return {"optimizer": optimizer, "lr_scheduler": scheduler}

    def on_train_start(self) -> None:
        refuse_unsound_steps(self.trainer, self.model, self.trainer.optimizers[0])

    def training_step(self, batch: Any, batch_idx: int) -> Tensor:
        scores, outcomes = self._scores(batch)
        loss = outcomes.risk_sets.loss(scores)
        self._loss = loss.detach()
        return loss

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
                f"The optimality test did not hold after {trainer.global_step} steps: the residual is "
                f"{optimizer.residual:.2g} of gamma, and tol is {optimizer.defaults['tol']:.2g}. Raise "
                "max_epochs or tol.",
                ConvergenceWarning,
                stacklevel=1,
            )

    def validation_step(self, batch: Any, batch_idx: int) -> None:
        self._validated.append(self._scores(batch))

    def on_validation_epoch_end(self) -> None:
        batches = self._validated
        self._validated = []
        scores = torch.cat([scores for scores, _ in batches])
        first = batches[0][1]
        columns = {name: torch.cat([outcomes.columns[name] for _, outcomes in batches]) for name in first.columns}
        arrays = {name: column.double().cpu().numpy() for name, column in {"risk": scores, **columns}.items()}
        loss = Outcomes(columns, first.ties).risk_sets.loss(scores)
        self._log({"val_loss": loss, "val_c_index": torch.full_like(loss, concordance(**arrays))})

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        checkpoint["binacox_format"] = CHECKPOINT_FORMAT

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        if checkpoint.get("binacox_format", 0) > CHECKPOINT_FORMAT:
            raise InputError("This checkpoint is from a newer binacox_torch. Upgrade the package to open it.")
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
        if isinstance(batch[-1], Outcomes):
            *inputs, outcomes = batch
        else:
            *inputs, time, event = batch
            columns = {"time": gather_rows(time, world_size), "event": gather_rows(event, world_size)}
            outcomes = Outcomes(columns, defaults.TIES)
        return gather_rows(self.model(*inputs), world_size), outcomes

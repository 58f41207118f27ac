"""The estimator's penalised fit, through a Trainer and ProximalGradient."""

import logging
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import torch
from pytorch_lightning import Trainer
from pytorch_lightning.accelerators import CPUAccelerator
from pytorch_lightning.callbacks import ModelCheckpoint
from pytorch_lightning.strategies import SingleDeviceStrategy
from pytorch_lightning.utilities.exceptions import MisconfigurationException
from torch import Tensor, nn

from .. import defaults
from ..errors import InputError
from ..nn.bins import Binning, jumps_of
from ..nn.layer import BinacoxLayer, layer_on
from ..optim.proximal_gradient import ProximalGradient
from ..solvers.problem import Problem, Steps
from .data import SurvivalDataModule
from .module import LitBinacox

_QUIET = {
    "max_epochs": defaults.MAX_STEPS,
    "devices": 1,
    "logger": False,
    "log_every_n_steps": 1,
    "enable_checkpointing": False,
    "enable_progress_bar": False,
    "enable_model_summary": False,
    "limit_val_batches": 0,
}


class _Adjusted(nn.Module):
    """The layer plus linear covariates, scaled to curve like one bin so that a single step size suits both."""

    def __init__(self, layer: BinacoxLayer, n_covariates: int) -> None:
        super().__init__()
        self.layer = layer
        self.scale = (layer.n_cuts + 1) ** -0.5
        self.slopes = nn.Parameter(layer.weight.new_zeros(n_covariates)) if n_covariates else None

    def forward(self, bins: Tensor, covariates: Tensor) -> Tensor:
        return self.layer(bins) if self.slopes is None else self.layer(bins) + covariates @ self.slopes * self.scale


class _AnyDevice(CPUAccelerator):
    def setup_device(self, device: torch.device) -> None:
        """The data is there already, so there is nothing to set up or refuse."""


def train(
    binning: Binning,
    problem: Problem,
    outcome: Mapping[str, Any],
    gamma: float,
    optimizer: Mapping[str, Any],
    settings: Mapping[str, Any],
) -> Steps:
    """Fit from zero. ``settings`` are a Trainer's, and ``ckpt_path``. Under DDP, ranks past the first end here."""
    model = _Adjusted(layer_on(binning), problem.n_covariates)
    options = {**_QUIET, **settings}
    resume = options.pop("ckpt_path", None)
    device = problem.bins.device
    if resume is not None and not Path(resume).is_file():
        raise InputError(f"There is no checkpoint at {resume}. Correct ckpt_path, or leave it out to start anew.")
    if device.type == "cuda":  # the accelerator follows the data, whatever the settings say
        options |= {"accelerator": "cuda", "devices": settings.get("devices", [device.index])}
    elif device.type == "cpu":
        options |= {"accelerator": "cpu"}
    else:
        options |= {"accelerator": _AnyDevice(), "strategy": SingleDeviceStrategy(device)}
    last = Path(options.get("default_root_dir") or ".") / "last.ckpt"
    if options["enable_checkpointing"]:  # an epoch is one step, so saving at each would take longer than the fit
        saver = ModelCheckpoint(last.parent, last.stem, every_n_epochs=50, enable_version_counter=False)
        options["callbacks"] = [*(options.get("callbacks") or ()), saver]
    module = LitBinacox(model, gamma, optimizer=partial(ProximalGradient, **optimizer))
    with _quiet():
        try:
            trainer = Trainer(**options)
        except (MisconfigurationException, TypeError, ValueError) as error:
            raise InputError(f"Lightning refused the trainer's settings: {error}") from None
        trainer.fit(module, SurvivalDataModule((problem.bins.T, problem.covariates), **outcome), ckpt_path=resume)
        if options["enable_checkpointing"]:
            trainer.save_checkpoint(last)
    if trainer.world_size > 1 and torch.distributed.is_initialized():
        torch.distributed.destroy_process_group()
    if not trainer.is_global_zero:
        raise SystemExit(0)
    for name in ("edges", "penalty_weights"):
        if not torch.equal(getattr(model.layer, name).cpu(), getattr(binning, name).cpu()):
            raise InputError(f"The checkpoint {resume} has other {name}, so it is of another run. Start anew.")
    slopes = torch.zeros(0) if model.slopes is None else model.slopes.detach().cpu() * model.scale
    sizes = jumps_of(model.layer.weight.detach(), model.layer.edges).flatten().cpu().numpy()
    jumps = np.flatnonzero(sizes)
    return Steps(jumps, sizes[jumps], slopes.double().numpy())


@contextmanager
def _quiet() -> Iterator[None]:
    """The caller never sees this Trainer, so its banners, advice and global settings must not reach them."""
    deterministic = torch.are_deterministic_algorithms_enabled()
    loggers = [logging.getLogger(name) for name in ("pytorch_lightning", "lightning_fabric")]
    levels = [logger.level for logger in loggers]
    try:
        for logger in loggers:
            logger.setLevel(logging.ERROR)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="pytorch_lightning|lightning_fabric|torch|copyreg")
            yield
    finally:
        if torch.are_deterministic_algorithms_enabled() != deterministic:
            torch.use_deterministic_algorithms(deterministic)
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)

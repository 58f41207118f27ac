"""The estimator's penalised fit, through a Trainer and ProximalGradient."""

import pickle
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import torch
from pytorch_lightning.accelerators import CPUAccelerator
from pytorch_lightning.callbacks import ModelCheckpoint
from pytorch_lightning.strategies import SingleDeviceStrategy
from torch import Tensor, nn

from .. import defaults
from ..errors import InputError
from ..nn.bins import Binning, jumps_of
from ..nn.layer import BinacoxLayer, layer_on
from ..optim.proximal_gradient import ProximalGradient
from ..solvers.problem import Problem, Steps
from .data import SurvivalDataModule
from .devices import cpu_by_default, placed_on
from .module import LitBinacox
from .trainers import leave_group, make_trainer, quiet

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


@cpu_by_default()
def train(
    binning: Binning,
    problem: Problem,
    outcome: Mapping[str, Any],
    gamma: float,
    optimizer: Mapping[str, Any],
    settings: Mapping[str, Any],
) -> Steps:
    """Fit from zero. ``settings`` are a Trainer's, and ``ckpt_path``. Under DDP, ranks past the first end here."""
    model = _Adjusted(layer_on(binning), len(problem.terms))
    options = {**_QUIET, **settings}
    resume = options.pop("ckpt_path", None)
    device = binning.edges.device
    inputs = torch.from_numpy(problem.bins).to(device).T, torch.from_numpy(problem.terms.T).to(device)
    if resume is not None and not Path(resume).is_file():
        raise InputError(f"There is no checkpoint at {resume}. Correct ckpt_path, or leave it out to start anew.")
    if resume is not None and _started_from_first_release(model, resume):
        resume = None
    if device.type in ("cpu", "cuda"):
        options |= placed_on(device, options)
    else:
        options |= {"accelerator": _AnyDevice(), "strategy": SingleDeviceStrategy(device)}
    last = Path(options.get("default_root_dir") or ".") / "last.ckpt"
    if options["enable_checkpointing"]:  # an epoch is one step, so saving at each would take longer than the fit
        saver = ModelCheckpoint(last.parent, last.stem, every_n_epochs=50, enable_version_counter=False)
        options["callbacks"] = [*(options.get("callbacks") or ()), saver]
    module = LitBinacox(model, gamma, optimizer=partial(ProximalGradient, **optimizer))
    with quiet():
        trainer = make_trainer(options)
        trainer.fit(module, SurvivalDataModule(inputs, **outcome), ckpt_path=resume)
        if options["enable_checkpointing"]:
            trainer.save_checkpoint(last)
    leave_group(trainer.world_size)
    for name in ("edges", "penalty_weights"):
        if not torch.equal(getattr(model.layer, name).cpu(), getattr(binning, name).cpu()):
            raise InputError(f"The checkpoint {resume} has other {name}, so it is of another run. Start anew.")
    slopes = np.zeros(0) if model.slopes is None else model.slopes.detach().cpu().numpy() * model.scale
    sizes = jumps_of(model.layer.weight.detach(), model.layer.edges).flatten().cpu().numpy()
    jumps = np.flatnonzero(sizes)
    return Steps(jumps, sizes[jumps], slopes)


@torch.no_grad()
def _started_from_first_release(model: _Adjusted, checkpoint: str) -> bool:
    """Take the weights of a checkpoint that has no terms for splines, or that kept features which bin alike.

    Its optimizer's state fits another model, so the steps start afresh from there.
    """
    try:
        state = torch.load(checkpoint, map_location=model.layer.edges.device, weights_only=True)["state_dict"]
        edges = state["model.layer.edges"]
        weight = state["model.layer.weight"]
    except (KeyError, TypeError, RuntimeError, pickle.UnpicklingError, EOFError):
        return False  # Lightning says what is wrong with it
    slopes = state.get("model.slopes", weight.new_zeros(0))
    spare_terms = 0 if model.slopes is None else len(model.slopes) - len(slopes)
    rows = {tuple(row): k for k, row in reversed(list(enumerate(edges.tolist())))}
    own = [rows.get(tuple(row)) for row in model.layer.edges.tolist()]
    if None in own or spare_terms < 0 or (spare_terms == 0 and len(own) == len(edges)):
        return False
    model.layer.weight.copy_(weight if len(own) == len(edges) else weight[own])
    if model.slopes is not None:
        model.slopes[: len(slopes)] = slopes
    return True

"""The estimator's penalised fit, through a Trainer and ProximalGradient."""

from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import torch
from pytorch_lightning.accelerators import CPUAccelerator
from pytorch_lightning.callbacks import ModelCheckpoint
from pytorch_lightning.strategies import SingleDeviceStrategy

from ... import defaults
from ...core.binning import Binning, jumps_of, standard_form
from ...core.jumps import Jumps, Steps
from ...core.problem import Problem
from ..nn.layer import layer_on
from ..optim.proximal_gradient import ProximalGradient
from .data import SurvivalDataModule
from .devices import cpu_by_default, placed_on
from .module import LitBinacox
from .resuming import LayerWithTerms, prepare_to_resume
from .trainers import leave_group, make_trainer, quiet, run_trainer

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


class _AnyDevice(CPUAccelerator):
    def setup_device(self, device: torch.device) -> None:
        """The data is there already, so there is nothing to set up or refuse."""


@cpu_by_default()
def train(
    binning: Binning,
    problem: Problem,
    start: Steps,
    outcome: Mapping[str, Any],
    gamma: float,
    optimizer: Mapping[str, Any],
    settings: Mapping[str, Any],
) -> Steps:
    """Fit from the ``start``, or from a checkpoint. Under DDP, ranks past the first end here.

    ``settings`` are a Trainer's, and ``ckpt_path``.
    """
    design = problem.design
    weight = standard_form(problem.table(start), binning.counts, binning.n_bins)
    model = LayerWithTerms(layer_on(binning, weight), design.tensor(start.slopes))
    options = {**_QUIET, **settings}
    checkpoint = options.pop("ckpt_path", None)
    resume = None if checkpoint is None else prepare_to_resume(model, checkpoint)
    device = binning.edges.device
    inputs = torch.as_tensor(design.indexes()).T, design.tensor(problem.terms.T)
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
        run_trainer(trainer, module, SurvivalDataModule(inputs, **outcome), resume)
        if options["enable_checkpointing"]:
            trainer.save_checkpoint(last)
    leave_group(trainer.world_size)
    slopes = np.zeros(0) if model.slopes is None else model.slopes.detach().cpu().numpy() * model.scale
    sizes = jumps_of(model.layer.weight.detach(), model.layer.edges)[..., 0].cpu().numpy()
    jumps = Jumps.where(sizes != 0)
    return Steps(jumps, sizes[jumps.cells], slopes)

"""Trainer settings under which a fit would be silently wrong."""

from pytorch_lightning import Trainer
from torch import nn
from torch.optim import Optimizer
from torch.utils.data import DistributedSampler

from ...errors import InputError
from ..optim.proximal_gradient import ProximalGradient
from .packages import strategies


def refuse_unsound_strategy(trainer: Trainer) -> None:
    """Before the strategy or the precision touches the model."""
    strategy = trainer.strategy
    if strategy.root_device.type == "mps":
        raise InputError(
            "The Trainer chose Apple's MPS device, which lacks the float64 that bin edges and the loss need. Use "
            "Trainer(accelerator='cpu')."
        )
    whole = strategies("SingleDeviceStrategy") + strategies("DDPStrategy")
    if isinstance(strategy, strategies("DeepSpeedStrategy")) or not isinstance(strategy, whole):
        raise InputError("The prox needs each feature's weights whole, so they cannot be sharded. Use strategy='ddp'.")
    if trainer.precision in ("16-true", "bf16-true"):
        raise InputError("True half precision rounds the inputs, which moves rows across bin edges. Use 'bf16-mixed'.")
    if any(getattr(callback, "_use_buffers", False) for callback in trainer.callbacks):  # type: ignore[attr-defined]
        raise InputError("Averaging a layer's buffers corrupts its bin edges. Give the callback use_buffers=False.")


def refuse_unsound_steps(trainer: Trainer, model: nn.Module, optimizer: Optimizer) -> None:
    """Once the batches are known, and any checkpoint is loaded."""
    plain = isinstance(optimizer, ProximalGradient)
    searches = optimizer.defaults.get("search", False)
    batches = trainer.num_training_batches
    accumulated = trainer.accumulate_grad_batches
    loaded = optimizer.param_groups[0]
    drops = any(isinstance(m, nn.modules.dropout._DropoutNd) and m.training and m.p > 0 for m in model.modules())
    sampler = getattr(trainer.train_dataloader, "sampler", None)
    uneven = isinstance(sampler, DistributedSampler) and sampler.total_size != len(sampler.dataset)  # type: ignore[arg-type]
    refusals = {
        "The checkpoint is of another optimizer, or another kind of step. Resume with that one, or start anew.": (
            loaded.get("search") != optimizer.defaults.get("search")
        ),
        "Backtracking and the optimality test need the full batch. Leave batch_size as None, or use ProximalAdam.": (
            searches and batches != 1
        ),
        "Backtracking needs finer losses than mixed precision gives. Use full precision or ProximalAdam.": (
            searches and "mixed" in trainer.precision
        ),
        "Backtracking needs the same loss each time, which dropout breaks. Use ProximalAdam.": searches and drops,
        "A clipped gradient changes the balance with the penalty, and so the answer. Drop gradient_clip_val.": (
            plain and trainer.gradient_clip_val
        ),
        "Backtracking takes the full batch in one step, so there is nothing to accumulate. Use ProximalAdam.": (
            searches and accumulated > 1
        ),
        "This loader's sampler repeats or drops rows to even out the ranks. SurvivalDataModule shards them exactly.": (
            plain and uneven
        ),
    }
    for reason, applies in refusals.items():
        if applies:
            raise InputError(reason)

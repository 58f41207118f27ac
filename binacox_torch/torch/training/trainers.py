"""Trainers that the package makes for itself."""

import logging
import os
import signal
import threading
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import torch
from pytorch_lightning import Callback, LightningDataModule, LightningModule, Trainer
from pytorch_lightning.plugins.environments import ClusterEnvironment, LightningEnvironment
from pytorch_lightning.utilities.exceptions import MisconfigurationException

from ...errors import InputError
from .devices import count_processes


def make_trainer(options: Mapping[str, Any]) -> Trainer:
    """``_target_`` may hold a subclass of the Trainer."""
    arguments = dict(options)
    with explained(TypeError, ValueError):
        return arguments.pop("_target_", Trainer)(**arguments | _under_slurm(options))


def run_trainer(
    trainer: Trainer, module: LightningModule, data: LightningDataModule, checkpoint: str | Path | None
) -> None:
    """``trainer.fit``, which a signal stops as it stops any other code.

    Lightning would exit with the status 1 on Ctrl-C, and with 0 on SIGTERM.
    """
    trainer.callbacks.insert(0, _OwnSigterm())  # type: ignore[attr-defined]
    try:
        trainer.fit(module, data, ckpt_path=checkpoint)
    except SystemExit as error:
        if isinstance(error.__context__, KeyboardInterrupt):
            raise error.__context__ from None
        if not trainer.received_sigterm:
            raise
    if trainer.received_sigterm:  # in the moment for which Lightning's handler stood
        signal.raise_signal(signal.SIGTERM)


class _OwnSigterm(Callback):
    """Puts back the program's handler. Under DDP, Lightning's starts a broadcast that no other process is in."""

    def __init__(self) -> None:
        self.handler = signal.getsignal(signal.SIGTERM)

    def on_train_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        if threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGTERM, self.handler)

    def __reduce__(self) -> tuple[Any, ...]:
        """A spawned process has a handler of its own."""
        return type(self), ()


def _under_slurm(options: Mapping[str, Any]) -> dict[str, Any]:
    """Lightning takes each task of a SLURM job for a process of this fit. That holds only if srun started so many."""
    plugins = options.get("plugins") or []
    plugins = list(plugins) if isinstance(plugins, list | tuple) else [plugins]
    is_settled = "TORCHELASTIC_RUN_ID" in os.environ or any(isinstance(own, ClusterEnvironment) for own in plugins)
    if "SLURM_NTASKS" not in os.environ or is_settled:
        return {}
    count = count_processes(options)
    if count > 1 and os.environ.get("SLURM_STEP_NUM_TASKS") == str(count):
        os.environ.setdefault("SLURM_NTASKS_PER_NODE", str(count // options.get("num_nodes", 1)))
        return {}
    return {"plugins": [*plugins, LightningEnvironment()]}


@contextmanager
def explained(*others: type[Exception]) -> Iterator[None]:
    """Turn Lightning's refusals, and errors of these other kinds, into the user's mistakes that they are."""
    kinds: tuple[type[Exception], ...] = MisconfigurationException, *others
    try:
        yield
    except kinds as error:
        raise InputError(f"Lightning refused the trainer's settings: {error}") from None


def leave_group(n_processes: int) -> None:
    """After the last training under DDP. Ranks past the first end here."""
    if n_processes > 1 and torch.distributed.is_initialized():
        rank = torch.distributed.get_rank()
        torch.distributed.destroy_process_group()
        if rank > 0:
            raise SystemExit(0)


@contextmanager
def quiet() -> Iterator[None]:
    """The caller never sees this Trainer, so its banners, advice and global settings must not reach them."""
    deterministic = torch.are_deterministic_algorithms_enabled()
    loggers = [logging.getLogger(name) for name in ("pytorch_lightning", "lightning_fabric", "lightning.pytorch")]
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

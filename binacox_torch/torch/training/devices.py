"""Where a fit runs, and in how many processes: one reading of ``device`` and of a Trainer's settings."""

import os
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, nullcontext
from typing import Any

import torch

from ...errors import InputError

TrainerSettings = Mapping[str, Any]


def resolve_device(device: torch.device | str | int | None, trainer: TrainerSettings | None) -> torch.device | None:
    """This process's device, with its card's number. None, when neither argument asks for one, follows the data."""
    trainer = trainer or {}
    accelerator = _accelerator(trainer)
    if device is None and accelerator is None:
        return None
    asked = _parsed(accelerator if device in (None, "auto") and accelerator else device)
    if asked.type == "cuda":
        return _card(asked.index, trainer)
    if accelerator == "gpu":
        raise InputError(f"device is {str(asked)!r}, but the trainer asks for a GPU. Drop one of the two.")
    if accelerator == "cpu" and isinstance(_devices(trainer), list):
        raise InputError("trainer.devices lists GPUs, but the run is on the CPU. Add trainer.accelerator=gpu.")
    try:
        torch.zeros(1, dtype=torch.float64, device="cpu").to(asked)
    except (RuntimeError, AssertionError, TypeError, ImportError) as error:
        reason = str(error).splitlines()[0]
        raise InputError(f"The device {device!r} cannot hold float64 tensors here ({reason}). Use 'cpu'.") from None
    return asked


def count_processes(trainer: TrainerSettings) -> int:
    """Over all nodes."""
    return _per_node(trainer) * trainer.get("num_nodes", 1)


def is_later_rank(trainer: TrainerSettings) -> bool:
    """Whether this is one of several processes, and not the first, which alone writes."""
    ranks = ("RANK", "LOCAL_RANK", "NODE_RANK", "SLURM_PROCID")
    return count_processes(trainer) > 1 and any(int(os.environ.get(name, 0)) for name in ranks)


def placed_on(device: torch.device, trainer: TrainerSettings) -> dict[str, Any]:
    """The ``accelerator`` and ``devices`` that put a Trainer on a resolved CPU or GPU."""
    count = _per_node(trainer)
    if device.type != "cuda":
        return {"accelerator": "cpu", "devices": count}
    return {"accelerator": "cuda", "devices": [device.index] if count == 1 else _devices(trainer)}


def describe_device(device: torch.device) -> str:
    if device.type == "cuda":
        return f"{device} ({torch.cuda.get_device_name(device)})"
    return "the CPU" if device.type == "cpu" else str(device)


@contextmanager
def cpu_by_default() -> Iterator[None]:
    """Host code makes its tensors without naming a device, so ``torch.set_default_device`` must not reach it."""
    with nullcontext() if torch.get_default_device().type == "cpu" else torch.device("cpu"):
        yield


def _accelerator(trainer: TrainerSettings) -> str | None:
    given = trainer.get("accelerator")
    if given is None:
        return "gpu" if isinstance(_devices(trainer), list) else None
    name = given if isinstance(given, str) else type(given).__name__.removesuffix("Accelerator").lower()
    if name not in ("cpu", "gpu", "cuda", "auto"):
        raise InputError(f"trainer.accelerator is {given!r}; use cpu, gpu or auto.")
    return "gpu" if name == "cuda" else name


def _parsed(device: Any) -> torch.device:
    if device == "auto":
        return torch.device("cuda" if torch.cuda.is_available() else "cpu")
    if isinstance(device, int) and not isinstance(device, bool):
        device = f"cuda:{device}"
    try:
        return torch.device(re.sub("^gpu", "cuda", device) if isinstance(device, str) else device)
    except (RuntimeError, TypeError):
        raise InputError(
            f"device is {device!r}, which names no device. Use 'cpu', 'gpu', 'auto' or 'cuda:1'."
        ) from None


def _devices(trainer: TrainerSettings) -> int | list[int]:
    """As Lightning reads them: a count of processes, or a list of cards."""
    given = trainer.get("devices", 1)
    if given in ("auto", -1, "-1"):
        return 1 if trainer.get("accelerator") == "cpu" else max(1, torch.cuda.device_count())
    is_list = isinstance(given, list | tuple)
    text = ",".join(map(str, given)) + "," if is_list else str(given).replace(" ", "")
    if re.fullmatch(r"[1-9]\d*", text):
        return int(text)
    if re.fullmatch(r"(\d+,)+\d*", text):
        return [int(card) for card in text.split(",") if card]
    raise InputError(f"trainer.devices is {given!r}; use a count such as 2, a list of GPUs such as [2,3], or auto.")


def _per_node(trainer: TrainerSettings) -> int:
    devices = _devices(trainer)
    return len(devices) if isinstance(devices, list) else devices


def _card(named: int | None, trainer: TrainerSettings) -> torch.device:
    if not torch.cuda.is_available():
        raise InputError(
            "torch finds no CUDA GPU (Apple's have no float64). Use trainer.accelerator=cpu, or device='cpu' in Python."
        )
    present = torch.cuda.device_count()
    devices = _devices(trainer)
    rank = os.environ.get("LOCAL_RANK", os.environ.get("SLURM_LOCALID"))
    if devices != 1:
        cards = devices if isinstance(devices, list) else list(range(devices))
    elif named is not None:
        cards = [named]
    else:  # separate tasks of one job spread over the cards that they see
        cards = [torch.cuda.current_device() if rank is None else int(rank) % present]
    if max(cards) >= present:
        raise InputError(f"There is no GPU {max(cards)}: torch sees {present}, numbered from 0. Ask for those only.")
    own = cards[int(rank or 0) % len(cards)]
    if named not in (None, own):
        raise InputError(f"device is 'cuda:{named}', but trainer.devices gives this process GPU {own}. Drop one.")
    return torch.device("cuda", own)

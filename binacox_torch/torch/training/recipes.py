"""The module's arguments as a checkpoint holds them: data that opens with ``weights_only=True``."""

import io
import pickle
from collections.abc import Mapping
from functools import partial
from typing import Any

import torch
from torch import Tensor, nn
from torch.optim import lr_scheduler

from ...errors import InputError
from ..nn.layer import BinacoxLayer
from ..nn.placements import Adjusted, After, Attention, Before, Beside
from ..nn.pooling import AttentionPooling
from ..optim.proximal_adam import ProximalAdam
from ..optim.proximal_gradient import ProximalGradient


def _subclasses(namespace: Any, base: type) -> list[Any]:
    return [kind for kind in vars(namespace).values() if isinstance(kind, type) and issubclass(kind, base)]


# What a checkpoint may name without the user's consent.
_TRUSTED = [
    BinacoxLayer,
    Adjusted,
    After,
    Attention,
    AttentionPooling,
    Before,
    Beside,
    ProximalAdam,
    ProximalGradient,
    *_subclasses(nn.modules, nn.Module),
    *_subclasses(lr_scheduler, lr_scheduler.LRScheduler),
]
_FACTORIES = {kind.__name__: kind for kind in _TRUSTED if not issubclass(kind, nn.Module)}


def pack(argument: Any) -> Tensor | None:
    """An argument as bytes, or None if it cannot be pickled, as a lambda cannot."""
    stream = io.BytesIO()
    try:
        torch.save(_spelt_out(argument), stream)
    except (pickle.PicklingError, AttributeError, TypeError, RuntimeError):
        return None
    return torch.frombuffer(bytearray(stream.getvalue()), dtype=torch.uint8)


def unpack(name: str, packed: Tensor | None, *, trusted: bool) -> Any:
    if packed is None:
        raise InputError(f"The checkpoint does not hold its {name}. Pass it: load_from_checkpoint(path, {name}=...).")
    allowed = torch.serialization.get_safe_globals()
    try:
        with torch.serialization.safe_globals([kind for kind in _TRUSTED if kind not in allowed]):
            return _built(torch.load(io.BytesIO(packed.numpy().tobytes()), "cpu", weights_only=not trusted))
    except pickle.UnpicklingError:
        raise InputError(
            f"The checkpoint's {name} names code from outside torch and binacox_torch. Pass {name}=... yourself, or "
            "weights_only=False if you trust the file."
        ) from None


def _spelt_out(argument: Any) -> Any:
    """A partial could call anything, so those of known classes are kept by name."""
    if isinstance(argument, partial) and argument.func in _FACTORIES.values() and not argument.args:
        return argument.func.__name__, argument.keywords
    if isinstance(argument, Mapping):
        return {key: _spelt_out(value) for key, value in argument.items()}
    return argument


def _built(saved: Any) -> Any:
    if isinstance(saved, tuple):
        return partial(_FACTORIES[saved[0]], **saved[1])
    return {key: _built(value) for key, value in saved.items()} if isinstance(saved, dict) else saved

"""The forms that a batch may take."""

import inspect
import reprlib
import warnings
from collections.abc import Mapping
from typing import Any, NamedTuple

from torch import Tensor, nn

from ... import defaults
from ...errors import InputError
from ..nn.replicas import gather_rows
from .data import Outcomes

_COLUMNS = ("time", "event", "weights", "strata", "entry")


class Batch(NamedTuple):
    """The model's arguments on this rank, and the outcomes if there are any."""

    inputs: tuple[Any, ...]
    named: dict[str, Any]
    outcomes: Outcomes | dict[str, Tensor] | None

    @classmethod
    def of(cls, batch: Any, model: nn.Module) -> "Batch":
        if isinstance(batch, Mapping):
            parameters = inspect.signature(getattr(model, "_orig_mod", model).forward).parameters  # past torch.compile
            named = _arguments(parameters, {name: value for name, value in batch.items() if name not in _COLUMNS})
            if len(named) == 1 and not named.keys() & _keywords(parameters):
                return cls(tuple(named.values()), {}, _columns(batch))
            return cls((), named, _columns(batch))
        if not isinstance(batch, list | tuple):
            return cls((batch,), {}, None)
        outcomes = batch[-1] if isinstance(batch[-1], Outcomes) else _columns(batch[-1])
        if outcomes is not None and len(batch) > 1:
            return cls(tuple(batch[:-1]), {}, outcomes)
        outcomes = _columns(batch[-2:]) if len(batch) > 2 else None
        return cls(tuple(batch if outcomes is None else batch[:-2]), {}, outcomes)

    def all_outcomes(self, world_size: int) -> Outcomes:
        """The outcomes over all ranks."""
        if self.outcomes is None:
            raise InputError(
                "The batch has no outcomes. Give (*inputs, time, event), (*inputs, (time, event)), or a dict with the "
                "keys 'time' and 'event', each a tensor of shape (n,)."
            )
        if isinstance(self.outcomes, Outcomes):
            return self.outcomes
        return Outcomes({name: gather_rows(rows, world_size) for name, rows in self.outcomes.items()}, defaults.TIES)


def _keywords(parameters: Mapping[str, inspect.Parameter]) -> set[str]:
    """The parameters that a single positional argument would miss."""
    return {name for k, (name, own) in enumerate(parameters.items()) if k > 0 or own.kind is own.KEYWORD_ONLY}


def _arguments(parameters: Mapping[str, inspect.Parameter], entries: dict[str, Any]) -> dict[str, Any]:
    """The entries of a dict batch that the model names. If it names none, its input is the one that is no label."""
    if len(entries) == 1 or any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values()):
        return entries
    data = [name for name, value in entries.items() if not _is_label(value)]
    taken = [name for name in entries if name in parameters]
    if not taken and len(data) != 1:
        given, wanted = (reprlib.repr(list(names)) for names in (entries, parameters))
        raise InputError(f"The batch has {given}, and the model takes {wanted}. Name them alike.")
    if taken and (unused := [name for name in data if name not in taken]):
        warnings.warn(f"Neither the loss nor the model reads the batch's {reprlib.repr(unused)}.", stacklevel=1)
    return {name: entries[name] for name in taken or data}


def _is_label(value: Any) -> bool:
    """Whether it is a text or a whole number for each row, as an identifier is."""
    if isinstance(value, Tensor):
        return value.ndim <= 1 and not value.is_floating_point()
    return all(isinstance(item, str | int) for item in (value if isinstance(value, list | tuple) else [value]))


def _columns(part: Any) -> dict[str, Tensor] | None:
    if isinstance(part, list | tuple) and len(part) == 2:
        part = {"time": part[0], "event": part[1]}
    if not isinstance(part, Mapping) or not {"time", "event"} <= part.keys():
        return None
    columns = {name: part[name] for name in _COLUMNS if name in part}
    return columns if all(isinstance(rows, Tensor) and rows.ndim == 1 for rows in columns.values()) else None

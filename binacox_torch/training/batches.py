"""The forms that a batch may take."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from torch import Tensor

from .. import defaults
from ..errors import InputError
from ..nn.replicas import gather_rows
from .data import Outcomes

_COLUMNS = ("time", "event", "weights", "strata", "entry")


class Batch(NamedTuple):
    """The model's arguments on this rank, and the outcomes if there are any."""

    inputs: tuple[Any, ...]
    named: dict[str, Any]
    outcomes: Outcomes | dict[str, Tensor] | None

    @classmethod
    def of(cls, batch: Any) -> "Batch":
        if isinstance(batch, Mapping):
            named = {name: value for name, value in batch.items() if name not in _COLUMNS}
            if len(named) == 1:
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


def _columns(part: Any) -> dict[str, Tensor] | None:
    if isinstance(part, list | tuple) and len(part) == 2:
        part = {"time": part[0], "event": part[1]}
    if not isinstance(part, Mapping) or not {"time", "event"} <= part.keys():
        return None
    columns = {name: part[name] for name in _COLUMNS if name in part}
    return columns if all(isinstance(rows, Tensor) and rows.ndim == 1 for rows in columns.values()) else None

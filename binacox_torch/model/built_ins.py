"""Typed objects as tensors and built-in types, and back. A file in that form loads without running code.

A dataclass becomes a dict of its fields, so renaming one changes the file format. A field that a file lacks takes its
default.
"""

from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from types import NoneType, UnionType
from typing import Any, get_args, get_origin, get_type_hints

import numpy as np
import pandas as pd
import torch

from ..data.encoding import Encoding
from ..torch.nn.layer import BinacoxLayer, binning_in, layer_on

NOT_SAVED = {"saved": False}  # as a field's metadata


def to_built_ins(value: Any) -> Any:
    if is_dataclass(value):
        return {
            field.name: to_built_ins(getattr(value, field.name))
            for field in fields(value)
            if field.metadata != NOT_SAVED
        }
    if isinstance(value, Encoding):
        return value.state()
    if isinstance(value, BinacoxLayer):
        return dict(value.state_dict())
    if isinstance(value, pd.DataFrame):
        return value.to_dict("list")
    if isinstance(value, np.ndarray):
        return torch.tensor(value)
    if isinstance(value, Mapping):
        return {key: to_built_ins(item) for key, item in value.items()}
    if isinstance(value, list):
        return [to_built_ins(item) for item in value]
    return value.item() if isinstance(value, np.generic) else value


def from_built_ins(kind: Any, saved: Any) -> Any:
    """The value of type ``kind``. The only union that it may hold is with None."""
    if saved is None:
        return None
    origin = get_origin(kind)
    if origin is UnionType:
        (present,) = set(get_args(kind)) - {NoneType}
        return from_built_ins(present, saved)
    if origin is list:
        return [from_built_ins(get_args(kind)[0], item) for item in saved]
    if origin is dict:
        return {key: from_built_ins(get_args(kind)[1], item) for key, item in saved.items()}
    if kind is Encoding:
        return Encoding.from_state(saved)
    if kind is BinacoxLayer:
        return layer_on(binning_in(saved), saved["weight"])
    if kind is pd.DataFrame:
        return pd.DataFrame(saved)
    if kind is np.ndarray:
        return saved.numpy()
    if hasattr(kind, "__dataclass_fields__"):
        hints = get_type_hints(kind)
        return kind(**{name: from_built_ins(hints[name], item) for name, item in saved.items()})
    return saved

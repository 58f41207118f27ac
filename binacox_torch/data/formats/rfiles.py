"""R's .rds and .rda files: a data frame or a matrix, with its factors, dates, value labels and row names."""

import io
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ...errors import InputError
from ..wording import listed
from .extras import reader
from .labelled import with_value_labels
from .table import Table
from .workbooks import choose_sheet

_MAGIC = re.compile(rb"RD[XA][23]\r?\n|X\n\x00\x00\x00[\x02\x03]|A\r?\n[23]\r?\n[0-9]{6}\r?\n")
_DAYS_IN = {"secs": 1 / 86400, "mins": 1 / 1440, "hours": 1 / 24, "days": 1, "weeks": 7}


@dataclass(frozen=True, eq=False)
class _Labelled:
    """A column that the haven package brought from SPSS, Stata or SAS."""

    values: pd.Series
    labels: dict[object, str]


@dataclass(frozen=True, eq=False)
class _Frame:
    frame: pd.DataFrame
    labels: dict[str, dict[object, str]]


def is_r(data: bytes) -> bool:
    return bool(_MAGIC.match(data))


def read_r(data: bytes, name: str, sheet: str | None, key: str, wanted: Sequence[str], notes: list[str]) -> Table:
    with reader("rdata", name, "an R file") as rdata:
        parsed = rdata.parser.parse_file(io.BytesIO(data), extension=".rda" if data.startswith(b"RD") else ".rds")
        _keep_label_names(parsed.object, rdata.parser.RObjectType)
        classes = dict(rdata.conversion.DEFAULT_CLASS_MAP) | _CLASSES
        tables = dict(_tables(rdata.conversion.convert(parsed, classes, default_encoding="utf-8"), ""))
    if not tables:
        raise InputError(f"{name} holds no data frame or matrix. In R, save one: saveRDS(as.data.frame(x), file).")
    headers = {title: [list(map(str, table.frame.columns))] for title, table in tables.items()}
    chosen = choose_sheet(list(tables), headers.__getitem__, name, sheet, key, wanted)
    if len(tables) > 1:
        notes.append(f"Read the table {chosen!r} of {name}, which has {listed(tables)} (data.{key}).")
    return with_value_labels(tables[chosen].frame, tables[chosen].labels, (), name, notes)


def _keep_label_names(node: Any, types: Any) -> None:
    """rdata keeps the names of a list but not of a vector, so make lists of the vectors of value labels."""
    if node.info.type is types.LIST:
        item = node.value[0]
        tag = node.tag and (node.tag.referenced_object or node.tag)
        if (
            tag
            and tag.value.value == b"labels"
            and item.attributes
            and item.info.type in (types.INT, types.REAL, types.STR)
        ):
            item.value = [replace(item, value=item.value[k : k + 1], attributes=None) for k in range(len(item.value))]
            item.info = replace(item.info, type=types.VEC)
    if node.info.type in (types.LIST, types.VEC):
        for child in node.value:
            _keep_label_names(child, types)
    if node.attributes:
        _keep_label_names(node.attributes, types)


def _tables(value: object, title: str) -> Iterator[tuple[str, _Frame]]:
    if isinstance(value, _Frame):
        yield title, value
    elif isinstance(value, Mapping):
        for name, item in value.items():
            yield from _tables(item, f"{title}.{name}" if title else str(name))
    elif getattr(value, "ndim", 0) == 2 and hasattr(value, "to_pandas"):  # a matrix with names
        frame = value.to_pandas()
        yield title, _Frame(_with_row_names(frame.reset_index(drop=True), frame.index.to_numpy()), {})


def _with_row_names(frame: pd.DataFrame, names: np.ndarray) -> pd.DataFrame:
    """Row names in words become an unnamed first column, as `write.csv` gives them."""
    if names.dtype.kind in "OU" and len(names) == len(frame):
        return pd.concat([pd.Series(names, name="", dtype=object), frame], axis=1)
    return frame


def _series(values: Any) -> pd.Series:
    if isinstance(values, np.ma.MaskedArray):
        return pd.Series(values.data).convert_dtypes().mask(np.ma.getmaskarray(values))
    return pd.Series(values if isinstance(values, list | pd.Series | pd.Categorical) else np.asarray(values))


def _data_frame(columns: Mapping[str, Any], attributes: Mapping[str, Any]) -> _Frame:
    found = {}
    labels = {}
    for name, column in columns.items():
        if isinstance(column, _Labelled):
            found[str(name)] = column.values
            labels[str(name)] = column.labels
        elif getattr(column, "ndim", 1) == 2:  # a Surv object, or the result of scale()
            parts = column.to_pandas() if hasattr(column, "to_pandas") else pd.DataFrame(column)
            for part, values in parts.reset_index(drop=True).items():
                found[f"{name}.{part}" if parts.shape[1] > 1 else str(name)] = values
        else:
            found[str(name)] = _series(column)
    return _Frame(_with_row_names(pd.DataFrame(found), np.asarray(attributes["row.names"])), labels)


def _labelled(values: Any, attributes: Mapping[str, Any]) -> _Labelled:
    column = _series(values)
    column = column.mask(column.isin(np.asarray(attributes.get("na_values", []))))
    if "na_range" in attributes:
        column = column.mask(column.between(*attributes["na_range"]))
    return _Labelled(column, {codes[0]: str(text) for text, codes in attributes.get("labels", {}).items()})


def _dates(unit: str) -> Any:
    return lambda values, _: pd.to_datetime(_series(values).astype(float), unit=unit)


def _duration(values: Any, attributes: Mapping[str, Any]) -> pd.Series:
    return _series(values).astype(float) * _DAYS_IN[str(attributes["units"][0])]


_CLASSES = {
    "data.frame": _data_frame,
    "haven_labelled": _labelled,
    "Date": _dates("D"),
    "POSIXct": _dates("s"),
    "difftime": _duration,
}

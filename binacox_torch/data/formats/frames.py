"""From typed columns to a table. Text loses nothing: Arrow prints the shortest digits that read back exactly."""

import numpy as np
import pandas as pd
import pyarrow as pa

from ...errors import InputError
from ..cells import label
from ..names import tidy
from . import limits
from .packed import LARGEST, Packed
from .table import Table


def from_arrow(data: pa.Table, source: str) -> Table:
    index = [name for name in (data.schema.pandas_metadata or {}).get("index_columns", []) if isinstance(name, str)]
    pairs = sorted(zip(data.column_names, data.columns, strict=True), key=lambda pair: pair[0] not in index)
    return _table([("" if name.startswith("__index_level_") else name, column) for name, column in pairs], source)


def from_frame(frame: pd.DataFrame, source: str) -> Table:
    """The frame's columns, without its index."""
    limits.check_cells(source, *frame.shape)
    return _table([(str(name), pa.chunked_array([_as_arrow(column)])) for name, column in frame.items()], source)


def _as_arrow(column: pd.Series) -> pa.Array:
    try:
        return pa.array(column)
    except pa.ArrowException:  # cells of several types
        return pa.array(column.map(label).where(column.notna(), None), pa.large_string())


def _table(columns: list[tuple[str, pa.ChunkedArray]], source: str) -> Table:
    if not columns or not len(columns[0][1]):
        raise InputError(f"{source} has no rows. Check the file.")
    header = [tidy(name) for name, _ in columns]
    packed = len(columns) * len(columns[0][1]) > limits.LARGE_CELLS
    chunks = []
    declared = {}
    for name, (_, column) in zip(header, columns, strict=True):
        if pa.types.is_dictionary(column.type):
            dtype = column.to_pandas().dtype
            levels = dict.fromkeys(tidy(label(level)) for level in dtype.categories)
            declared[name] = pd.CategoricalDtype(list(levels), dtype.ordered)
        chunks.append(_packed(name, column) if packed else _with_header(name, column))
    rows = np.arange(1, len(columns[0][1]) + 1)
    places = np.array([f"row {row} of {source}" for row in rows], dtype=object)
    offsets = (len(rows) + 1) * np.arange(len(header))
    cells = Packed.joined(chunks) if packed else pa.concat_arrays(chunks)
    return Table(source, cells, header, 0, rows, offsets, places, rows, declared=declared)


def _with_header(name: str, column: pa.ChunkedArray) -> pa.Array:
    return pa.concat_arrays([pa.array([name], pa.large_string()), *_as_text(column).fill_null("").chunks])


def _packed(name: str, column: pa.ChunkedArray) -> Packed:
    if pa.types.is_floating(column.type) or pa.types.is_integer(column.type):
        values = column.to_numpy()
        if not (abs(values) >= LARGEST).any():
            return Packed.of_column(name, values)
    return Packed.of_text(_with_header(name, column), np.ones(len(column) + 1, bool))


def _as_text(column: pa.ChunkedArray) -> pa.ChunkedArray:
    if pa.types.is_floating(column.type):
        column = column.cast(pa.float64())
    elif pa.types.is_duration(column.type):
        column = pa.chunked_array([pa.array(column.to_pandas() / np.timedelta64(1, "D"))])
    try:
        return column.cast(pa.large_string())
    except pa.ArrowException:  # lists and structures
        return pa.chunked_array([[None if cell is None else str(cell) for cell in column.to_pylist()]], "large_string")

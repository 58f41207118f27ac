"""From a path to a table. The format is told by the file's first bytes, never by its extension."""

import bz2
import gzip
import io
import lzma
import zipfile
import zlib
from collections.abc import Sequence
from dataclasses import replace
from difflib import get_close_matches
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from binacox_torch.data.cells import label
from binacox_torch.data.wording import listed
from binacox_torch.errors import InputError
from binacox_torch.io.decimals import Decimals
from binacox_torch.io.layout import as_table
from binacox_torch.io.limits import check_size
from binacox_torch.io.settings import Settings
from binacox_torch.io.table import Table, tidy
from binacox_torch.io.text import as_utf8, find_separator, split_rows
from binacox_torch.io.workbooks import read_workbook

_COMPRESSED: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
_ZIP, _XLS, _PARQUET = b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"PAR1"
_DECIMAL_SAMPLE = 200_000


def read_table(settings: Settings, wanted: Sequence[str], notes: list[str], prefix: str = "") -> Table:
    """The table in `data.path`, or in `data.features_path` with the `prefix` "features_"."""
    path = Path(getattr(settings, f"{prefix}path")).expanduser()
    data = _contents(path, f"{prefix}path")
    if data.startswith(_PARQUET) and b"\0" in data[:100]:  # a header can start with the gene PAR1
        return replace(_read_parquet(data, path.name), missing=settings.missing)
    if data.startswith((_ZIP, _XLS)):
        separator = ""
        table = read_workbook(data, path.name, getattr(settings, f"{prefix}sheet"), f"{prefix}sheet", wanted, notes)
    else:
        data = as_utf8(data, path.name, settings.encoding, notes)
        separator = settings.separator or find_separator(data)
        table = as_table(split_rows(data, separator, path.name), path.name, wanted, separator, notes)
    decimals = Decimals.detect(_sample(table), separator, settings.decimal)
    if decimals.mark == ",":
        warning = "Warning: commas" if separator == "," else "Commas"  # "1,2" could be a list of codes
        notes.append(f"{warning} in the numbers of {path.name} were read as decimal marks.")
    return replace(table, decimals=decimals, missing=settings.missing)


def from_arrow(data: pa.Table, source: str) -> Table:
    """Typed columns as text, which loses nothing: Arrow prints the shortest digits that read back exactly."""
    if not data.num_rows or not data.num_columns:
        raise InputError(f"{source} has no rows. Check the file.")
    index = [name for name in (data.schema.pandas_metadata or {}).get("index_columns", []) if isinstance(name, str)]
    header, chunks, declared = [], [], {}
    for name, column in sorted(zip(data.column_names, data.columns, strict=True), key=lambda c: c[0] not in index):
        header.append("" if name.startswith("__index_level_") else tidy(name))
        if pa.types.is_dictionary(column.type):
            dtype = column.to_pandas().dtype
            levels = dict.fromkeys(tidy(label(level)) for level in dtype.categories)
            declared[header[-1]] = pd.CategoricalDtype(list(levels), dtype.ordered)
        chunks += [pa.array(header[-1:], pa.large_string()), *_as_text(column).fill_null("").chunks]
    rows = np.arange(1, data.num_rows + 1)
    places = np.array([f"row {row} of {source}" for row in rows], dtype=object)
    columns = (data.num_rows + 1) * np.arange(len(header))
    return Table(source, pa.concat_arrays(chunks), header, 0, rows, columns, places, declared=declared)


def _as_text(column: pa.ChunkedArray) -> pa.ChunkedArray:
    if pa.types.is_floating(column.type):
        column = column.cast(pa.float64())
    elif pa.types.is_duration(column.type):
        column = pa.chunked_array([pa.array(column.to_pandas() / pd.Timedelta(days=1))])
    try:
        return column.cast(pa.large_string())
    except pa.ArrowException:  # lists and structures
        return pa.chunked_array([[None if cell is None else str(cell) for cell in column.to_pylist()]], "large_string")


def _read_parquet(data: bytes, name: str) -> Table:
    try:
        file = pq.ParquetFile(pa.BufferReader(data))
        rows, columns = file.metadata.num_rows, file.metadata.num_columns
        check_size(name, size=16 * rows * columns // 3, cells=rows * columns, side=max(rows, columns))
        return from_arrow(file.read(), name)
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"{name} is a damaged or cut-off Parquet file ({error}). Save or copy it again.") from None


def _sample(table: Table) -> pa.Array:
    cells = table.cells[len(table.header) :]
    if len(cells) > _DECIMAL_SAMPLE:
        cells = cells.take(np.random.default_rng(0).integers(len(cells), size=_DECIMAL_SAMPLE))
    return pc.utf8_trim_whitespace(cells)


def _contents(path: Path, key: str) -> bytes:
    """The file's bytes, uncompressed."""
    try:
        if path.is_dir():
            files = sorted(file.name for file in path.iterdir())
            raise InputError(f"data.{key}={path} is a folder. Name one of its files: {listed(files, 12)}.")
        check_size(path.name, size=path.stat().st_size)
        with path.open("rb") as file:
            start = file.peek(8)
            opener = next((opener for magic, opener in _COMPRESSED.items() if start.startswith(magic)), None)
            data = _bounded(opener(file) if opener else file, path.name)
        return _unzipped(data, path.name) if data.startswith(_ZIP) else data
    except FileNotFoundError:
        beside = [file.name for file in path.parent.glob("*")]
        near = get_close_matches(path.name, beside)
        hint = f"Did you mean {listed(near)}?" if near else f"Quote a path with spaces: \"data.{key}='my file.csv'\"."
        raise InputError(f"There is no file {path.absolute()} (data.{key}). {hint}") from None
    except PermissionError:
        raise InputError(f"No permission to read {path}. Close it in other programs, or change its mode.") from None
    except (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, RuntimeError) as error:
        raise InputError(f"{path} cannot be read ({error}). It may be damaged or cut off: copy it again.") from None


def _bounded(file: Any, name: str) -> bytes:
    buffer = io.BytesIO()
    while chunk := file.read(1 << 24):
        check_size(name, size=buffer.tell() + len(chunk))
        buffer.write(chunk)
    return buffer.getvalue()


def _unzipped(data: bytes, name: str) -> bytes:
    """A workbook as it is, or the one file in any other zip archive."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        members = [item for item in archive.infolist() if not item.is_dir() and "__MACOSX" not in item.filename]
        names = [item.filename for item in members]
        workbook = "[Content_Types].xml" in names
        check_size(name, size=sum(item.file_size for item in members), workbook=workbook)
        if workbook:
            return data
        if len(members) != 1:
            raise InputError(f"{name} is an archive of {listed(names)}. Unpack it, or save the table as .xlsx or CSV.")
        inner = _bounded(archive.open(members[0]), name)
    if inner.startswith(_ZIP):
        raise InputError(f"{name} holds a workbook or another archive. Unpack it, and name that file.")
    return inner

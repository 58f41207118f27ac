"""From a path to a table. The format is told by the file's first bytes, never by its extension."""

import bz2
import gzip
import io
import lzma
import math
import zipfile
import zlib
from collections.abc import Generator, Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from ...errors import InputError
from ..paths import data_file
from ..wording import listed
from . import limits
from .decimals import Decimals
from .expression import HDF5, is_series_matrix, read_h5ad, read_series_matrix
from .frames import from_arrow
from .layout import as_table
from .rfiles import is_r, read_r
from .settings import DataKeys
from .statistical import is_statistical, read_statistical
from .table import Table
from .text import as_utf8, find_separator, split_rows
from .workbooks import read_workbook

_COMPRESSED: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
_ZIP = b"PK\x03\x04"
_XLS = b"\xd0\xcf\x11\xe0"
_PARQUET = b"PAR1"
_DECIMAL_SAMPLE = 200_000  # cells; all of a clinical table, and enough of a matrix to show its mark
_CHUNK = 2**25  # bytes, which hold a whole line even of a table as wide as is allowed
_DAMAGE = OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, RuntimeError


def read_table(settings: DataKeys, wanted: Sequence[str], notes: list[str], path_key: str, file: str) -> Table:
    """The table in the `file` that the setting `path_key` names."""
    path = data_file(file, path_key)
    key = "features_sheet" if path_key == "features_path" else "sheet"
    with closing(_chunks(path, path_key)) as chunks:
        table = _read(chunks, path.name, key, wanted, settings, notes)
    if table.is_packed:
        notes.append(f"{path.name} is large, so its numbers were kept to 7 digits (float32).")
    return replace(table, missing=settings.missing, undetected=settings.undetected)


def _read(
    chunks: Iterator[bytes], name: str, key: str, wanted: Sequence[str], settings: DataKeys, notes: list[str]
) -> Table:
    sheet = getattr(settings, key)
    start = _taken(chunks, name, limits.LARGE_BYTES)
    is_large = sum(map(len, start)) > limits.LARGE_BYTES and b"\0" not in start[0]  # and is plain text
    rest = _drained(start, chunks)
    data = next(rest) if is_large else b"".join(_taken(rest, name, math.inf))
    if data.startswith(_ZIP):
        data = _unzipped(data, name)
    if (table := _read_typed(data, name, sheet, key, wanted, settings, notes)) is not None:
        return table
    if data.startswith((_ZIP, _XLS)):
        separator = ""
        table = read_workbook(data, name, sheet, key, wanted, notes)
    else:
        data = as_utf8(data, name, settings.encoding, notes)
        separator = settings.separator or find_separator(data)
        rows = split_rows(data, separator, name, (as_utf8(chunk, name, settings.encoding, []) for chunk in rest))
        if is_series_matrix(data):
            table = read_series_matrix(rows, name, separator, notes, is_large)
        else:
            table = as_table(rows, name, wanted, separator, notes, packed=is_large)
    decimals = Decimals.detect(_sample(table), separator, settings.decimal)
    if decimals.mark == ",":
        warning = "Warning: commas" if separator == "," else "Commas"  # "1,2" could be a list of codes
        notes.append(f"{warning} in the numbers of {name} were read as decimal marks.")
    return replace(table, decimals=decimals)


def _read_typed(
    data: bytes, name: str, sheet: str | None, key: str, wanted: Sequence[str], settings: DataKeys, notes: list[str]
) -> Table | None:
    """The table in a file whose columns have types, or None for any other."""
    if data.startswith(_PARQUET) and b"\0" in data[:100]:  # a header can start with the gene PAR1
        return _read_parquet(data, name)
    if is_statistical(data):
        return read_statistical(data, name, settings.encoding, notes)
    if is_r(data):
        return read_r(data, name, sheet, key, wanted, notes)
    if data.startswith(HDF5):
        return read_h5ad(data, name, sheet, key, notes)
    return None


def _read_parquet(data: bytes, name: str) -> Table:
    try:
        file = pq.ParquetFile(pa.BufferReader(data))
        limits.check_cells(name, file.metadata.num_rows, file.metadata.num_columns)
        return from_arrow(file.read(), name)
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"{name} is a damaged or cut-off Parquet file ({error}). Save or copy it again.") from None


def _sample(table: Table) -> pa.Array:
    span = len(table.header), len(table.cells)
    is_long = span[1] - span[0] > _DECIMAL_SAMPLE
    offsets = np.random.default_rng(0).integers(*span, size=_DECIMAL_SAMPLE) if is_long else np.arange(*span)
    return pc.utf8_trim_whitespace(table.cells.take(offsets))


def _chunks(path: Path, key: str) -> Generator[bytes, None, None]:
    """The file's bytes, uncompressed."""
    try:
        if path.is_dir():
            files = sorted(file.name for file in path.iterdir())
            raise InputError(f"data.{key}={path} is a folder. Name one of its files: {listed(files)}.")
        with path.open("rb") as file:
            start = file.peek(8)
            opener = next((opener for magic, opener in _COMPRESSED.items() if start.startswith(magic)), None)
            yield from _whole_lines(opener(file) if opener else file)
    except PermissionError:
        raise InputError(f"No permission to read {path}. Close it in other programs, or change its mode.") from None
    except _DAMAGE as error:
        raise _damaged(path, error) from None


def _damaged(name: Path | str, error: Exception) -> InputError:
    return InputError(f"{name} cannot be read ({error}). It may be damaged or cut off: copy it again.")


def _whole_lines(file: Any) -> Iterator[bytes]:
    """Chunks that end at a line's end, if one is near."""
    left = b""
    while chunk := left + file.read(_CHUNK):
        end = max(chunk.rfind(b"\n"), chunk.rfind(b"\r", 0, -1)) + 1
        end = end if end and len(chunk) > len(left) else len(chunk)
        yield chunk[:end]
        left = chunk[end:]


def _taken(chunks: Iterator[bytes], name: str, enough: float) -> list[bytes]:
    """The next chunks, until they hold more than `enough` bytes."""
    taken = []
    size = 0
    while size <= enough and (chunk := next(chunks, None)) is not None:
        size += len(chunk)
        limits.check_size(name, size=size)
        taken.append(chunk)
    return taken


def _drained(start: list[bytes], chunks: Iterator[bytes]) -> Iterator[bytes]:
    while start:
        yield start.pop(0)
    yield from chunks


def _unzipped(data: bytes, name: str) -> bytes:
    """A workbook as it is, or the one file in any other zip archive."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            members = [item for item in archive.infolist() if not item.is_dir() and "__MACOSX" not in item.filename]
            names = [item.filename for item in members]
            workbook = "[Content_Types].xml" in names
            limits.check_size(name, size=sum(item.file_size for item in members), workbook=workbook)
            if workbook:
                return data
            if len(members) != 1:
                raise InputError(
                    f"{name} is an archive of {listed(names)}. Unpack it, or save the table as .xlsx or CSV."
                )
            inner = b"".join(_taken(_whole_lines(archive.open(members[0])), name, math.inf))
    except _DAMAGE as error:
        raise _damaged(name, error) from None
    if inner.startswith(_ZIP):
        raise InputError(f"{name} holds a workbook or another archive. Unpack it, and name that file.")
    return inner

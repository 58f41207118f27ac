"""Files that hold an expression matrix together with what is known of its samples: GEO's and AnnData's."""

import io
import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain

import numpy as np
import pandas as pd

from ...errors import InputError
from ..names import tidy
from ..wording import counted, listed
from .extras import reader
from .frames import from_frame
from .layout import Row, as_table
from .limits import check_cells
from .table import Table

HDF5 = b"\x89HDF\r\n\x1a\n"
_GEO = re.compile(rb'\s*"?!(Series|Sample)_')
_CHARACTERISTIC = re.compile(r"\s*([^:=]+?)\s*[:=]\s*(.*)", re.DOTALL)
_SAMPLE_FIELDS = {"!Sample_title": "title", "!Sample_source_name_ch1": "source_name"}


def is_series_matrix(data: bytes) -> bool:
    return bool(_GEO.match(data)) and b"!series_matrix_table_begin" in data


def read_series_matrix(rows: Iterator[Row], name: str, separator: str, notes: list[str], packed: bool) -> Table:
    """A row for each sample: its accession, its characteristics, then the probes."""
    above = []
    for line, row in rows:
        if row[:1] == ["!series_matrix_table_begin"]:
            break
        if row and row[0].startswith("!Sample_"):
            above.append((line, row))
    filled = (row for row in rows if any(row[1]))
    line, header = next(filled, (0, [""]))
    samples = [cell for cell in header[1:] if cell]
    accessions = next((row[1:] for _, row in above if row[0] == "!Sample_geo_accession"), samples)
    if not samples or [cell for cell in accessions if cell] != samples:
        raise InputError(f"The samples of the table in {name} are not those of its header. Download it again.")
    fields = _characteristics(above, len(samples))
    known = [(line, [field, *values]) for field, values in fields.items()]
    rows = chain([(line, ["ID_REF", *samples])], known, _probes(filled, name))
    table = as_table(rows, name, [], separator, notes, packed=packed)
    table = table.transposed(table.written(table.names[0]), range(1, len(samples) + 1))
    return _annotated(table, len(fields), "probe", notes)


def read_h5ad(data: bytes, name: str, layer: str | None, key: str, notes: list[str]) -> Table:
    """A row for each observation: its name, the columns of `obs`, then the variables."""
    with reader("anndata", name, "an AnnData file") as anndata, reader("h5py", name, "an AnnData file") as h5py:
        with h5py.File(io.BytesIO(data)) as file:
            if "obs" not in file or "var" not in file:
                raise InputError(f"{name} is an HDF5 file, but not AnnData's. Save the table as .h5ad, Parquet or CSV.")
            layers = {title: f"layers/{title}" for title in file.get("layers", ())}
            matrices = ({"X": "X"} if "X" in file else {}) | layers
            if (layer or "X") not in matrices:
                raise InputError(
                    f"{name} has no matrix {layer or 'X'!r}. Choose one of {listed(matrices)}: data.{key}=."
                )
            obs, var = (anndata.io.read_elem(file[part]) for part in ("obs", "var"))
            check_cells(name, len(obs), len(var))
            values = anndata.io.read_elem(file[matrices[layer or "X"]])
        values = values.toarray() if hasattr(values, "toarray") else np.asarray(values)
    if layers:
        notes.append(f"Read the matrix {layer or 'X'!r} of {name}, which has {listed(matrices)} (data.{key}).")
    names = pd.Series(obs.index, name="" if obs.index.name in (None, *obs.columns) else obs.index.name)
    frame = pd.concat([names, obs.reset_index(drop=True), pd.DataFrame(values, columns=var.index)], axis=1)
    return _annotated(from_frame(frame, name), obs.shape[1], "variable", notes)


def _annotated(table: Table, count: int, noun: str, notes: list[str]) -> Table:
    """After the identifier, `count` columns describe the samples. They are features only if named."""
    annotations = table.names[1 : count + 1]
    measured = len(table.names) - count - 1
    if not measured or not annotations:
        return table
    notes.append(
        f"{table.source} has {counted(measured, noun)}. What it says of the samples, {listed(annotations)}, "
        "joins the features only when data.features or data.covariates names it."
    )
    return replace(table, annotations=frozenset(annotations))


def _probes(rows: Iterator[Row], name: str) -> Iterator[Row]:
    for line, row in rows:
        if row[0] == "!series_matrix_table_end":
            return
        yield line, row
    raise InputError(f"{name} is cut off: it has no line !series_matrix_table_end. Download it again.")


def _characteristics(rows: list[Row], samples: int) -> dict[str, list[str]]:
    """By the name in each cell: where a sample lacks a characteristic, GEO moves its later ones up a line."""
    fields: dict[str, list[str]] = {}
    for line, (title, *cells) in rows:
        if title in _SAMPLE_FIELDS:
            fields[_SAMPLE_FIELDS[title]] = (cells + [""] * samples)[:samples]
        if not title.startswith("!Sample_characteristics"):
            continue
        channel = "" if title.endswith("ch1") else f" ({title[-3:]})"
        for i, cell in enumerate(cells[:samples]):
            parts = [part for part in cell.split(";") if part.strip()]
            for part in parts if all(map(_CHARACTERISTIC.fullmatch, parts)) else [cell]:
                pair = _CHARACTERISTIC.fullmatch(part)
                field, value = pair.groups() if pair else (f"characteristic on line {line}", part)
                values = fields.setdefault(tidy(field) + channel, [""] * samples)
                if values[i] not in ("", value):
                    values = fields.setdefault(f"{tidy(field)} on line {line}", [""] * samples)
                values[i] = value
    return fields

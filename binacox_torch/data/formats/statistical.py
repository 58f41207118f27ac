"""The files of SPSS, Stata and SAS, with their value labels and declared missing values."""

import io
import re

import numpy as np
import pandas as pd

from ..wording import listed
from .extras import reader
from .labelled import with_value_labels
from .limits import check_cells
from .table import Table

_FORMATS = {
    re.compile(rb"\$FL[23]@\(#\)"): ("an SPSS file", "read_sav"),
    re.compile(rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01"): ("a Stata file", "read_dta"),
    re.compile(rb"\x00{12}\xc2\xea\x81\x60"): ("a SAS file", "read_sas7bdat"),
    re.compile(rb"HEADER RECORD\*{7}LIB"): ("a SAS transport file", "read_xport"),
}
_SAS_OWN_FORMAT = re.compile(r"(BEST|COMMA|DOLLAR|PERCENT|[DEFZ])?[0-9.]*", re.IGNORECASE)


def is_statistical(data: bytes) -> bool:
    return any(magic.match(data) for magic in _FORMATS)


def read_statistical(data: bytes, name: str, encoding: str | None, notes: list[str]) -> Table:
    kind, function = next(entry for magic, entry in _FORMATS.items() if magic.match(data))
    with reader("pyreadstat", name, kind) as pyreadstat:
        read = getattr(pyreadstat, function)
        _, about = read(io.BytesIO(data), metadataonly=True, encoding=encoding)
        check_cells(name, about.number_rows or 0, about.number_columns)
        frame, about = read(io.BytesIO(data), encoding=encoding)  # declared missing values become NaN

    for column, stored in about.readstat_variable_types.items():
        if stored == "float" and frame[column].dtype.kind == "f":  # Stata's single-precision 5.1 means 5.1
            frame[column] = frame[column].to_numpy(np.float32).astype(str).astype(float)
    if "SAS" in kind:
        _note_catalogued(frame, about.original_variable_types, name, notes)
    ordinal = [column for column, measure in about.variable_measure.items() if measure == "ordinal"]
    return with_value_labels(frame, about.variable_value_labels, ordinal, name, notes)


def _note_catalogued(frame: pd.DataFrame, formats: dict[str, str | None], name: str, notes: list[str]) -> None:
    """SAS keeps value labels in a catalogue apart from the data."""
    numeric = frame.select_dtypes("number")
    if coded := [column for column in numeric if not _SAS_OWN_FORMAT.fullmatch(formats.get(column) or "")]:
        notes.append(
            f"Warning: read {listed(coded)} as numbers, since the labels of a SAS format are not in {name}. "
            "Name any column of codes for categories in data.categorical=[...]."
        )

"""The rows of one sheet of an Excel file."""

import io
import re
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from datetime import timedelta
from itertools import islice
from typing import Any

import pandas as pd

from ...errors import InputError
from ..cells import label
from ..names import fold
from ..wording import listed, suggestion
from .layout import HEAD_ROWS, Row, as_table, counter_of
from .table import Table

Sheets = dict[str, Callable[[], Iterable[Sequence[Any]]]]


def read_workbook(
    data: bytes, name: str, sheet: str | None, key: str, wanted: Sequence[str], notes: list[str]
) -> Table:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles and validation rules, which are not read
        try:
            sheets = _xlsx(data) if data.startswith(b"PK") else _xls(data)
            chosen = choose_sheet(list(sheets), lambda title: _head(sheets[title]()), name, sheet, key, wanted)
            if len(sheets) > 1:
                notes.append(f"Read the sheet {chosen!r} of {name}.")
            return as_table(_rows(sheets[chosen]()), name, wanted, None, notes)
        except (InputError, MemoryError):
            raise
        except Exception as error:  # the engines raise many types for a damaged file
            raise InputError(
                f"{name} cannot be read as an Excel file ({error}). It may be damaged or have a password: "
                "save it again as .xlsx or CSV."
            ) from error


def _xlsx(data: bytes) -> Sheets:
    # pandas would turn #DIV/0! into a missing value, and pad every row to the farthest cell.
    import openpyxl  # slow to import

    book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # some programs declare a wrong size

    def reader(sheet: Any) -> Callable[[], Iterable[Sequence[Any]]]:
        return lambda: sheet.iter_rows(values_only=True)

    return {sheet.title: reader(sheet) for sheet in book.worksheets}


def _xls(data: bytes) -> Sheets:
    frames = pd.read_excel(io.BytesIO(data), sheet_name=None, header=None, dtype=object, na_filter=False, engine="xlrd")
    return {title: frame.to_numpy().tolist for title, frame in frames.items()}


def _rows(cells: Iterable[Sequence[Any]]) -> Iterator[Row]:
    for number, row in enumerate(cells, 1):
        yield number, [_text(cell) for cell in row]


def _head(cells: Iterable[Sequence[Any]]) -> list[list[str]]:
    return [row for _, row in islice(_rows(cells), HEAD_ROWS) if any(row)]


def _text(cell: object) -> str:
    if isinstance(cell, timedelta):
        cell = cell / timedelta(days=1)
    if isinstance(cell, float) and re.fullmatch(r"-?[1-9]\d{0,2}\.\d{3}", label(cell)):
        return f"{cell}0"  # a true number must not look like the text 1.234, which may mean 1234
    return "" if cell is None else label(cell)


def choose_sheet(
    titles: list[str],
    head: Callable[[str], list[list[str]]],
    name: str,
    sheet: str | None,
    key: str,
    wanted: Sequence[str],
) -> str:
    """The named `sheet`, or the one whose first rows, which `head` gives, have the most `wanted` names."""
    if sheet is not None:
        named = [title for title in titles if title == sheet] or [t for t in titles if fold(t) == fold(sheet)]
        if len(named) != 1:
            raise InputError(f"{name} has no sheet {sheet!r} (data.{key}). {suggestion(sheet, titles)}")
        return named[0]
    count_wanted = counter_of(wanted)
    scores = {title: max(map(count_wanted, rows)) for title in titles if (rows := head(title))}
    best = [title for title in scores if scores[title] == max(scores.values())] or titles[:1]
    if len(best) > 1:
        raise InputError(f"{name} has several sheets that could be the table: {listed(best)}. Set data.{key}=.")
    return best[0]

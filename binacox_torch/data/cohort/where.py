"""The rows that data.where keeps."""

import operator
import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from ...errors import InputError
from ..cells import MISSING, NUMBER, case_key, label
from ..formats.conditions import Conditions, offer
from ..formats.settings import DataKeys
from ..formats.table import Table
from ..wording import counted, listed
from .dates import as_days, day_of, holds_dates, is_day

ROW = "row"  # the number of a row from 1, in a table that has no such column
_COMPARE = {">=": operator.ge, "<=": operator.le, ">": operator.gt, "<": operator.lt}
_COMPARISON = re.compile(r"(>=|<=|>|<) ?(.+)")
_RANGE = re.compile(r"(.*?) ?\.\. ?(.*)")
_FEW_ROWS = 12  # so that the argument which names them fits on a line


def matching_rows(table: Table, settings: DataKeys, notes: list[str]) -> np.ndarray:
    """The positions of the rows that meet every condition."""
    keep = np.ones(len(table), dtype=bool)
    for name, terms in settings.where:
        meets = _meets(table, name, terms, keep, settings)
        shown = f"{name!r}: {listed(term or 'null' for term in terms)}"
        if not (keep & meets).any():
            raise InputError(f"No row of {table.source} is left by data.where, after {shown}. Widen the condition.")
        note = f"data.where left out {counted(np.sum(keep & ~meets), 'row')} of {keep.sum():,} by {shown}"
        column = table.lookup(name)
        empty = np.sum(keep & ~meets & (table.text(column) == "")) if column else 0
        notes.append(f"{note} ({empty:,} had no value)." if empty else f"{note}.")
        keep &= meets
    return np.flatnonzero(keep)


def leaving_out(table: Table, wrong: np.ndarray, conditions: Conditions) -> str:
    """A sentence with the data.where that leaves out the masked rows, if they are few."""
    if wrong.sum() > _FEW_ROWS or table.lookup(ROW):
        return "data.where= leaves rows out."
    terms = [f"!={number}" for number in table.ordinals[wrong]]
    return f"To leave {'it' if len(terms) == 1 else 'them'} out: {offer(conditions, ROW, terms)}."


def _meets(table: Table, name: str, terms: Sequence[str], rows: np.ndarray, settings: DataKeys) -> np.ndarray:
    """Values and ranges are alternatives. Bounds and exceptions all hold."""
    if name == ROW and not table.lookup(ROW):
        cells = pd.Series(table.ordinals.astype(str), dtype=object)
        spellings = [cells]
    else:
        name = table.find(name, "where")
        cells = table.labels(name)
        spellings = [cells, table.text(name), *(cells.str.partition(":")[k] for k in (0, 2) if _is_coded(cells))]
    keys = [column.map({text: _key(text, table) for text in column.unique()}).to_numpy() for column in spellings]

    def equal(term: str) -> np.ndarray:
        wanted = "" if term.casefold() in MISSING else _key(term)
        return np.any([key == wanted for key in (keys if wanted else keys[:1])], axis=0)

    def within(sign: str, bound: str) -> np.ndarray:
        amounts = np.full(len(table), np.nan)
        amounts[rows], limit = _amounts(table.take(rows), name, bound, settings)
        return _COMPARE[sign](amounts, limit)

    alternatives = []
    required = [np.ones(len(table), dtype=bool)]
    for term in terms:
        if (same := equal(term)).any() or not term:  # "<=20" may be a category
            alternatives.append(same)
        elif term.startswith("!="):
            excepted = term[2:].strip()
            required.append(~equal(excepted))
        elif comparison := _COMPARISON.fullmatch(term):
            required.append(within(*comparison.groups()))
        elif (span := _RANGE.fullmatch(term)) and any(span.groups()):
            sides = [within(sign, bound) for sign, bound in zip((">=", "<="), span.groups(), strict=True) if bound]
            alternatives.append(np.all(sides, axis=0))
        else:
            hint = " A range is written 40..65." if len(terms) == 2 or "-" in term[1:] else ""
            raise InputError(
                f"No row of column {name!r} has the value {term!r} (data.where). "
                f"It holds {listed(sorted(set(cells) - {''}))}.{hint}"
            )
    if alternatives:
        required.append(np.any(alternatives, axis=0))
    return np.all(required, axis=0)


def _is_coded(cells: pd.Series) -> bool:
    return all(re.match(r"[0-9]+ ?:", text) for text in cells.unique() if text)


def _key(text: str, table: Table | None = None) -> str:
    """What the spellings of one value share. A cell of a `table` may have a decimal comma."""
    number = (table.decimals.rewrite(text) or text) if table is not None else text
    if re.fullmatch(r"0[0-9]+|[0-9]{16,}", number):  # an identifier
        return number
    return label(float(number)) if NUMBER.fullmatch(number) else case_key(text.strip())


def _amounts(table: Table, name: str, bound: str, settings: DataKeys) -> tuple[np.ndarray, float]:
    """A column and a bound on one scale: numbers, or days."""
    if name not in table.positions:
        amounts = table.ordinals
    elif holds_dates(table.text(name)):
        if not is_day(bound):
            raise InputError(f"Column {name!r} holds dates, so write {bound!r} in data.where like 2020-12-31.")
        days = as_days([table.text(name)], settings.date_format, [])[0]
        return np.floor(days), day_of(bound, "where")
    else:
        amounts = table.measurements(name, [], " A range in data.where needs numbers; for words, give a list.")
    if not NUMBER.fullmatch(bound):
        raise InputError(f"The bound {bound!r} for {name!r} in data.where is not a number.")
    return amounts, float(bound)

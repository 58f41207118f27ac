"""Many outcomes in one table, whose columns are named by patterns such as `*_time` and `*_event`."""

import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ...errors import InputError
from ..formats.settings import DataKeys
from ..formats.table import Table
from ..wording import counted, listed
from .followup import NoRows, has_code, outcome_columns, read_outcome

_KEYS = ("event", "time", "end_date", "entry", "competing")  # that may hold a pattern
_MOST_WARNINGS = 5  # a fault of the file repeats in hundreds of outcomes


class OutcomePatterns:
    """The settings of each outcome. There is none if no key holds a pattern."""

    def __init__(self, table: Table, settings: DataKeys, notes: list[str]) -> None:
        patterns = [entry for key in _KEYS for entry in _entries(settings, key) if _is_pattern(entry, table)]
        matches = {pattern: _matches(pattern, table) for pattern in patterns}
        names = [name for name in next(iter(matches.values()), []) if all(name in own for own in matches.values())]
        if patterns and not names:
            raise InputError(
                f"No outcome in {table.source} has a column for each of {listed(patterns)}. The * stands for the "
                "outcome's name: 'data.time=*_time' 'data.event=*_event' finds gout_time and gout_event."
            )
        if patterns and settings.event not in patterns:
            raise InputError(f"With {patterns[0]!r}, data.event needs a * too, such as 'data.event=*_event'.")
        self.settings = {name: _filled(settings, patterns, name) for name in names}
        self._columns = {name: outcome_columns(table, own) for name, own in self.settings.items()}
        used = {column for own in self.columns.values() for column in own}
        # What fits an outcome's pattern is no feature, even if its partner is missing.
        self.strays = [
            column
            for pattern, own in matches.items()
            if pattern != "*"
            for column in own.values()
            if column not in used
        ]
        if self.strays:
            notes.append(f"Warning: left out {listed(self.strays)}, with no partner among {listed(patterns)}.")

    @property
    def columns(self) -> dict[str, list[str]]:
        """Of all the outcomes, by key."""
        keys = dict.fromkeys(key for own in self._columns.values() for key in own)
        every = {key: [name for own in self._columns.values() for name in own.get(key, [])] for key in keys}
        return {key: list(dict.fromkeys(names)) for key, names in every.items()}

    def read(self, table: Table, ids: np.ndarray, notes: list[str]) -> dict[str, pd.DataFrame]:
        """Each outcome of its own rows, indexed by their positions in the table. One with none is left out."""
        ys = {}
        warnings = []
        for name, settings in self._with_own_codes(table).items():
            own: list[str] = []
            try:
                ys[name] = read_outcome(table, self._columns[name], ids, settings, own, is_one_of_many=True)
            except NoRows:
                continue
            except InputError as error:
                raise InputError(f"Outcome {name!r}: {error}") from None
            warnings += [note.replace(":", f": for {name!r},", 1) for note in own if note.startswith("Warning:")]
        if not ys:
            raise InputError(
                f"No row of {table.source} has an event and a time over 0 for {listed(self.settings)}. Name other "
                "columns, or keep other rows."
            )
        if empty := [name for name in self.settings if name not in ys]:
            notes.append(f"Warning: left out {listed(empty)}, for which no row has an event and a time over 0.")
        notes += warnings[:_MOST_WARNINGS]
        if len(warnings) > _MOST_WARNINGS:
            notes.append(
                f"Warning: and {len(warnings) - _MOST_WARNINGS:,} more. Screen an outcome alone to see its own."
            )
        notes.append(
            f"Found {counted(len(ys), 'outcome')}: {listed(ys)}. Each leaves out the rows whose time or event is "
            "empty, or whose time is 0 or less."
        )
        return ys

    def _with_own_codes(self, table: Table) -> dict[str, DataKeys]:
        """The settings of the outcomes that can have an event, without the codes that only other outcomes use."""
        events = {name: columns["event"][0] for name, columns in self._columns.items()}
        rivals = {
            name: () if "competing" in self._columns[name] else own.competing for name, own in self.settings.items()
        }
        codes = {code for name, own in self.settings.items() for code in (*own.event_value, *rivals[name])}
        users = {code: {name for name, event in events.items() if has_code(table, event, code)} for code in codes}
        narrowed = {}
        for name, settings in self.settings.items():
            # A code that no outcome uses stays, to be refused as a mistake.
            event_value, competing = (
                tuple(code for code in given if name in users[code] or not users[code])
                for given in (settings.event_value, rivals[name])
            )
            if event_value or not settings.event_value:
                narrowed[name] = replace(settings, event_value=event_value, competing=competing)
        return narrowed


def first_of(ys: dict[str, pd.DataFrame]) -> pd.DataFrame:
    """The time to the first of the events, in each row that has any outcome. The guards judge columns by it."""
    stacked = pd.concat(ys.values()).drop(columns="competing", errors="ignore")
    ordered = stacked.sort_values(["time", "event"], ascending=[True, False], kind="stable")
    return ordered[~ordered.index.duplicated()].sort_index()


def _entries(settings: DataKeys, key: str) -> tuple[str, ...]:
    value = getattr(settings, key)
    return value if isinstance(value, tuple) else (value,) if value else ()


def _is_pattern(entry: str, table: Table) -> bool:
    return entry.count("*") == 1 and entry not in table.positions


def _matches(pattern: str, table: Table) -> dict[str, str]:
    """The column of each name that the * can stand for."""
    expression = re.compile("(.+)".join(map(re.escape, pattern.split("*"))), re.IGNORECASE)
    return {found[1]: column for column in table.names if (found := expression.fullmatch(column))}


def _filled(settings: DataKeys, patterns: list[str], name: str) -> DataKeys:
    """The settings with an outcome's `name` in the place of each pattern's *."""
    filled: dict[str, Any] = {}
    for key in _KEYS:
        if entries := tuple(own.replace("*", name) if own in patterns else own for own in _entries(settings, key)):
            filled[key] = entries if isinstance(getattr(settings, key), tuple) else entries[0]
    return replace(settings, **filled)

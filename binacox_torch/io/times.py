"""Each row's follow-up time, from one or several columns of numbers or dates."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..checks.contradictions import column_of_events, disputes_time
from ..data.wording import counted, listed, row_name
from ..errors import InputError
from .dates import as_days, day_of, holds_dates, is_day
from .settings import Settings
from .table import Table


@dataclass(frozen=True, eq=False)
class Times:
    """The columns that may end follow-up, as times since the start."""

    ends: list[pd.Series]
    entry: pd.Series | None
    closing: np.ndarray | None = None  # each row's time to the study's closing date

    @property
    def name(self) -> str:
        return " or ".join(str(column.name) for column in self.ends) or "the closing date"

    def is_filled(self, name: str) -> np.ndarray:
        """Where the column `name` has a time. A zero is none if another column has one."""
        return ~np.isnan(self._without_placeholders()[[column.name for column in self.ends].index(name)])

    def chosen(self, events: np.ndarray, notes: list[str]) -> tuple[np.ndarray, np.ndarray]:
        """The `(n,)` times, and a mask of the rows that the closing date cut short."""
        time = self._first_filled(events, notes) if self.ends else np.full(len(events), np.nan)
        if self.closing is None:
            return time, np.zeros(len(time), dtype=bool)
        if not self.ends and (events == 1).any():
            raise InputError("An event needs a date of its own. Put its column before the date in data.end_date=[...].")
        cut_short = time > self.closing
        if late := np.sum(cut_short & (events == 1)):
            notes.append(f"Censored {counted(late, 'event')} after the closing date at that date.")
        return np.where(cut_short | (np.isnan(time) & (events == 0)), self.closing, time), cut_short

    def _without_placeholders(self) -> np.ndarray:
        """Of shape (columns, n). Exports write 0 for "does not apply"."""
        stacked = np.array(self.ends)
        return np.where((stacked == 0) & (stacked > 0).any(axis=0), np.nan, stacked)

    def _first_filled(self, events: np.ndarray, notes: list[str]) -> np.ndarray:
        if len(self.ends) == 1:
            return self.ends[0].to_numpy()
        names = [str(column.name) for column in self.ends]
        stacked = self._without_placeholders()
        rows = np.arange(len(events))
        written_first = np.isnan(np.array(self.ends)).argmin(axis=0)
        first = np.isnan(stacked).argmin(axis=0)
        time = stacked[first, rows]

        def warn(which: np.ndarray, text: str) -> None:
            if which.any():
                place = row_name(self.ends[0].index, int(which.argmax()))
                notes.append(f"Warning: {text.replace('ROWS', counted(which.sum(), 'row'), 1)} The first is {place}.")

        passed = first != written_first
        zeroed = listed(names[k] for k in np.unique(written_first[passed]))
        warn(passed, f"in ROWS, a zero in {zeroed} was read as a placeholder, because another column has a time.")
        if (k := column_of_events(stacked > 0, events, names)) is not None:
            own = stacked[k]
            warn(
                (own > 0) & (events == 0),
                f"ROWS with no event had a time in {names[k]!r}, which is otherwise filled for events. Such rows "
                "stay censored: check their status.",
            )
            warn(
                (events == 1) & (time < own),
                f"ROWS with an event took a time before that in {names[k]!r}. If it is the time of the event, put it "
                "first in the list.",
            )
            overrun = (events == 1) & (time > own)
            warn(
                overrun,
                f"ROWS with an event had an end of follow-up after that in {names[k]!r}, which is filled for events. "
                "Such rows end there instead. Put it first in the list.",
            )
            first = np.where(overrun, k, first)
        shares = [f"{name!r} in {counted(np.sum(first[~np.isnan(time)] == k), 'row')}" for k, name in enumerate(names)]
        notes.append(f"Time comes from {', '.join(shares)}.")
        return stacked[first, rows]


def closing_dates(settings: Settings) -> list[str]:
    return [entry for entry in settings.end_date if is_day(entry)]


def read_times(table: Table, columns: dict[str, list[str]], settings: Settings, notes: list[str]) -> Times:
    entry_name = columns.get("entry", [])
    if "time" in columns:
        ends = [table.numbers(name, _time_cure(table, name)) for name in columns["time"]]
        return Times(ends, table.numbers(entry_name[0]) if entry_name else None)
    dated_entry = [name for name in entry_name if holds_dates(table.text(name))]
    names = columns["end_date"] + dated_entry
    start, *days = as_days([table.text(name) for name in columns["start_date"] + names], settings.date_format, notes)
    ends = [pd.Series(day - start, table.index, name=name) for name, day in zip(names, days, strict=True)]
    entry = ends.pop() if dated_entry else table.numbers(entry_name[0]) if entry_name else None
    closing = closing_dates(settings)
    told = listed(columns["end_date"] + closing)
    notes.append(f"Time is the number of days from {columns['start_date'][0]!r} to {told}.")
    return Times(ends, entry, day_of(min(closing), "end_date") - start if closing else None)


def note_rival_times(
    table: Table, columns: dict[str, list[str]], y: pd.DataFrame, settings: Settings, notes: list[str]
) -> None:
    """Warn of an unused column that looks like the true time of the events. `table` and `y` have the same rows."""
    key = "time" if "time" in columns else "end_date"
    used = {name for names in columns.values() for name in names}
    names = [name for name in table.outer_names if name not in used]
    values, others = table.matrix(names)
    rivals = dict(zip(names, values.T, strict=True)) if key == "time" else {}
    for name in others if key == "end_date" else []:
        if holds_dates(table.text(name)):
            with suppress(InputError):  # a faulty date in a column that is not used stops nothing
                start, day = as_days([table.text(columns["start_date"][0]), table.text(name)], settings.date_format, [])
                rivals[name] = day - start
    for name, x in rivals.items():
        if evidence := disputes_time(x, y["time"].to_numpy(), y["event"].to_numpy()):
            notes.append(
                f"Warning: {name!r} {evidence}. If it tells when the event came, the times in use are wrong: set "
                f'"data.{key}=[{",".join([name, *getattr(settings, key)])}]".'
            )


def censored_at(horizon: float, y: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """The outcome if follow-up had stopped at the `horizon`. An event on that very day counts."""
    later = y["time"] > horizon
    flags = {name: y[name] & ~later for name in ("event", "competing") if name in y}
    if not flags["event"].any():
        raise InputError(
            f"No event comes by data.horizon={horizon:g}, and the times run to {y['time'].max():g}. "
            "Give it in their unit, which is days if they come from dates."
        )
    if later.any():
        lost = counted(np.sum(y["event"] & later), "later event")
        notes.append(f"data.horizon censored {counted(later.sum(), 'row')} at {horizon:g}, which leaves out {lost}.")
    else:
        notes.append(f"Warning: data.horizon={horizon:g} changes nothing: the last time is {y['time'].max():g}.")
    return y.assign(time=y["time"].clip(upper=horizon), **flags)


def _time_cure(table: Table, name: str) -> str:
    if holds_dates(table.text(name)):
        return " For dates, use data.start_date= and data.end_date=."
    return " data.where={NAME:'!=VALUE'} leaves such rows out."

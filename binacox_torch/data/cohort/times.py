"""Each row's follow-up time, from one or several columns of numbers or dates."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...errors import InputError
from ..checks.contradictions import column_of_events, disputes_time
from ..formats.settings import DataKeys
from ..formats.table import STRAY_CURE, Table
from ..outcome import as_outcome
from ..wording import counted, listed, row_name
from .dates import as_days, day_of, days_between, holds_dates, is_day


@dataclass(frozen=True, eq=False)
class Times:
    """The columns that may end follow-up, as times since the start."""

    ends: list[pd.Series]
    entry: pd.Series | None
    closing: np.ndarray | None = None  # each row's time to the study's closing date
    are_dated: bool = False

    @property
    def name(self) -> str:
        return " or ".join(str(column.name) for column in self.ends) or "the closing date"

    def is_filled(self, name: str) -> np.ndarray:
        """Where the column `name` has a time, if that is what makes an event."""
        k = [column.name for column in self.ends].index(name)
        return ~np.isnan(self.ends[k].to_numpy() if self._has_true_zeros(k) else self._without_placeholders()[k])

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

    def _has_true_zeros(self, k: int) -> bool:
        """Whether 0 in the events' column `k` is the first day: it is a date, or "does not apply" is left empty."""
        return self.are_dated or bool(self.ends[k].isna().sum() > np.sum(self.ends[k] == 0))

    def _first_filled(self, events: np.ndarray, notes: list[str]) -> np.ndarray:
        if len(self.ends) == 1:
            return self.ends[0].to_numpy()
        names = [str(column.name) for column in self.ends]
        stacked = self._without_placeholders()
        k = column_of_events(stacked > 0, events, names)
        if self._has_true_zeros(k or 0):
            stacked[k or 0, events == 1] = self.ends[k or 0][events == 1]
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
        if k is not None:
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


def closing_dates(settings: DataKeys) -> list[str]:
    return [entry for entry in settings.end_date if is_day(entry)]


def read_times(table: Table, columns: dict[str, list[str]], settings: DataKeys, notes: list[str]) -> Times:
    entry_name = columns.get("entry", [])
    if "time" in columns:
        ends = [table.numbers(name, _time_cure(table, name)) for name in columns["time"]]
        return Times(ends, table.numbers(entry_name[0]) if entry_name else None)
    dated_entry = [name for name in entry_name if holds_dates(table.text(name))]
    names = columns["end_date"] + dated_entry
    start, *days = as_days([table.text(name) for name in columns["start_date"] + names], settings.date_format, notes)
    ends = [pd.Series(days_between(start, day), table.index, name=name) for name, day in zip(names, days, strict=True)]
    entry = ends.pop() if dated_entry else table.numbers(entry_name[0]) if entry_name else None
    closing = closing_dates(settings)
    told = listed(columns["end_date"] + closing)
    notes.append(f"Time is the number of days from {columns['start_date'][0]!r} to {told}.")
    return Times(ends, entry, day_of(min(closing), "end_date") - np.floor(start) if closing else None, are_dated=True)


def days_since_start(table: Table, name: str, settings: DataKeys) -> np.ndarray | None:
    """The dates of a column that is not in use, on the scale of the times. A faulty one gives None, and no error."""
    if settings.start_date is None or not holds_dates(table.text(name)):
        return None
    columns = [table.text(table.find(settings.start_date, "start_date")), table.text(name)]
    try:
        return days_between(*as_days(columns, settings.date_format, []))
    except InputError:
        return None


def note_rival_times(
    table: Table, columns: dict[str, list[str]], y: pd.DataFrame, settings: DataKeys, notes: list[str]
) -> None:
    """Warn of an unused column that looks like the true time of the events. `table` and `y` have the same rows."""
    key = "time" if "time" in columns else "end_date"
    used = {name for names in columns.values() for name in names}
    names = [name for name in table.outer_names if name not in used]
    values, others = table.matrix(names)
    dated = {name: days_since_start(table, name, settings) for name in others}
    rivals = dict(zip(names, values.T, strict=True)) if key == "time" else dated
    for name, x in rivals.items():
        if x is not None and (evidence := disputes_time(x, y["time"].to_numpy(), y["event"].to_numpy())):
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


def about_median(y: pd.DataFrame) -> str:
    """Kaplan and Meier's median, which shows at a glance an outcome that is upside down or in another unit."""
    outcome = as_outcome(y)
    weights = outcome.case_weights
    times, ranks = np.unique(outcome.time, return_inverse=True)
    at_risk = np.bincount(ranks, weights)
    if outcome.entry is not None:
        at_risk -= np.bincount(times.searchsorted(outcome.entry, "right"), weights, len(times) + 1)[1:]
    at_risk = at_risk[::-1].cumsum()[::-1]
    ended = np.bincount(ranks, weights * ~outcome.censored)
    survival = np.cumprod(1 - ended / np.where(ended > 0, at_risk, 1))
    reached = times[survival <= 0.5 + 1e-9]
    what = "median survival" if outcome.competing is None else "median time to either event"
    return f"{what} {reached[0]:.6g}" if len(reached) else f"{what} not reached by {times[-1]:.6g}"


def _time_cure(table: Table, name: str) -> str:
    if holds_dates(table.text(name)):
        return " For dates, use data.start_date= and data.end_date=."
    return STRAY_CURE

"""The outcome of each row of a table."""

import numpy as np
import pandas as pd

from ...errors import InputError
from ..cells import as_categories
from ..checks.contradictions import (
    check_dropped,
    check_event_days,
    check_flags,
    check_times,
    event_cure,
    may_be_reversed,
)
from ..events import as_events, has_value, meaning_of_words
from ..formats.conditions import offer
from ..formats.settings import DataKeys
from ..formats.table import Table
from ..outcome import as_outcome
from ..wording import cell_name, counted, listed, row_name
from .dates import as_days, holds_dates, is_day
from .identifiers import patient_of, read_ids
from .times import Times, closing_dates, note_rival_times, read_times
from .where import leaving_out

_STRAY = "data.where= leaves out the rows with a stray value."


class NoRows(InputError):
    """No row has the outcome."""


def outcome_names(settings: DataKeys) -> dict[str, list[str]]:
    """The columns that the settings name for the outcome, by key."""
    times = ("time",) if settings.start_date is None else ("start_date", "end_date")
    names = {key: getattr(settings, key) for key in (*times, "event", "weights", "strata", "entry", "cluster")}
    if "end_date" in names:
        names["end_date"] = [name for name in settings.end_date if name not in closing_dates(settings)]
    return {key: [name] if isinstance(name, str) else list(name) for key, name in names.items() if name is not None}


def outcome_columns(table: Table, settings: DataKeys) -> dict[str, list[str]]:
    """The same, as the table spells them."""
    for entry in settings.end_date:
        if not is_day(entry) and holds_dates(pd.Series([entry])) and table.lookup(entry) is None:
            raise InputError(f"{entry!r} (data.end_date) is no column. Write a closing date like 2022-11-30.")
    columns = {key: [table.find(name, key) for name in names] for key, names in outcome_names(settings).items()}
    for key, names in columns.items():
        for name in names:
            twins = [other for other, written in zip(table.names, table.header, strict=True) if written == name]
            if any(table.written(twin) != table.written(name) for twin in twins[1:]):
                raise InputError(f"{table.source} has different columns named {name!r} (data.{key}). Rename one.")
    event = columns["event"][0]
    if event in columns.get("time", []) and (len(columns["time"]) == 1 or set(table.codes(event)) <= {"0", "1", ""}):
        raise InputError(f"data.time and data.event both name {event!r}. They are two columns.")
    if "end_date" in columns and event not in columns["end_date"] and holds_dates(table.text(event)):
        columns["end_date"].insert(0, event)
    if competing := _competing_column(table, event, settings):
        columns["competing"] = [competing]
    return columns


def read_outcome(
    table: Table,
    columns: dict[str, list[str]],
    ids: np.ndarray,
    settings: DataKeys,
    notes: list[str],
    *,
    is_one_of_many: bool = False,
) -> pd.DataFrame:
    """The checked outcome of the rows that have one, indexed by their positions in the table.

    One of many outcomes also leaves out those who were ill at the start, and expects other times beside its own.
    """
    times = read_times(table, columns, settings, notes)
    events = _events(table, columns["event"][0], times, settings, notes)
    time, cut_short = times.chosen(events.to_numpy(), notes)
    parts = {"time": pd.Series(time, index=table.index, name=times.name), "event": events}
    if "weights" in columns:
        parts["weight"] = table.numbers(columns["weights"][0])
    if "strata" in columns:
        parts["strata"] = read_strata(table, columns["strata"][0], notes)
    if times.entry is not None:
        parts["entry"] = times.entry
    if "cluster" in columns:
        clusters = [patient_of(text) or None for text in read_ids(table, columns["cluster"][0])]
        parts["cluster"] = pd.Series(clusters, index=table.index, name=columns["cluster"][0], dtype=object)
    if "competing" in columns or settings.competing:
        parts["competing"] = _competing(table, columns, events, settings, notes)
    for key in parts.keys() & {"event", "competing"}:
        parts[key] = parts[key].mask(cut_short & (parts[key] == 1), 0.0)

    known = _complete_rows(table, parts, notes)
    staying = set(ids[known]) - {""}
    gone = np.isnan(time) & np.array([text not in staying for text in ids])
    if is_one_of_many:
        known &= time > 0
        if not known.any():
            raise NoRows(f"No row of {table.source} has a time over 0 in {times.name!r}. Name another column.")
    else:
        check_dropped(gone, known, events.to_numpy(), times.name, notes)
    _refuse_impossible(table, parts, known, len(staying) == known.sum() or not staying, settings)
    if times.entry is not None:
        known &= ~_never_at_risk(times.entry, time, known, settings, notes)
    y = pd.DataFrame({key: part.array for key, part in parts.items()}, index=table.index)[known]
    outcome = as_outcome(y)
    y["event"] = outcome.event
    if outcome.competing is not None:
        y["competing"] = outcome.competing
    if outcome.event.any() or not is_one_of_many:
        check_times(parts["time"][known], outcome.event, not settings.event_value, notes)
    if not is_one_of_many:
        note_rival_times(table.take(np.flatnonzero(known)), columns, y, settings, notes)
    return y.set_axis(np.flatnonzero(known))


def has_code(table: Table, event: str, value: str) -> bool:
    """Whether the column `event` has a value of data.event_value or data.competing."""
    return has_value(_event_cells(table, event, (value,)), value)


def read_strata(table: Table, name: str, notes: list[str]) -> pd.Series:
    return pd.Series(as_categories(table.labels(name), notes), index=table.index, name=name).astype(object)


def _complete_rows(table: Table, parts: dict[str, pd.Series], notes: list[str]) -> np.ndarray:
    known = np.ones(len(table), dtype=bool)
    for key, part in parts.items():
        lacking = known & part.isna().to_numpy()
        known &= ~lacking
        if not known.any():
            raise NoRows(f"No row of {table.source} is left: {part.name!r} is empty. Name another column.")
        if lacking.any():
            notes.append(
                f"Left out {counted(lacking.sum(), 'row')} of {len(table):,} with no {key} in {part.name!r}, "
                f"the first at {table.places[lacking][0]}."
            )
    return known


def _refuse_impossible(
    table: Table, parts: dict[str, pd.Series], known: np.ndarray, one_row_each: bool, settings: DataKeys
) -> None:
    """As `as_outcome` would, but with the user's names for the columns and the data.where that cures it."""
    for key in [key for key in ("time", "weight", "entry") if key in parts]:
        part = parts[key]
        for problem, flaws in (("infinite", np.isinf(part)), ("negative", part < 0)):
            if not (wrong := known & flaws.to_numpy()).any():
                continue
            cure = leaving_out(table, wrong, settings.where)
            # A range would also remove a patient's other rows, where the column is empty.
            plain = part.name in table.positions and not holds_dates(table.text(part.name))
            if problem == "negative" and plain and one_row_each:
                cure = (
                    f"To leave such rows out: {offer(settings.where, part.name, ['>=0' if settings.where else '0..'])}."
                )
            raise InputError(
                f"The {key} is {problem} in {cell_name(part, int(wrong.argmax()))} "
                f"({counted(wrong.sum(), 'such row')}). Correct the value, or remove the row. {cure}"
            )


def _never_at_risk(
    entry: pd.Series, time: np.ndarray, known: np.ndarray, settings: DataKeys, notes: list[str]
) -> np.ndarray:
    """A mask of the rows to drop. They are refused by default, since many such rows mean two origins or units."""
    late = known & (entry.to_numpy() >= time)
    if not late.any():
        return late
    i = int(late.argmax())
    if settings.never_at_risk == "refuse" or late.sum() == known.sum():
        raise InputError(
            f"The entry time {entry.iloc[i]:g} is not before the time {time[i]:g} in {row_name(entry.index, i)} "
            f"({late.sum():,} of {counted(known.sum(), 'row')}), so the row is never at risk. Measure both from the "
            "same origin, in one unit. If they are, data.never_at_risk=drop leaves such rows out."
        )
    notes.append(f"Left out {counted(late.sum(), 'row')} never at risk, the first at {row_name(entry.index, i)}.")
    return late


def _event_cells(table: Table, name: str, values: tuple[str, ...]) -> pd.Series:
    """A labelled code is read by its label where that says enough, and else like 1:Relapse, which either part names."""
    cells = table.labels(name)
    if name not in table.value_labels:
        return cells
    if not values and not np.isnan(meaning_of_words(cells)[cells != ""]).any():
        return cells
    codes = table.codes(name)
    return cells.where((cells == codes) | (cells == ""), codes + ":" + cells)


def _events(table: Table, name: str, times: Times, settings: DataKeys, notes: list[str]) -> pd.Series:
    is_end = any(column.name == name for column in times.ends)
    if is_end or holds_dates(table.text(name)):
        if settings.event_value:
            raise InputError(f"{name!r} holds the times of the events, and not codes. Remove data.event_value.")
        if is_end:
            filled = times.is_filled(name)
        else:
            filled = ~np.isnan(as_days([table.text(name)], settings.date_format, notes)[0])
        notes.append(f"A row has an event if {name!r} is filled.")
        check_event_days(table.text(name)[filled], notes)
        return pd.Series(filled, index=table.index, name=name, dtype=float)
    column = _event_cells(table, name, settings.event_value)
    events = as_events(column, f"{event_cure(column)} {_STRAY}", settings.event_value)
    if not settings.event_value:
        check_flags(column, events, map(table.labels, table.holding(["alive", "living", "0:living"])), notes)
    found = {meaning: sorted(set(column[events == meaning])) for meaning in (1, 0)}
    told = {meaning: listed(found[meaning]) or "no value" for meaning in found}
    rest = "no event" if settings.competing else "censored"
    notes.append(f"In {column.name!r}, {told[1]} was read as an event, and {told[0]} as {rest}.")
    if settings.event_value and len(found[0]) > 1 and not settings.competing:
        notes.append(
            f"If one of {told[0]} is an event that rules out this one, such as death from another cause, "
            "name it with data.competing=."
        )
    return pd.Series(events, index=column.index, name=column.name)


def _competing_column(table: Table, event: str, settings: DataKeys) -> str | None:
    """The column that data.competing names, unless it gives values of the event column."""
    wanted = settings.competing
    if len(wanted) != 1 or has_code(table, event, wanted[0]):
        return None
    name = table.lookup(wanted[0])
    if name == event:
        raise InputError(f"data.event and data.competing both name {event!r}. Give data.competing one of its values.")
    return name


def _competing(
    table: Table, columns: dict[str, list[str]], events: pd.Series, settings: DataKeys, notes: list[str]
) -> pd.Series:
    """1 where follow-up ended in a competing event. The event itself comes first."""
    if "competing" in columns:
        column = _event_cells(table, columns["competing"][0], ())
        flags = as_events(column, "data.competing takes a column coded so, or values of the event column.")
        if may_be_reversed(column):
            raise InputError(
                f"By its name, column {column.name!r} (data.competing) may mark the rows with no competing event. "
                "Name a column that is 1 for a competing event, under a name such as 'death'."
            )
        what = f"{column.name!r} with no event in {events.name!r}"
    else:
        column = _event_cells(table, columns["event"][0], settings.competing)
        if absent := [value for value in settings.competing if not has_value(column, value)]:
            raise InputError(
                f"{listed(absent)} (data.competing) is neither a column of {table.source} nor a value of "
                f"{column.name!r}, which holds {listed(sorted(set(column) - {''}))}."
            )
        flags = as_events(column, "", settings.competing)
        if (both := (flags == 1) & (events == 1)).any():
            raise InputError(
                f"{listed(sorted(set(column[both])))} in {column.name!r} is both the event and a competing event. "
                "Give data.event_value and data.competing different values."
            )
        what = f"{listed(settings.competing)} in {column.name!r}"
    flags = np.where(events == 1, 0.0, flags)
    notes.append(f"{what} was read as a competing event: {counted(np.sum(flags == 1), 'row')}.")
    return pd.Series(flags, index=table.index, name=column.name)

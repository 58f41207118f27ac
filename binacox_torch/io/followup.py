"""The outcome of each row of a table."""

import re
from collections import Counter

import numpy as np
import pandas as pd

from binacox_torch.data.cells import UNSTATED, as_categories
from binacox_torch.data.events import as_events, has_value
from binacox_torch.data.outcome import as_amounts, as_outcome
from binacox_torch.data.wording import counted, listed
from binacox_torch.errors import InputError
from binacox_torch.io.dates import as_days, holds_dates
from binacox_torch.io.identifiers import patient_of, read_ids
from binacox_torch.io.settings import Settings
from binacox_torch.io.table import Table, fold

# Under these names, 1 or "yes" often means that there was no event.
_REVERSED = re.compile(r"(^|_)(censor(ed|ing|ship)?|cnsr|alive|living|survived|survivor)(_|$)")
_FLAG = re.compile(r"[01](\.0*)?|t(rue)?|f(alse)?|y(es)?|no?")
_EVENT_CURE = (
    "Say which value is the event with data.event_value=, such as data.event_value=2; the others are censored."
)


def outcome_names(settings: Settings) -> dict[str, list[str]]:
    """The columns that the settings name for the outcome, by key."""
    times = ("time",) if settings.start_date is None else ("start_date", "end_date")
    names = {key: getattr(settings, key) for key in (*times, "event", "weights", "strata", "entry", "cluster")}
    return {key: [name] if isinstance(name, str) else list(name) for key, name in names.items() if name is not None}


def outcome_columns(table: Table, settings: Settings) -> dict[str, list[str]]:
    """The same, as the table spells them."""
    columns = {key: [table.find(name, key) for name in names] for key, names in outcome_names(settings).items()}
    for key, names in columns.items():
        for name in names:
            twins = [other for other, written in zip(table.names, table.header, strict=True) if written == name]
            if any(table.written(twin) != table.written(name) for twin in twins[1:]):
                raise InputError(f"{table.source} has different columns named {name!r} (data.{key}). Rename one.")
    if columns["event"][0] in columns.get("time", []):
        raise InputError(f"data.time and data.event both name {columns['event'][0]!r}. They are two columns.")
    if competing := _competing_column(table, columns["event"][0], settings):
        columns["competing"] = [competing]
    return columns


def read_outcome(table: Table, settings: Settings, notes: list[str]) -> pd.DataFrame:
    """The checked outcome of the rows that have one, indexed by their positions in the table."""
    columns = outcome_columns(table, settings)
    time, entry = _times(table, columns, settings, notes)
    parts = {"time": time, "event": _events(table.labels(columns["event"][0]), settings, notes)}
    if "weights" in columns:
        parts["weight"] = table.numbers(columns["weights"][0])
    if "strata" in columns:
        parts["strata"] = read_strata(table, columns["strata"][0], notes)
    if entry is not None:
        parts["entry"] = entry
    if "cluster" in columns:
        name = columns["cluster"][0]
        clusters = [patient_of(text) or None for text in read_ids(table, name)]
        parts["cluster"] = pd.Series(clusters, index=table.index, name=name, dtype=object)
    if settings.competing:
        parts["competing"] = _competing(table, columns, parts["event"], settings, notes)
    known = np.ones(len(table), dtype=bool)
    for key, part in parts.items():
        lacking = known & part.isna().to_numpy()
        known &= ~lacking
        if not known.any():
            raise InputError(f"No row of {table.source} is left: {part.name!r} is empty. Name another column.")
        if lacking.any():
            notes.append(
                f"Left out {counted(lacking.sum(), 'row')} of {len(table):,} with no {key} in {part.name!r}, "
                f"the first at {table.places[lacking][0]}."
            )
    for key in [key for key in ("time", "weight", "entry") if key in parts]:
        as_amounts(parts[key][known], key)  # so that a message has the user's name for the column
    y = pd.DataFrame({key: part.array for key, part in parts.items()}, index=table.index)[known]
    outcome = as_outcome(y)
    y["event"] = outcome.event
    if outcome.competing is not None:
        y["competing"] = outcome.competing
    return y.set_axis(np.flatnonzero(known))


def read_strata(table: Table, name: str, notes: list[str]) -> pd.Series:
    return pd.Series(as_categories(table.labels(name), notes), index=table.index, name=name).astype(object)


def _times(
    table: Table, columns: dict[str, list[str]], settings: Settings, notes: list[str]
) -> tuple[pd.Series, pd.Series | None]:
    """The follow-up and entry times."""
    entry, entry_name = None, columns.get("entry", [])
    if "time" in columns:
        names = columns["time"]
        cure = " For dates, use data.start_date= and data.end_date=."
        candidates = [table.numbers(name, cure * holds_dates(table.text(name))).to_numpy() for name in names]
    else:
        names = columns["end_date"]
        dated_entry = [name for name in entry_name if holds_dates(table.text(name))]
        dated = [table.text(name) for name in columns["start_date"] + names + dated_entry]
        start, *ends = as_days(dated, settings.date_format, notes)
        if dated_entry:
            entry = pd.Series(ends.pop() - start, index=table.index, name=dated_entry[0])
        candidates = [end - start for end in ends]
        notes.append(f"Time is the number of days from {columns['start_date'][0]!r} to {listed(names)}.")
    if entry is None and entry_name:
        entry = table.numbers(entry_name[0])
    stacked = np.array(candidates)
    first = np.isnan(stacked).argmin(axis=0)
    time = stacked[first, np.arange(len(table))]
    if len(names) > 1:
        shares = [f"{name!r} in {counted(np.sum(first[~np.isnan(time)] == k), 'row')}" for k, name in enumerate(names)]
        notes.append(f"Time comes from the first filled column: {', '.join(shares)}.")
    return pd.Series(time, index=table.index, name=" or ".join(names)), entry


def _events(column: pd.Series, settings: Settings, notes: list[str]) -> pd.Series:
    events = as_events(column, _EVENT_CURE, settings.event_value)
    found = {meaning: Counter(column[events == meaning]) for meaning in (1, 0)}
    if not settings.event_value and _may_be_reversed(column):
        raise InputError(
            f"By its name, column {column.name!r} may mark the rows with no event. Say which of "
            f"{listed(sorted(found[1] + found[0]))} is the event with data.event_value=."
        )
    told = {meaning: listed(sorted(found[meaning]), 12) or "no value" for meaning in found}
    rest = "no event" if settings.competing else "censored"
    notes.append(f"In {column.name!r}, {told[1]} was read as an event, and {told[0]} as {rest}.")
    if settings.event_value and len(found[0]) > 1 and not settings.competing:
        notes.append(
            f"If one of {told[0]} is an event that rules out this one, such as death from another cause, "
            "name it with data.competing=."
        )
    return pd.Series(events, index=column.index, name=column.name)


def _competing_column(table: Table, event: str, settings: Settings) -> str | None:
    """The column that data.competing names, unless it gives values of the event column."""
    if len(settings.competing) != 1 or has_value(table.labels(event), settings.competing[0]):
        return None
    name = table.lookup(settings.competing[0])
    if name == event:
        raise InputError(f"data.event and data.competing both name {event!r}. Give data.competing one of its values.")
    return name


def _competing(
    table: Table, columns: dict[str, list[str]], events: pd.Series, settings: Settings, notes: list[str]
) -> pd.Series:
    """1 where follow-up ended in a competing event. The event itself comes first."""
    column = table.labels(columns.get("competing", columns["event"])[0])
    if "competing" in columns:
        flags = as_events(column, "data.competing takes a column coded so, or values of the event column.")
        if _may_be_reversed(column):
            raise InputError(
                f"By its name, column {column.name!r} (data.competing) may mark the rows with no competing event. "
                "Name a column that is 1 for a competing event, under a name such as 'death'."
            )
        what = f"{column.name!r} with no event in {events.name!r}"
    else:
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


def _may_be_reversed(column: pd.Series) -> bool:
    flags = all(_FLAG.fullmatch(text.lower()) for text in column.unique() if text and text.lower() not in UNSTATED)
    return flags and bool(_REVERSED.search(fold(column.name)))

"""Outcomes that contradict themselves, or whose coding is not what it seems."""

import re
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from ...errors import InputError
from ..cells import UNSTATED
from ..events import meaning_of_words
from ..names import words
from ..wording import listed
from .evidence import FEWEST_ROWS, ONE_IN_A_THOUSAND, few, overlap_surprise
from .missing_codes import missing_codes
from .other_times import surprise_of_fit

_FLAG = re.compile(r"[01](\.0*)?|t(rue)?|f(alse)?|y(es)?|no?")
# Under these names, 1 or "yes" often means that there was no event.
_REVERSED = re.compile(r"(^|_)(censor(ed|ing|ship)?|cnsr|alive|living|surviv(e[ds]?|ing|ors?)|vivant|vivo|lebend)(_|$)")
_SURVIVAL = re.compile(r"survival|(^|_)(surv\d*[a-z]?|free|survie|supervivencia|sopravvivenza)(_|$)|überleb")
_EVENT = re.compile(r"event(?!_free)|death|dead|died|deceased|fail|(^|_)ind(icator)?(_|$)")
_VITAL = re.compile(r"vital|(^|_)(vit|life)_?stat")  # NAACCR's standard, which cancer registries follow, has 0 for dead
_STATUS = re.compile(r"stat(us|e)?(_|$)")


def may_be_reversed(column: pd.Series) -> bool:
    """Whether a column of flags has a name under which 1 is as likely to mean alive."""
    name = words(column.name)
    for_survival = _SURVIVAL.search(name) and not _EVENT.search(name) and not _STATUS.search(name)
    return _holds_flags(column) and bool(_REVERSED.search(name) or for_survival)


def event_cure(column: pd.Series) -> str:
    """Asks for the event's value, and suggests one only where a convention gives it."""
    codes = set(column)
    cure = "Say which value is the event with data.event_value=; the others are censored."
    if "0" in codes and re.search("cnsr|censor", words(column.name)):
        return f"{cure} If the others are reasons for censoring, as in CDISC's files, it is data.event_value=0."
    if "0" in codes and _VITAL.search(words(column.name)):
        return f"{cure} Cancer registries code the dead as 0: data.event_value=0. If they are 1, data.event_value=1."
    if codes - {""} == {"1", "2"} and not _REVERSED.search(words(column.name)):
        return f"{cure} In R's coding it is data.event_value=2."
    return cure


def check_flags(column: pd.Series, events: np.ndarray, others: Iterable[pd.Series], notes: list[str]) -> None:
    """Refuse to guess that 1 is the event where the name, or one of the `others` in words, says otherwise."""
    if not _holds_flags(column):
        return
    cure = f"It holds {listed(sorted(set(column[~np.isnan(events)])))}. {event_cure(column)}"
    if may_be_reversed(column):
        raise InputError(f"By its name, column {column.name!r} may mark the rows with no event. {cure}")
    for other in others:
        said = meaning_of_words(other)
        both = ~np.isnan(said) & ~np.isnan(events)
        if both.sum() >= FEWEST_ROWS and len(set(said[both])) == 2 and np.mean(said[both] != events[both]) >= 0.95:
            raise InputError(f"Column {column.name!r} marks the rows that {other.name!r} calls alive. {cure}")
    name = words(column.name)
    if (_SURVIVAL.search(name) or _VITAL.search(name)) and not _EVENT.search(name):
        notes.append(f"Warning: under a name like {column.name!r}, 1 or yes can also mean alive. {cure}")


def check_times(time: pd.Series, event: np.ndarray, guessed: bool, notes: list[str]) -> None:
    """Placeholders among the times, and `guessed` events that pile up where the study ends."""
    values = time.to_numpy()
    for group, who in ((event, "with an event"), (~event, "with no event")):
        zeros = (values == 0) & group
        if zeros.sum() >= max(5, group.sum() / 2) and overlap_surprise(values == 0, group) > ONE_IN_A_THOUSAND:
            problem = (
                f"{time.name!r} is 0 in {zeros.sum():,} of the {group.sum():,} rows {who}, which looks like a "
                "placeholder. If their time is in another column, name both: data.time=[a,b]."
            )
            if zeros.sum() == group.sum():
                raise InputError(problem)
            notes.append(f"Warning: {problem}")
    for code in missing_codes(values, fewest=2):
        if code > 0 and (values[values < code].max(initial=0) < code / 2):  # a study can end on day 999
            notes.append(
                f"Warning: {code:.9g} stands apart from the other times in {time.name!r}, and was read as a time. "
                f"If it means missing, set data.missing={code:.9g}."
            )
    last = values == values.max()
    lone = last.sum() > 3 * np.unique(values[~last], return_counts=True)[1].max(initial=len(values))
    if guessed and lone and last.sum() >= max(10, 0.05 * len(values)) and event[last].all() and not event.all():
        notes.append(
            f"Warning: all {last.sum():,} rows at the last time, {values.max():g}, have an event, where the end of a "
            "study would censor them. If the coding is the other way round, set data.event_value=."
        )


def column_of_events(filled: np.ndarray, events: np.ndarray, names: Sequence[str]) -> int | None:
    """Which of several columns of times, with a `(columns, n)` mask of `filled` cells, is that of the event."""
    if not (events == 1).any() or not (events == 0).any():
        return None
    leaning = filled[:, events == 1].mean(axis=1) - filled[:, events == 0].mean(axis=1)
    k = int(leaning.argmax())
    return k if leaning[k] >= 0.4 or re.search("(^|_)(death|died|dod)(_|$)", words(names[k])) else None


def disputes_time(x: np.ndarray, time: np.ndarray, event: np.ndarray) -> str | None:
    """How a column that looks like the time of the event, in the same unit, differs from the `time` in use."""
    filled = x > 0
    own = filled & event
    if own.sum() < max(10, 0.9 * event.sum()) or event.all() or np.sum(filled & ~event) > few(np.sum(~event)):
        return None
    x, time = x[own], time[own]
    later, earlier = (int(rows.sum()) for rows in (x > time + 1, x < time - 1))  # a day can be counted either way
    side = "later" if later > earlier else "earlier"
    evidence = f"is filled for the events only, and is {side} than their time in {max(later, earlier):,} of {len(x):,}"
    if 2 * (later + earlier) < len(x):  # it is their time in most rows, and so each exception is a contradiction
        return evidence if later or earlier else None
    # The age or the year at death would be larger whichever row it were paired with.
    if later > earlier and surprise_of_fit(time - 1, x, x, few(len(x))) < ONE_IN_A_THOUSAND:
        return None
    # Much smaller numbers are codes, or in another unit.
    if earlier >= later and (later > few(len(x)) or x.max() < time.max() / 2):
        return None
    return evidence


def check_event_days(cells: pd.Series, notes: list[str]) -> None:
    """The filled `cells` that each mean an event. Many events do not come on one day."""
    counts = cells.value_counts()
    if len(counts) > 10 and counts.iloc[0] >= max(10, 0.05 * len(cells), 5 * counts.iloc[1]):
        notes.append(
            f"Warning: {counts.iloc[0]:,} of the {len(cells):,} events are at {counts.index[0]!r} in {cells.name!r}. "
            f"If that stands for no event, set \"data.missing='{counts.index[0]}'\"."
        )


def check_dropped(dropped: np.ndarray, kept: np.ndarray, events: np.ndarray, name: str, notes: list[str]) -> None:
    """Rows that leave for lack of a value in the column `name` bias the rest if they are nearly all of one kind."""
    dropped = dropped & ~np.isnan(events)
    rows = dropped | kept
    for kind, who in ((1, "have an event"), (0, "are censored")):
        alike = np.sum(dropped & (events == kind))
        if alike >= 0.8 * dropped.sum() and overlap_surprise(dropped[rows], events[rows] == kind) > ONE_IN_A_THOUSAND:
            share = f"all {alike:,}" if alike == dropped.sum() else f"{alike:,} of the {dropped.sum():,}"
            notes.append(
                f"Warning: {share} rows left out for no value in {name!r} {who}, against "
                f"{np.sum(kept & (events == kind)):,} of the {kept.sum():,} that stay, so the results are biased. "
                "If their time is in another column, name both: data.time=[a,b]."
            )


def _holds_flags(column: pd.Series) -> bool:
    return all(_FLAG.fullmatch(text.lower()) for text in column.unique() if text and text.lower() not in UNSTATED)

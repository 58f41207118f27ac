"""Dates as days. 01/02/2024 is read only when other cells, or the user, say which is the month."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from ..data.wording import cell_name, listed
from ..errors import InputError

_ISO = r"(\d{4}-\d\d-\d\d([ T].+)?|(19|20)\d{6})"
_SERIAL = r"[1-6]\d{4}(\.\d+)?"  # a spreadsheet's count of days
_SERIAL_OF_1970 = 25_569
_DATE = re.compile(
    r"(\d{1,4}([-/.])\d{1,2}\2\d{1,4}|\d{1,2}[-/ ]?[a-z]{3,9}[-/ ]?\d{2,4}|[a-z]{3,9}\.? \d{1,2},? \d{4})([ T].+)?",
    re.IGNORECASE,
)
_DAYS = [
    f"{a}{mark}{b}{mark}{c}"
    for year in ("%Y", "%y")
    for mark in "/.-"
    for a, b, c in (("%d", "%m", year), ("%m", "%d", year), (year, "%m", "%d"))
] + ["%d %b %Y", "%d %B %Y", "%d-%b-%Y", "%d-%b-%y", "%d%b%Y", "%b %d, %Y", "%B %d, %Y"]
_FORMATS = [day + clock for clock in ("", " %H:%M", " %H:%M:%S") for day in _DAYS]


# What databases and spreadsheets write for "no date": the ends of their calendars.
_NO_DATE = re.compile(
    r"(9999|0000|0001)\W.+|\w+\W\w+\W(9999|0000|0001)( .+)?|(9999|0000)\d{4}|1899-12-3[01].*|1900-01-0[01].*|0|2958465"
)
_FAR = 25 * 365  # days from every other date; no study pauses so long


def holds_dates(column: pd.Series) -> bool:
    filled = [text for text in column.unique() if text][:200]
    return 2 * sum(bool(_DATE.fullmatch(text)) for text in filled) > len(filled)


def is_day(text: str) -> bool:
    """Whether a setting is a date, which is written like 2020-12-31."""
    return bool(re.fullmatch(r"\d{4}-\d\d-\d\d", text))


def day_of(text: str, key: str) -> float:
    """The date in the setting `key`, on the scale of `as_days`."""
    day = _parse(pd.Series([text]), "ISO8601").iloc[0]
    if np.isnan(day):
        raise InputError(f"{text} (data.{key}) is no day of the calendar. Write the year, the month and then the day.")
    return float(day)


def as_days(columns: Sequence[pd.Series], date_format: str | None, notes: list[str]) -> list[np.ndarray]:
    """Text columns of dates in one format, as days since 1970. Empty cells give NaN."""
    texts = pd.Series(pd.unique(np.concatenate([column.to_numpy() for column in columns])), dtype=object)
    blanks = [text for text in texts if _NO_DATE.fullmatch(text)]
    texts = texts[~texts.isin(["", *blanks])]
    if date_format is not None:
        readings = {date_format: _parse(texts, date_format).fillna(_parse(texts, "ISO8601"))}
    elif texts.str.fullmatch(_SERIAL).all():
        readings = {"spreadsheet day numbers": texts.astype(float) - _SERIAL_OF_1970}
    else:
        forms = [form for form in ["ISO8601", *_FORMATS] if _parse(texts[:5], form).notna().any()]
        readings = {form: _parse(texts, form) for form in forms or ["ISO8601"]}
    best = max(readings, key=lambda form: readings[form].count())
    days = readings[best]
    cure = "set the format, such as \"data.date_format='%d/%m/%Y'\""
    if days.isna().any():
        text = texts[days.isna()].iloc[0]
        raise InputError(
            f"{_named(columns, text)} is not a date in the format {best}. Correct it, or {cure}. "
            f"If it stands for no date, set \"data.missing='{text}'\"."
        )
    for form, other in readings.items():
        if other.notna().all() and not other.equals(days):
            text = texts[other != days].iloc[0]
            raise InputError(f"The date {_named(columns, text)} could be {best} or {form}: {cure}.")
    notes.append(f"Dates were read as {best}.")
    by_text = dict(zip(texts, days, strict=True))
    for column in columns[1:]:  # the first has the origins, which may all be one distant day
        blanks += _far_and_repeated(column, by_text)
    if blanks:
        notes.append(f"Read {listed(dict.fromkeys(blanks))}, far from the other dates, as no date.")
    by_text |= dict.fromkeys(blanks, np.nan)
    return [np.array([by_text.get(text, np.nan) for text in column]) for column in columns]


def _far_and_repeated(column: pd.Series, days: dict[str, float]) -> list[str]:
    """Placeholders such as 2099-12-31, in a column that has true dates too."""
    counts = column[column.isin(list(days))].value_counts()
    every = np.unique(list(days.values()))
    apart = np.diff(every, prepend=-np.inf, append=np.inf) > _FAR
    lonely = set(every[apart[:-1] & apart[1:]])
    return [text for text, rows in counts.items() if rows >= 3 and days[text] in lonely and len(counts) > 2]


def _parse(texts: pd.Series, form: str) -> pd.Series:
    if form == "ISO8601":  # pandas would also take a bare year
        texts = texts.where(texts.str.fullmatch(_ISO))
    try:
        dates = pd.to_datetime(texts, format=form, errors="coerce", utc=True)
    except (ValueError, re.error) as error:
        raise InputError(f"data.date_format={form} is not a format like %d/%m/%Y: {error}.") from None
    return (dates - pd.Timestamp(0, tz="UTC")) / np.timedelta64(1, "D")


def _named(columns: Sequence[pd.Series], text: str) -> str:
    column = next(column for column in columns if (column == text).any())
    return f"{text!r} in {cell_name(column, int((column == text).argmax()))}"

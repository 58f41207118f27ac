"""Dates as days. 01/02/2024 is read only when other cells, or the user, say which is the month."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from ...errors import InputError
from ..wording import cell_name, counted, listed

_ISO = r"(\d{4}-\d\d-\d\d([ T].+)?|(19|20)\d{6})"
_SERIAL = r"[1-6]\d{4}(\.\d+)?"  # a spreadsheet's count of days
_SERIAL_OF_1970 = 25_569
_DATE = re.compile(
    r"(\d{1,4}([-/.])\d{1,2}\2\d{1,4}|\d{1,2}[-/ ]?[a-z]{3,9}[-/ ]?\d{2,4}|[a-z]{3,9}\.? \d{1,2},? \d{4})([ T].+)?",
    re.IGNORECASE,
)
_FORMATS = [
    f"{a}{mark}{b}{mark}{c}"
    for year in ("%Y", "%y")
    for mark in "/.-"
    for a, b, c in (("%d", "%m", year), ("%m", "%d", year), (year, "%m", "%d"))
] + ["%d %b %Y", "%d %B %Y", "%d-%b-%Y", "%d-%b-%y", "%d%b%Y", "%b %d, %Y", "%B %d, %Y"]
_CLOCKS = (" %H:%M", " %H:%M:%S", " %I:%M %p", " %I:%M:%S %p")

# What databases and spreadsheets write for "no date": the ends of their calendars.
_NO_DATE = re.compile(
    r"(9999|0000|0001)\W.+|\w+\W\w+\W(9999|0000|0001)( .+)?|(9999|0000)\d{4}|1899-12-3[01].*|1900-01-0[01].*|0|2958465"
)
_FAR = 25 * 365  # days from every other date; no study pauses so long
_CENTURY = 36_525  # days from any date since March 1900 to the same one a century later
_FEWEST_SWAPPED = 10  # so many true dates all fall before the 13th once in 10,000 files
_CURE = "set the format, such as \"data.date_format='%d/%m/%Y'\""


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
    """Text columns of dates, the origins first, as days since 1970. Empty cells give NaN.

    They are in one format, but for the cells that a spreadsheet has turned into its own dates or day numbers.
    """
    texts = pd.Series(pd.unique(np.concatenate([column.to_numpy() for column in columns])), dtype=object)
    blanks = [text for text in texts if _NO_DATE.fullmatch(text)]
    texts = texts[~texts.isin(["", *blanks])]
    form, days = _best_reading(columns, texts, date_format)
    if "%y" in form:
        are_ends = texts.isin(np.concatenate([column.to_numpy() for column in columns[1:] or columns]))
        days = _in_their_century(days, are_ends, texts, notes)
    days = _with_converted(days, texts, form, notes)
    if days.isna().any():
        text = texts[days.isna()].iloc[0]
        raise InputError(
            f"{_named(columns, text)} is not a date in the format {form}. Correct it, or {_CURE}. "
            f"If it stands for no date, set \"data.missing='{text}'\"."
        )
    by_text = dict(zip(texts, days, strict=True))
    for column in columns[1:]:  # the origins may all be one distant day
        blanks += _far_and_repeated(column, by_text)
    if blanks:
        notes.append(f"Read {listed(dict.fromkeys(blanks))}, far from the other dates, as no date.")
    by_text |= dict.fromkeys(blanks, np.nan)
    return [np.array([by_text.get(text, np.nan) for text in column]) for column in columns]


def days_between(start: np.ndarray, end: np.ndarray) -> np.ndarray:
    """An end with no clock time is a whole day and not its first moment, so the time to it counts calendar days."""
    is_bare = end % 1 == 0
    if 2 * is_bare.sum() < np.sum(~np.isnan(end)):  # among clock times, it may be midnight
        is_bare &= end < start
    return end - np.where(is_bare, np.floor(start), start)


def _best_reading(columns: Sequence[pd.Series], texts: pd.Series, date_format: str | None) -> tuple[str, pd.Series]:
    """The format of the dates as people wrote them, and the days of the `texts` that have it."""
    written = texts[~texts.str.fullmatch(f"{_ISO}|{_SERIAL}").astype(bool)]
    forms = [date_format] if date_format else [form for form in _FORMATS if _parse(written[:5], form).notna().any()]
    readings = {form: _parse(texts, form) for form in forms or ["ISO8601"]}
    best = max(readings, key=lambda form: readings[form].count())
    for form, other in readings.items():
        if other[written.index].notna().all() and not other.equals(readings[best]):
            text = written[(other != readings[best])[written.index]].iloc[0]
            raise InputError(f"The date {_named(columns, text)} could be {best} or {form}: {_CURE}.")
    return best, readings[best]


def _in_their_century(days: pd.Series, are_ends: pd.Series, texts: pd.Series, notes: list[str]) -> pd.Series:
    """pandas reads the years 00 to 68 as 2000 to 2068, but nothing comes long after the last end of follow-up."""
    ends = np.unique(days[are_ends].dropna())
    last = ends[np.diff(ends, append=np.inf) > _CENTURY / 2].min(initial=np.inf)
    late = days > last + 365  # a nearer one is a slip, and must be refused as a negative time
    if late.any():
        notes.append(
            f"Warning: the years have two digits. {counted(late.sum(), 'date')} that would come after all follow-up, "
            f"such as {texts[late].iloc[0]!r}, went back a century. If a time can pass 99 years, write all four digits."
        )
    return days - _CENTURY * late


def _with_converted(days: pd.Series, texts: pd.Series, form: str, notes: list[str]) -> pd.Series:
    """The `days`, with those of the other `texts` that a spreadsheet has converted."""
    rest = texts[days.isna()]
    dates = _parse(rest, "ISO8601")
    serials = rest.where(rest.str.fullmatch(_SERIAL).astype(bool)).astype(float) - _SERIAL_OF_1970
    known = days.fillna(dates)
    serials = serials.mask((serials < known.min() - _FAR) | (serials > known.max() + _FAR))  # some other number
    converted = dates.fillna(serials).dropna()
    if days.count() and len(converted) >= _FEWEST_SWAPPED and (pd.to_datetime(converted, unit="D").dt.day <= 12).all():
        raise InputError(
            f"Some dates are text, as {texts[days.notna()].iloc[0]!r} is, and the others all fall before the 13th of a "
            "month. A spreadsheet has probably swapped their day and month. Use the file as it was before that."
        )
    kinds = {form: days, "spreadsheet dates": dates, "spreadsheet day numbers": serials}
    notes.append(f"Dates were read as {' and '.join(kind for kind, own in kinds.items() if own.count()) or form}.")
    return days.fillna(converted)


def _far_and_repeated(column: pd.Series, days: dict[str, float]) -> list[str]:
    """Placeholders such as 2099-12-31, in a column that has true dates too."""
    counts = column[column.isin(list(days))].value_counts()
    every = np.unique(list(days.values()))
    apart = np.diff(every, prepend=-np.inf, append=np.inf) > _FAR
    lonely = set(every[apart[:-1] & apart[1:]])
    return [text for text, rows in counts.items() if rows >= 3 and days[text] in lonely and len(counts) > 2]


def _parse(texts: pd.Series, form: str) -> pd.Series:
    """Days since 1970, or NaN. Any cell may have a clock time or lack one."""
    if form == "ISO8601":  # pandas would also take a bare year
        return _parse_exactly(texts.where(texts.str.fullmatch(_ISO).astype(bool)), form)
    day = re.sub(r"[ T]%[HI].*", "", form)
    days = _parse_exactly(texts, form)
    for clock in ("", *_CLOCKS):
        if len(rest := texts[days.isna() & (texts.str.contains(":") == bool(clock))]):
            days = days.fillna(_parse_exactly(rest, day + clock))
    return days


def _parse_exactly(texts: pd.Series, form: str) -> pd.Series:
    try:
        dates = pd.to_datetime(texts, format=form, errors="coerce", utc=True)
    except (ValueError, re.error) as error:
        raise InputError(f"data.date_format={form} is not a format like %d/%m/%Y: {error}.") from None
    return (dates - pd.Timestamp(0, tz="UTC")) / np.timedelta64(1, "D")


def _named(columns: Sequence[pd.Series], text: str) -> str:
    column = next(column for column in columns if (column == text).any())
    return f"{text!r} in {cell_name(column, int((column == text).argmax()))}"

"""Measurements that are no plain numbers: limits such as `<0.01`, units, and bands such as `65-69 years`.

A step model needs only their order.
"""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from decimal import Decimal
from itertools import pairwise
from math import inf, isfinite

import numpy as np
import pandas as pd

from .cells import ND, UNSTATED, as_categories, as_number, as_numbers, is_numeric, label, labels
from .names import words
from .wording import argument, counted, listed

_N = r"[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:e[+-]?[0-9]+)?"
_UNIT = r"(?P<unit> ?%| [^\W\d_][\w/^%.]*( old)?|[^\W\d_][^\W\d_/]*/\w+|[^\W\d_]{2,}|y)?"  # 3a and 3o are not 3
_UNDETECTED = re.compile(r"< ?(l?lo[dq]|dl)|b[dl]l|blo?[dq]|bql|undetect(able|ed)|not detect(able|ed)|below detection")
_NO_SIGNAL = ND | {"undetermined", "no ct", "no cq"}  # which may also mean a failed run
_MOST_CYCLES = 50  # no PCR runs longer
_CYCLES = re.compile(r"(^|_)(d+|delta)?c[tq](_(value|mean))?$")
# Units that bands may mix, each with its kind and its size.
_SIZES = {
    **dict.fromkeys(["y", "yr", "year"], ("time", 365.25)),
    **dict.fromkeys(["mo", "mth", "month"], ("time", 365.25 / 12)),
    **dict.fromkeys(["wk", "week"], ("time", 7)),
    **dict.fromkeys(["d", "day"], ("time", 1)),
    **dict.fromkeys(["h", "hr", "hour"], ("time", 1 / 24)),
    **{"mm": ("length", 1), "cm": ("length", 10), "g": ("mass", 1), "kg": ("mass", 1000)},
}
_LIMIT_CURE = " Do not empty a value that lies beyond a limit: write it like <0.01 or >100."
_SPELLINGS = [
    (re.compile(pattern), sign)
    for pattern, sign in [
        (r"[ _]?plus$", "+"),
        (r"^([0-9]+)0'?s$", r"\g<1>0-\g<1>9"),
        (r"^[\[(]([0-9.]+ ?- ?[0-9.]+)[\])]$", r"\1"),
        (r"^(=<|≤|up to|at most) ?", "<="),
        (r"^(=>|≥|at least) ?", ">="),
        (r"^(under|below|less than|younger than) ", "<"),
        (r"^(over|above|more than|greater than|older than) ", ">"),
        (r"^([^<>]+?) (and|or|&) (over|older|more|above|greater|up)$", r">=\1"),
        (r"^([^<>]+?) (and|or|&) (under|younger|less|below)$", r"<=\1"),
        (r"^([0-9.]+[^<>+]*?) ?\+([^+]*)$", r">=\1\2"),
        (r"^[\[(](.+?), ?(.+)[\])]$", r"\1 to \2"),
        (r"^-inf to ", "<"),
        (r"^(.+) to \+?inf$", r">\1"),
    ]
]
_MONEY = re.compile(r"[$€£]([0-9]+(,[0-9]{3})*)")
_HEADING = re.compile(r"[^\W\d_]+[ _:]*")
_LIMIT = re.compile(rf"(?P<sign>[<>]=?)? ?(?P<value>{_N}){_UNIT}")
_BAND = re.compile(
    rf"(>=?)?(?P<low>{_N}) ?((?P<low_unit>{'|'.join(_SIZES)})s? ?)?(-|\u2013|to) ?(<=? ?)?(?P<high>{_N}){_UNIT}"
)
# "1,5" or "$7": a measurement, though it cannot be read.
_MEASUREMENT = re.compile(r"[<>≤≥~$€£]?=? ?[+-]?[0-9][0-9.,' ]*(%|[€£]|[^\W\d_]+(/[^\W\d_]+)?)?")
_FEW_VALUES = 10  # no more may be the codes of a category, such as "1a" and "2b"


@dataclass(frozen=True)
class _Span:
    """The values that a cell allows, and one number that keeps its place among others."""

    low: float
    high: float
    number: float
    unit: str

    @property
    def is_limit(self) -> bool:
        return not isfinite(self.high - self.low)

    @property
    def is_band(self) -> bool:
        return self.low < self.high and not self.is_limit

    def in_base_unit(self) -> "_Span":
        size = _SIZES[self.unit][1] if self.unit else 1
        low, high = (round(size * end, 9) for end in (self.low, self.high))  # 12 months are 1 year exactly
        return _Span(low, high, size * self.number, "")


def as_measurements(column: pd.Series, notes: list[str], cure: str = "") -> np.ndarray:
    """Like `as_numbers`, but `<0.01` is 0.009, `>89` is 89.1, `90+` is 90 and `<LOD` is 0. A shared unit is dropped."""
    if is_numeric(column.dtype):
        return as_numbers(column)
    codes, texts = labels(column)
    spans = {text: span for text in texts if as_number(text) is None and (span := _span(text)) and not span.is_band}
    if any((as_number(text) or 0) < 0 for text in texts):  # on a log scale, 0 is not the lowest
        spans = {text: span for text, span in spans.items() if not _UNDETECTED.fullmatch(text.casefold())}
    cure = _LIMIT_CURE + cure
    if not spans:
        return as_numbers(column, cure)
    units = {span.unit for span in spans.values()} - {""}
    bare = any(as_number(text) is not None and text.casefold() not in UNSTATED for text in texts)
    if len(units) > 1 or bare:  # "7 mm" among bare numbers may be in another unit than they are
        spans = {text: span for text, span in spans.items() if not span.unit or (span.is_limit and len(units) == 1)}
    rewritten = np.array([*(label(spans[text].number) if text in spans else text for text in texts), ""], dtype=object)
    values = as_numbers(pd.Series(rewritten[codes], column.index, name=column.name), cure)

    limits = {text: span for text, span in spans.items() if span.is_limit}
    shown = list(limits or spans)[:4]
    read = ", ".join(f"{text!r} as {label(spans[text].number)}" for text in shown)
    notes.append(f"Read {read}{' and so on' if len(spans) > len(shown) else ''} in column {column.name!r}.")
    measured = values[np.isin(codes, [k for k, text in enumerate(texts) if text not in limits])]
    lowest = [text for text in limits if _UNDETECTED.fullmatch(text.casefold())]
    if lowest and (beyond_all := _past_last_cycle(measured, str(column.name))):
        notes.append(
            f"Warning: {column.name!r} may count PCR cycles, where {lowest[0]!r} is the highest value and not the "
            f"lowest. As read, it would make a false cut-point. If so, write {beyond_all} in those cells, or on the "
            f"command line set {argument('undetected', [f'{column.name}:{beyond_all}'])}."
        )
    for text, span in limits.items():
        beyond = int(np.sum((measured > span.low) & (measured < span.high)))
        if min(beyond, np.sum(codes == texts.index(text))) > 0.05 * len(values):
            notes.append(
                f"Warning: {column.name!r} has {counted(beyond, 'measured value')} beyond the limit {text!r}, so the "
                "order of those rows is not known. Do not trust a cut-point beyond that limit."
            )
    return values


def may_mean_undetected(text: str) -> bool:
    return text.casefold() in _NO_SIGNAL or bool(_UNDETECTED.fullmatch(text.casefold()))


def about_nd(names: Iterable[str]) -> str:
    return f"Warning: ND in {listed(names)} was read as missing, which counts as the median."


def _past_last_cycle(measured: np.ndarray, name: str) -> int | None:
    """A number above all values, if they may be cycles: a concentration comes down close to its limit of detection."""
    levels = np.unique(measured[~np.isnan(measured)])
    if not len(levels) or levels[-1] > _MOST_CYCLES:
        return None
    stay_high = len(levels) > _FEW_VALUES and levels[0] > max(levels[-1] / 5, 5)
    return int(levels[-1]) + 1 if stay_high or _CYCLES.search(words(name)) else None


def as_bands(column: pd.Series, notes: list[str]) -> pd.Categorical | None:
    """Ordered categories, if the column holds three or more ranges that do not overlap. `Unknown` is then missing."""
    stated = [text for text in labels(column)[1] if text.casefold() not in UNSTATED]
    if len(stated) < 3:
        return None
    # A word that starts them all, as in "Age 18-39", says nothing of their order.
    word = _HEADING.match(stated[0])
    skipped = word.end() if word and all(text.casefold().startswith(word[0].casefold()) for text in stated) else 0

    def band(text: str) -> _Span | None:
        return _span(_MONEY.sub(lambda found: found[1].replace(",", ""), text[skipped:]))

    if not all(map(band, stated)):
        return None
    categories = as_categories(column, [])
    spans = {level: span for level in categories.categories if (span := band(level))}
    if not any(span.is_band for span in spans.values()):
        return None
    if len(units := {span.unit for span in spans.values()} - {""}) > 1:
        if not _are_convertible(units) or any(not span.unit and span.high for span in spans.values()):
            notes.append(
                f"Warning: the bands of {column.name!r} mix the units {listed(sorted(units))}, so each is a category "
                "with no order. Write them in one unit to get a cut-point."
            )
            return None
        spans = {level: span.in_base_unit() for level, span in spans.items()}
    order = sorted(spans, key=lambda level: (spans[level].low, spans[level].high))
    if not _are_apart(spans[level] for level in order):
        return None
    notes.append(f"The bands of {column.name!r} were put in order: {listed(order, 4)}.")
    return categories.set_categories(order, ordered=True)


def _are_convertible(units: set[str]) -> bool:
    return units <= _SIZES.keys() and len({_SIZES[unit][0] for unit in units}) == 1


def _are_apart(spans: Iterable[_Span]) -> bool:
    """Bands may touch. Among many single values, a lone range such as 3-4 is a remark and no band."""
    spans = list(spans)
    singles = sum(span.low == span.high for span in spans)
    return singles <= 4 * (len(spans) - singles) and all(a.high <= b.low for a, b in pairwise(spans))


def _span(text: str) -> _Span | None:
    text = text.casefold().replace("\u2212", "-")
    if _UNDETECTED.fullmatch(text):
        return _Span(-inf, 0, 0, "")
    for pattern, sign in _SPELLINGS:
        text = pattern.sub(sign, text)
    if not (found := _LIMIT.fullmatch(text) or _BAND.fullmatch(text)):
        return None
    unit = (found["unit"] or "").strip().removesuffix(" old").removesuffix("s")
    if found.re is _BAND:
        low, high = float(found["low"]), float(found["high"])
        if own := found["low_unit"]:  # 6 months to 1 year
            if not _are_convertible({own, unit}):
                return None
            low *= _SIZES[own][1] / _SIZES[unit][1]
        return _Span(low, high, low, unit) if low < high else None
    value = Decimal(found["value"])
    sign = found["sign"] or ""
    if not isfinite(value):
        return None
    # One unit in the next decimal place: no measured value lies between, and it prints well.
    step = Decimal(1).scaleb(min(int(value.normalize().as_tuple().exponent), 0) - 1)
    number = float(value + {"<": -step, ">": step}.get(sign, 0))
    return _Span(-inf if "<" in sign else float(value), inf if ">" in sign else float(value), number, unit)


def holds_numbers(column: pd.Series) -> bool:
    """Whether a text column is meant to be numeric, even if some of its cells are not."""
    codes, texts = labels(column)
    counts = np.bincount(codes[codes >= 0], minlength=len(texts))
    stated = {text: n for text, n in zip(texts, counts, strict=True) if text.casefold() not in UNSTATED}
    if not stated:
        return not texts
    numbers = sum(n for text, n in stated.items() if as_number(text) is not None)
    if numbers:  # a marker can be under its detection limit in most rows
        numbers += sum(n for text, n in stated.items() if as_number(text) is None and _is_limit(text))
    measurements = sum(bool(_span(text) or _MEASUREMENT.fullmatch(text)) for text in stated)
    return 2 * numbers >= sum(stated.values()) or measurements > max(_FEW_VALUES, len(stated) / 2)


def _is_limit(text: str) -> bool:
    return (span := _span(text)) is not None and span.is_limit

"""Columns that hold the follow-up time again, or the time to another outcome, and the status that goes with one."""

from bisect import bisect_right
from dataclasses import dataclass
from math import lgamma

import numpy as np
from scipy.special import rel_entr
from scipy.stats import rankdata

from .evidence import FEWEST_ROWS, Evidence, correlation, few, log_choose, overlap_surprise

_DAYS = np.array([1 / 24, 1, 7, 30, 30.4375, 365.25])
_UNIT_RATIOS = np.unique(np.round(_DAYS[:, None] / _DAYS, 9))
_CALENDAR_SLACK = 0.003  # a month of 30.4 or 30.5 days, a year of 365
_ROWS_TO_SEARCH = 1000  # enough to show a unit or an order
_FINE = 15  # distinct values that make a column more than a score
_STALER = 3  # times the usual few cells: another outcome often has a source of its own, and a more recent one


@dataclass(frozen=True, eq=False)
class OtherTime:
    """The evidence, and masks of the rows where the column is before the end of follow-up and at it."""

    evidence: Evidence
    before: np.ndarray
    at_end: np.ndarray


def copy_of_time(x: np.ndarray, time: np.ndarray, event: np.ndarray, needs: float) -> Evidence | None:
    """The time in any unit, or any function that keeps its order, such as its log or "lived five years"."""
    filled = ~np.isnan(x)
    x, time, event = (side[filled] for side in (x, time, event))
    if len(x) < FEWEST_ROWS:
        return None
    likeness = correlation(x, time)
    # Under administrative censoring the date of entry mirrors the time, but only for the censored.
    if likeness > 0.999 or (likeness < -0.999 and correlation(x[event], time[event]) < -0.999):
        return Evidence("copies the time", sure=True)
    rows = len(x)
    in_order = max((_in_order(sign * x, time) for sign in (1, -1)), key=np.count_nonzero)
    odd = int(np.sum(~in_order))
    if odd > few(rows) or np.sum(event & ~in_order) > few(event.sum()):
        return None
    x, time, event = (side[in_order] for side in (x, time, event))
    sizes = np.unique(x, return_counts=True)[1]
    if odd > few(len(x) - sizes.max()):
        return None
    if lgamma(len(x) + 1) - sum(lgamma(size + 1) for size in sizes) - log_choose(rows, odd) < 2 * needs:
        return None
    earliest = x == x[time.argmin()]
    # A lethal marker can fill the earliest rows too, but with events alone.
    sure = event.sum() >= 10 and (len(sizes) >= 8 or np.sum(earliest & ~event) >= 3)
    return Evidence(f"follows from the time alone, in {len(x):,} of {rows:,} rows", bool(sure))


def _in_order(x: np.ndarray, time: np.ndarray) -> np.ndarray:
    """A mask of the most rows in which `x` is a rising function of the time; of none, if that is far from all."""
    mask = np.zeros(len(x), dtype=bool)
    some = slice(None, None, len(x) // _ROWS_TO_SEARCH + 1)  # spares nearly every column of a tall table its sort
    if np.sum(np.diff(x[some][np.lexsort((-x[some], time[some]))]) < 0) > 3 * few(_ROWS_TO_SEARCH):
        return mask
    order = np.lexsort((-x, time))  # of the rows with one time, only those with one value can then follow each other
    if np.sum(np.diff(x[order]) < 0) > few(len(x)):
        return mask
    tails: list[float] = []  # the longest rising subsequence, by patience sorting
    lengths = []
    for value in x[order].tolist():
        lengths.append(bisect_right(tails, value))
        tails[lengths[-1] : lengths[-1] + 1] = [value]
    wanted = len(tails) - 1
    for row, length in zip(order[::-1], lengths[::-1], strict=True):
        if length == wanted:
            mask[row] = True
            wanted -= 1
    return mask


def other_time(x: np.ndarray, time: np.ndarray, needs: float) -> OtherTime | None:
    """The time to another event, in any unit and rounding."""
    usable = x > 0  # 0 and -1 stand for "never"
    signed = len(np.unique(x[x < 0])) > 1 + 0.05 * usable.sum()
    if usable.sum() < 10 or signed or time.min() == time.max():
        return None
    return _often_equal(x, usable, time, needs) or _never_later(x, usable, time, needs)


def _often_equal(x: np.ndarray, usable: np.ndarray, time: np.ndarray, needs: float) -> OtherTime | None:
    """A time that often equals the follow-up, and stays on one side of it."""
    rows = np.flatnonzero(usable)
    rows = rows[:: len(rows) // _ROWS_TO_SEARCH + 1]
    own, ends = (side[rows] for side in (x, time))
    distinct = len(np.unique(own))
    if distinct < 4 or correlation(rankdata(own), rankdata(ends)) * np.sqrt(len(rows)) < 2:
        return None
    steps = _resolution(x[usable]), _resolution(time)
    scales = np.append(_UNIT_RATIOS, _commonest_ratio(own, ends)) if distinct >= _FINE else _UNIT_RATIOS
    # Rounding down, to the nearest and up. The extremes tie too easily, as with a top score and the study's end.
    readings = np.array([(scale, shift) for scale in scales for shift in (0, 0.5, -0.5)])
    inner = (own > own.min()) & (own < own.max())
    low, high = _window(own[inner], readings[:, :1], readings[:, 1:], *steps)
    hits = ((low <= ends[inner]) & (ends[inner] <= high)).mean(axis=1)
    ordered = np.sort(ends)
    same_unit = readings[:, 0] == 1
    for best in np.argsort(-hits - 0.05 * same_unit, kind="stable")[:6]:
        if hits[best] < 0.1:
            continue
        by_chance = np.mean(np.searchsorted(ordered, high[best], "right") - np.searchsorted(ordered, low[best]))
        by_chance /= len(ordered)
        divergence = rel_entr([hits[best], 1 - hits[best]], [by_chance, 1 - by_chance]).sum()
        if hits[best] <= by_chance or inner.sum() * divergence < needs + 4:  # 4 pays for the choice of unit
            continue
        scale, shift = readings[best]
        first, last = _window(x, scale, shift, *steps)
        before = usable & (time > last)
        after = usable & (time < first)
        at_end = usable & ~before & ~after
        one_sided = min(before.sum(), after.sum()) <= few(usable.sum())
        excess = hits[best] / by_chance
        sure = (hits[best] >= 0.5 or excess >= 5) if one_sided else (hits[best] >= 0.3 and excess >= 10)
        if len(np.unique(x[at_end])) >= 4 and (sure or (one_sided and hits[best] >= 0.3)):
            return OtherTime(Evidence(_told(before, at_end, after, scale), bool(sure)), before, at_end)
    return None


def _never_later(x: np.ndarray, usable: np.ndarray, time: np.ndarray, needs: float) -> OtherTime | None:
    """A time that is filled only where its event came, and so seldom equals the follow-up."""
    own = x[usable]
    if len(np.unique(own)) < min(_FINE, 0.8 * len(own)):
        return None
    step = _resolution(time)
    is_sparse = usable.mean() < 0.8
    stale = few(len(own)) * (_STALER if is_sparse else 1)
    room = np.sort((time[usable] + step) / own) * (1 + _CALENDAR_SLACK)
    bar = max(0.8 * needs, 0.1 * len(own)) if is_sparse else max(3 * needs, 0.15 * len(own))
    ends = time[usable]
    # Some unit fits most rows of any strong marker, so only the follow-up's own may have more stale cells than usual.
    fitting = np.where(_UNIT_RATIOS == 1, room[stale], room[few(len(own))]) >= _UNIT_RATIOS
    scales = _UNIT_RATIOS[fitting][-3:]  # the largest
    readings = [(scale, own * scale / (1 + _CALENDAR_SLACK) - step) for scale in scales]
    surprises = [surprise_of_fit(lengths, ends, time, stale) for _, lengths in readings]
    if (surprise := max(surprises, default=0)) < bar:
        return None
    scale, lengths = readings[list(scales).index(1) if 1 in scales else int(np.argmax(surprises))]
    if scale < 1 and surprise_of_fit(ends - step, own, own, stale) > surprise:  # a later time, and not a finer unit
        scale, lengths = 1, own
    over = int(np.sum(lengths > ends))
    count = "none" if not over else f"only {over:,}" if over <= stale else f"{over:,}"
    text = f"exceeds the follow-up time{_unit(scale)} in {count} of its {len(own):,} rows"
    sure = bool(np.isnan(x).mean() > 0.2 and surprise > 2 * needs)
    return OtherTime(Evidence(f"{text}, as a time to another event would", sure), usable, np.zeros_like(usable))


def surprise_of_fit(lengths: np.ndarray, own: np.ndarray, every: np.ndarray, stale: int) -> float:
    """The surprise that all but `stale` of the `lengths` fit their `own` times, were those drawn from `every`."""
    fits = lengths <= own
    if (over := int(np.sum(~fits))) > stale:
        return 0.0
    lengths = np.sort(lengths[fits])[::-1]  # the largest draws first
    taken = np.arange(len(lengths))
    free = len(every) - np.searchsorted(np.sort(every), lengths) - taken
    chances = np.maximum(free, 1) / (len(every) - taken)
    # The exceptions could have been any of the rows, each as likely as it is not to fit.
    return float(-np.log(chances).sum() - over * np.log1p(np.sum(1 / chances - 1)) + lgamma(over + 1))


def status_strength(x: np.ndarray, other: OtherTime, event: np.ndarray, needs: float) -> float:
    """From 0 to 1, how well a two-valued column tells the rows where `other` ends early from the rest."""
    filled = ~np.isnan(x)
    spared = other.at_end & ~event  # progression-free survival counts a death too
    if spared.sum() < 10:
        spared = ~other.before & ~event
    early = other.before & filled
    spared = spared & filled
    if early.sum() < 3 or spared.sum() < 3:
        return 0.0
    flag = x == (np.nanmax(x) if x[early].mean() > x[spared].mean() else np.nanmin(x))
    if overlap_surprise(flag[early | spared], early[early | spared]) < needs:
        return 0.0
    return float(flag[early].mean() - flag[spared].mean())


def _window(
    x: np.ndarray, scale: np.ndarray, shift: np.ndarray, own_step: float, time_step: float
) -> tuple[np.ndarray, np.ndarray]:
    """The follow-up times that each value of `x` could be a rounding of."""
    coarse = np.maximum(scale * own_step, time_step)
    fine = np.minimum(scale * own_step, time_step)
    centre = scale * x + shift * coarse
    reach = coarse / 2 + 0.49 * fine + np.where(scale == 1, 0, _CALENDAR_SLACK) * centre
    return centre - reach, centre + reach


def _resolution(values: np.ndarray) -> float:
    return float(np.diff(np.unique(values)).min())


def _commonest_ratio(x: np.ndarray, time: np.ndarray) -> float:
    """The middle of the tightest tenth of the ratios, for a unit that is no usual one."""
    ratios = np.sort(time[time > 0] / x[time > 0])
    span = max(len(ratios) // 10, 2)
    if len(ratios) <= span:
        return 1.0
    return float(ratios[np.argmin(ratios[span:] / ratios[:-span]) + span // 2])


def _unit(scale: float) -> str:
    return "" if scale == 1 else f", when multiplied by {scale:.4g},"


def _told(before: np.ndarray, at_end: np.ndarray, after: np.ndarray, scale: float) -> str:
    text = f"equals the follow-up time{_unit(scale)} in {at_end.sum():,} of {(before | at_end | after).sum():,} rows"
    if before.sum() >= after.sum():
        return f"{text} and exceeds it in {after.sum() or 'none'}"
    return f"{text} and is below it in {before.sum() or 'none'}"

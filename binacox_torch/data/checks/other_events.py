"""Columns that give the event away: by copying it, by where they are filled, or by a value that implies it."""

from collections.abc import Iterable

import numpy as np
from scipy.stats import poisson

from ..names import words
from ..wording import counted
from .evidence import FEW_LEVELS, FEWEST_ROWS, Evidence, few, is_whole, log_choose, overlap_surprise

_INCREDIBLE_RATIO = 50  # a hazard ratio that no baseline measurement reaches
_FIRST_ROWS = 100  # in which a measurement shows more than a few levels, and so is spared a sort
_RESPONSES = {grade: grade for grade in ("cr", "pr", "sd", "pd")} | {
    "complete_response": "cr",
    "complete_remission": "cr",
    "complete_remission/response": "cr",
    "partial_response": "pr",
    "partial_remission": "pr",
    "partial_remission/response": "pr",
    "stable_disease": "sd",
    "progressive_disease": "pd",
}


class FollowUp:
    """The outcome, with what the checks of every column share."""

    def __init__(self, time: np.ndarray, event: np.ndarray) -> None:
        self.time = time
        self.event = event
        self._ranks = np.unique(time, return_inverse=True)[1]
        self._at_risk = self._still_followed(np.ones(len(time), dtype=bool))
        self.expected_events = self._cumulative_hazard(event)
        self.expected_censorings = self._cumulative_hazard(~event)

    def share_at_risk(self, flag: np.ndarray) -> np.ndarray:
        """The masked rows' share of those at risk, at each row's time."""
        return (self._still_followed(flag) / self._at_risk)[self._ranks]

    def hazard_ratio(self, flag: np.ndarray) -> float:
        """Mantel and Haenszel's, with one and a half events added to the other rows so that few rows prove little."""
        share = self.share_at_risk(flag)
        own = share[self.event & flag]
        return float((1 - own).sum() / (share[self.event & ~flag].sum() + 1.5 * own.mean()))

    def _still_followed(self, rows: np.ndarray) -> np.ndarray:
        """How many of the masked rows are at risk at each distinct time."""
        return np.bincount(self._ranks, rows)[::-1].cumsum()[::-1]

    def _cumulative_hazard(self, ends: np.ndarray) -> np.ndarray:
        return (np.bincount(self._ranks, ends) / self._at_risk).cumsum()[self._ranks]


def copy_of_event(x: np.ndarray, event: np.ndarray, columns: int) -> Evidence | None:
    filled = ~np.isnan(x)
    x, event = (side[filled] for side in (x, event))
    rarer = int(min(event.sum(), (~event).sum()))
    if len(x) < FEWEST_ROWS or not rarer:
        return None
    with_event, without = (np.median(x[rows]) for rows in (event, ~event))
    odd = int(np.sum(np.abs(x - np.where(event, with_event, without)) >= 0.05 * abs(with_event - without)))
    if odd > few(rarer):
        return None
    # With one event, some gene marks its row.
    if log_choose(len(x), rarer) - log_choose(len(x), odd) < np.log(100 * columns):
        return None
    if odd:
        return Evidence(f"copies the event in all but {counted(odd, 'row')}", sure=True)
    if x.min() > 0 and not is_whole(x):
        return Evidence(
            "copies the event, as the sampling weights of a case-cohort study do",
            sure=True,
            cure="To weight the rows by it, set data.weights=.",
        )
    return Evidence("copies the event", sure=True)


def filled_by_outcome(x: np.ndarray, event: np.ndarray, needs: float) -> Evidence | None:
    """A column filled almost only for the rows with an event, such as the cause of death, or only for the others."""
    filled = ~np.isnan(x)
    if filled.all() or event.all() or not event.any():
        return None
    text = (
        f"is filled for {np.sum(filled & event):,} of the {event.sum():,} rows with an event "
        f"and {np.sum(filled & ~event):,} of the {np.sum(~event):,} without"
    )
    for group in (event, ~event):
        own, others = (filled[rows].mean() for rows in (group, ~group))
        if others <= 0.15 * own and overlap_surprise(filled, group) > needs:
            # A test that came in late is filled for few events too, but not for most of the others.
            enough = 0.2 if group is event else 0.7
            return Evidence(text, bool(own >= enough and others <= 0.1 * own))
    if event[~filled].mean() >= 0.98 and overlap_surprise(~filled, event) > 2 * needs:
        return Evidence(text, sure=False)
    return None


def implies_event(x: np.ndarray, follow_up: FollowUp, needs: float) -> Evidence | None:
    """A value whose rows all have an event, in a way that a lethal baseline marker would not give.

    However lethal a marker, its carriers are censored at the usual rate while they live, and others die meanwhile.
    """
    event = follow_up.event
    found = None
    for flag, where in _flags(x):
        size = int(flag.sum())
        events = int(np.sum(flag & event))
        if size < 5 or size - events > few(size) or events > 0.97 * len(x):
            continue
        text = f"has an event in {events:,} of the {size:,} rows {where}"
        if np.array_equal(flag, event) and overlap_surprise(flag, event) > needs:
            return Evidence(f"{text}, and in no other", sure=True)
        due = follow_up.expected_censorings[flag].sum()
        uncensored = due - (size - events) * np.log(max(due, 1)) > needs and size - events < 0.1 * due
        # An early year of entry escapes censoring too, but has no more events than its time at risk explains.
        expected = follow_up.expected_events[flag].sum()
        if uncensored and events - expected > 1.5 * np.sqrt(expected * (1 - expected / event.sum())):
            if events >= 0.9 * np.sum(event & ~np.isnan(x)):
                return Evidence(f"{text}, and in {counted(int(np.sum(event & ~flag)), 'other')}", sure=True)
            found = Evidence(f"{text}, though about {due:.0f} would be censored at the usual rate", sure=False)
        elif follow_up.hazard_ratio(flag) > _INCREDIBLE_RATIO:
            last = follow_up.time[flag].max()
            early = event & (follow_up.time <= last)
            if overlap_surprise(flag, early) > needs:
                others = counted(int(np.sum(early & ~flag)), "other row")
                found = Evidence(f"{text}, all by time {last:g}, when {others} had one", sure=False)
    return found


def holds_every_event(x: np.ndarray, follow_up: FollowUp, needs: float) -> Evidence | None:
    """A value without which there is no event, as being dead is for a death from one cause."""
    event = follow_up.event
    for flag, where in _flags(x):
        rest = ~flag & ~np.isnan(x)
        events = int(np.sum(rest & event))
        due = follow_up.expected_events[rest].sum()
        if events * _INCREDIBLE_RATIO <= due and due > 2 * needs:
            text = f"has {np.sum(flag & event):,} events {where}, and {events} in the other {rest.sum():,} rows"
            return Evidence(f"{text}, when about {due:.0f} were due", sure=False)
    return None


def needs_survival(x: np.ndarray, follow_up: FollowUp, needs: float) -> Evidence | None:
    """A value that a row must live for some time to get, such as a response: its rows have no events, and then do.

    A protective marker has few early events too, so they are expected at the hazard ratio that it has later.
    """
    time, event = follow_up.time, follow_up.event
    for flag, where in _flags(x):
        own = np.sort(time[flag & event])
        if len(own) < 10:
            continue
        share = follow_up.share_at_risk(flag)
        for odd in range(min(few(len(own)), 2) + 1):
            early = event & (time < own[odd])
            later = event & ~early
            against = share[later & ~flag].sum()
            ratio = min((1 - share[later & flag]).sum() / against, 1) if against else 1
            due = np.sum(ratio * share[early] / (ratio * share[early] + 1 - share[early]))
            if due > odd and -poisson.logcdf(odd, due) > needs:
                text = f"has {counted(odd, 'event')} before time {own[odd]:g} in the {flag.sum():,} rows {where}"
                return Evidence(f"{text}, when about {due:.0f} were due, as if a row had to live to get it", sure=False)
    return None


def names_responses(levels: Iterable[str]) -> Evidence | None:
    """Categories that are RECIST's grades of response to a treatment."""
    grades = {_RESPONSES.get(words(level)) for level in levels} - {None}
    return Evidence("holds grades of response to a treatment, such as CR and PR", False) if len(grades) >= 3 else None


def _flags(x: np.ndarray) -> list[tuple[np.ndarray, str]]:
    """The groups of rows that a code can mark: each of a few levels, and all but a placeholder at either end."""
    levels = np.unique(x[:_FIRST_ROWS])
    if np.count_nonzero(levels == levels) <= FEW_LEVELS:
        levels = np.unique(x)
    levels = levels[levels == levels]
    flags = []
    if 2 <= len(levels) <= FEW_LEVELS:
        flags += [(x == level, f"where it is {level:g}") for level in levels]
    if len(levels) > 2:
        ends = [end for end in (np.fmin.reduce(x), np.fmax.reduce(x)) if np.count_nonzero(x == end) >= 5]
        flags += [((x == x) & (x != end), f"where it is not {end:g}") for end in ends]
    return flags

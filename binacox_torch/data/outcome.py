"""The survival outcome, checked once for every entry point."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from ..errors import InputError
from .cells import as_categories, as_numbers, is_numeric, labels
from .events import as_events
from .wording import cell_name, counted, row_name, suggestion

_EVENT_CURE = (
    'Say which value is the event: y["event"] = y["event"] == 2 in Python, or data.event_value=2 on the command line.'
)


@dataclass(frozen=True, eq=False)
class Outcome:
    """Arrays of shape (n,). A row is at risk over (entry, time], and `event` is False where it is censored.

    Rows with one `cluster` label are not independent. `competing` is True where follow-up ended in a competing event,
    and never together with `event`. With several cohorts, `strata` divides the rows both by `cohort` and by the user's
    own strata, which are in `within`.
    """

    time: np.ndarray
    event: np.ndarray
    weights: np.ndarray | None = None
    strata: np.ndarray | None = None
    entry: np.ndarray | None = None
    cluster: np.ndarray | None = None
    competing: np.ndarray | None = None
    cohort: np.ndarray | None = None
    within: np.ndarray | None = None

    def in_cohorts(self, cohort: np.ndarray | None) -> Self:
        """Each has its own baseline hazard, and its own labels of clusters."""
        if cohort is None:
            return self
        within = self.pooled.strata
        strata = cohort if within is None else _crossed(cohort, within)
        cluster = None if self.cluster is None else _crossed(cohort, self.cluster)
        return replace(self, strata=strata, cluster=cluster, cohort=cohort, within=within)

    @property
    def pooled(self) -> Self:
        """The same rows as one cohort."""
        return self if self.cohort is None else replace(self, strata=self.within, cohort=None, within=None)

    def rows_by_cohort(self) -> dict[str, np.ndarray]:
        return {} if self.cohort is None else rows_by_label(self.cohort)

    @property
    def case_weights(self) -> np.ndarray:
        return np.ones(len(self.time)) if self.weights is None else self.weights

    @property
    def censored(self) -> np.ndarray:
        """Where follow-up ended in no event of either kind."""
        return ~self.event if self.competing is None else ~(self.event | self.competing)

    @property
    def continued(self) -> np.ndarray:
        """Where a later (start, stop] row of the cluster takes over, so that follow-up did not end."""
        if self.cluster is None or self.entry is None:
            return np.zeros(len(self.time), dtype=bool)
        starts = pd.MultiIndex.from_arrays([self.cluster, self.entry])
        return ~self.event & pd.MultiIndex.from_arrays([self.cluster, self.time]).isin(starts)


def _crossed(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """A number for each pair of labels."""
    return np.unique(first, return_inverse=True)[1] * len(first) + np.unique(second, return_inverse=True)[1]


def rows_by_label(names: np.ndarray) -> dict[str, np.ndarray]:
    """The sorted row numbers of each, in the order in which they first occur."""
    numbers, distinct = pd.factorize(names)
    rows = np.split(np.argsort(numbers, kind="stable"), np.bincount(numbers).cumsum()[:-1])
    return dict(zip(map(str, distinct), rows, strict=True))


def as_cohorts(column: pd.Series) -> np.ndarray:
    """The name of each row's cohort, as text."""
    codes, texts = labels(column)
    _refuse(codes < 0, column, "The cohort is missing")
    return np.array(texts, dtype=str)[codes]


def as_outcome(y: object) -> Outcome:
    """Check `y` and return its arrays.

    `y` is a DataFrame with columns `time`, `event` and optionally `weight`, `strata`, `entry`, `cluster` and
    `competing`, or scikit-survival's structured array of one boolean and one numeric field.
    """
    if isinstance(y, Outcome):
        return y
    frame = _as_frame(y)
    time = as_amounts(frame["time"], "time")
    event = as_events(frame["event"], _EVENT_CURE)
    _refuse(np.isnan(event), frame["event"], "The event is missing")
    weights = as_amounts(frame["weight"], "weight") if "weight" in frame else None
    strata = as_strata(frame["strata"]) if "strata" in frame else None
    entry = as_amounts(frame["entry"], "entry time") if "entry" in frame else None
    if entry is not None and (late := np.flatnonzero(entry >= time)).size:
        raise InputError(
            f"The entry time {entry[late[0]]:g} is not before the time {time[late[0]]:g} in "
            f"{row_name(frame.index, late[0])} ({counted(late.size, 'such row')}), so the row is never at risk. "
            "Measure both from the same origin, or remove the row."
        )
    cluster = _as_clusters(frame["cluster"]) if "cluster" in frame else None
    competing = _as_competing(frame["competing"], event == 1) if "competing" in frame else None
    return Outcome(time, event == 1, weights, strata, entry, cluster, competing)


def as_amounts(column: pd.Series, what: str) -> np.ndarray:
    """Times or weights: finite, and 0 or more. Durations count in days."""
    if column.dtype.kind == "m":
        column = column / np.timedelta64(1, "D")
    values = np.array(as_numbers(column))
    _refuse(np.isnan(values), column, f"The {what} is missing")
    _refuse(np.isinf(values), column, f"The {what} is infinite")
    _refuse(values < 0, column, f"The {what} is negative")
    return values


def as_strata(column: pd.Series) -> np.ndarray:
    """Stratum labels: numbers stay numbers, and anything else becomes text."""
    values = pd.Series(np.asarray(column))
    if not is_numeric(values.dtype):
        values = pd.Series(as_categories(column, []))
    _refuse(values.isna().to_numpy(), column, "The stratum is missing")
    return np.array(values.tolist())


def _as_clusters(column: pd.Series) -> np.ndarray:
    """Like strata, but letter case counts: "a1" and "A1" may be two patients."""
    codes, texts = labels(column)
    _refuse(codes < 0, column, "The cluster is missing")
    values = np.asarray(column)
    return np.array(values) if is_numeric(values.dtype) else np.array(texts, dtype=str)[codes]


def _as_competing(column: pd.Series, event: np.ndarray) -> np.ndarray:
    flags = as_events(column, "Make it True where follow-up ended in a competing event.")
    _refuse(np.isnan(flags), column, "The competing event is missing")
    _refuse((flags == 1) & event, column, "Follow-up ends in both the event and a competing event")
    return flags == 1


def _refuse(wrong: np.ndarray, column: pd.Series, problem: str) -> None:
    if wrong.any():
        raise InputError(
            f"{problem} in {cell_name(column, int(wrong.argmax()))} ({counted(int(wrong.sum()), 'such row')}). "
            "Correct the value, or remove the row."
        )


def _as_frame(y: object) -> pd.DataFrame:
    if isinstance(y, pd.DataFrame):
        names = [str(name) for name in y.columns]
        for name in ("time", "event"):
            if name not in names:
                raise InputError(f"y needs a column named {name!r}: rename yours. {suggestion(name, names)}")
        for name in ("time", "event", "weight", "strata", "entry", "cluster", "competing"):
            if names.count(name) > 1:
                raise InputError(f"y has {names.count(name)} columns named {name!r}. Keep one.")
        return y
    if isinstance(y, np.ndarray) and y.ndim == 1 and y.dtype.names:
        events = [name for name in y.dtype.names if y.dtype[name].kind == "b"]
        times = [name for name in y.dtype.names if y.dtype[name].kind in "iuf"]
        if len(y.dtype.names) == 2 and len(events) == len(times) == 1:
            return pd.DataFrame({"time": y[times[0]], "event": y[events[0]]})
        if {"time", "event"} <= set(y.dtype.names):
            return pd.DataFrame(y)
        raise InputError(f"A structured y needs one boolean field (the event) and one numeric field, not {y.dtype}.")
    raise InputError(
        "y should be a DataFrame with columns 'time' and 'event', or scikit-survival's structured array, not "
        f"{type(y).__name__}. Build one with pd.DataFrame({{'time': ..., 'event': ...}})."
    )

"""Columns that number the rows or the patients."""

import numpy as np
import pandas as pd
from scipy.sparse import coo_array
from scipy.stats import poisson

from ..wording import counted
from .evidence import FEWEST_ROWS, Evidence, correlation, few, is_whole


def row_numbers(x: np.ndarray, needs: float) -> Evidence | None:
    """Distinct whole numbers that run in order, or lie too close together for a measurement to have no ties."""
    if len(x) < FEWEST_ROWS or not is_whole(x):
        return None
    gaps = np.diff(np.sort(x))
    ties = int(np.sum(gaps == 0))
    if ties > few(len(x)):
        return None
    expected_ties = np.sum(gaps == 1) / 2  # a measurement has one tie for every two pairs of neighbours
    if (np.diff(x) > 0).all():
        sure = expected_ties >= 5 or gaps.min() == gaps.max()
        return Evidence("holds distinct whole numbers that rise from row to row", bool(sure))
    if expected_ties < 10 * ties or -poisson.logcdf(ties, expected_ties) < needs:
        return None
    could_be_ranks = x.min() in (0, 1) and x.max() <= len(x) and np.mean(np.diff(x) > 0) < 0.9
    text = f"holds whole numbers from {x.min():.0f} to {x.max():.0f}, with {counted(ties, 'repeat')}"
    return Evidence(text, not could_be_ranks)


def runs_of_one_outcome(time: np.ndarray, event: np.ndarray) -> np.ndarray | None:
    """Each row's run, if neighbouring rows share an outcome as a patient's visits do, and not through sorting."""
    same = (time[1:] == time[:-1]) & (event[1:] == event[:-1])
    starts = np.r_[True, ~same]
    steps = np.diff(time[starts])
    with_event = same[event[1:]]  # those who entered together are censored together, but do not die together
    if len(steps) < FEWEST_ROWS or not len(with_event) or min(np.mean(steps > 0), np.mean(steps < 0)) < 0.3:
        return None
    chance = np.sum((np.unique(time[starts & event], return_counts=True)[1] / np.sum(starts & event)) ** 2)
    if with_event.sum() < FEWEST_ROWS or with_event.mean() < max(0.25, 5 * chance):
        return None
    return starts.cumsum()


def twin_rows(x: np.ndarray, time: np.ndarray, event: np.ndarray, needs: float) -> Evidence | None:
    """A measurement that rows with one time of event share, as a patient's visits do in whatever order they come."""
    rows = event & ~np.isnan(x)
    if rows.sum() < FEWEST_ROWS:
        return None
    values, distinct = pd.factorize(x[rows])
    if len(distinct) > 0.8 * len(values):  # too few repeats for the twins that are asked for below
        return None
    times = np.unique(time[rows], return_inverse=True)[1]
    cells = coo_array((np.ones(len(values)), (times, values))).tocsr()  # the rows at each time with each value
    sizes = np.bincount(times)
    twins = int(np.sum(cells.data - 1))
    pairs = np.sum(sizes * (sizes - 1))
    if twins < max(10, 0.2 * len(values)):
        return None
    # What merely goes with the time is shared with the rows of the next time too.
    nearby = cells[1:].multiply(cells[:-1]).sum() / max(sizes[1:] @ sizes[:-1], 1)
    chance = max(nearby, np.sum((np.bincount(values) / len(values)) ** 2))
    if np.sum(cells.data * (cells.data - 1)) < 5 * chance * pairs:
        return None
    if -poisson.logsf(twins - 1, min(chance * pairs / 2, twins / 2)) < needs:
        return None
    return Evidence(f"repeats another row's value at the same time in {twins:,} of {len(values):,} events", sure=False)


def repeated_patients(x: np.ndarray, time: np.ndarray, event: np.ndarray, needs: float) -> Evidence | None:
    """A column whose repeats share one outcome. `x` holds numbers, or codes for its labels."""
    filled = ~np.isnan(x)
    x, time, event = (side[filled] for side in (x, time, event))
    groups = pd.factorize(x)[0]  # numbered as they first appear
    firsts = np.flatnonzero(np.diff(np.maximum.accumulate(groups), prepend=-1))
    first = firsts[groups]
    later = first != np.arange(len(x))
    same = (time == time[first]) & (event == event[first])
    if len(firsts) < 10 or later.sum() < 3 or same[later].mean() < 0.95:
        return None
    # Those who entered on one day are censored on one day, but do not have their events on one.
    with_event = later & (event | event[first])
    if same[with_event].mean() < 0.9 if with_event.any() else abs(correlation(x, time)) > 0.3:
        return None
    outcomes = pd.factorize(time + 1j * event)[0]
    shares = np.bincount(outcomes)[outcomes] / len(x)
    if -np.log(shares[later & same]).sum() < needs:
        return None
    text = f"has only {len(firsts):,} values in {len(x):,} rows, and rows with one value share one outcome"
    return Evidence(text, sure=False)

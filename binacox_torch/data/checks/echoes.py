"""Flags that only repeat a column that is left out, as "relapsed" does the date of relapse."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from .evidence import (
    DATE,
    FEW_LEVELS,
    ONE_IN_A_THOUSAND,
    OUTCOME,
    Evidence,
    Suspicion,
    few,
    needed_surprise,
    overlap_surprise,
)

_LATE = 0.1  # of the follow-up; the tests and the first treatment of a new patient come sooner


def echoes(
    source: Suspicion, cells: pd.Series, days: np.ndarray | None, X: pd.DataFrame, y: pd.DataFrame
) -> Iterator[Suspicion]:
    """The columns of X with a value that marks where the `source` has something to say.

    `cells` are its texts, and `days` its dates on the scale of the times, if that is known.
    """
    entry = y["entry"].to_numpy() if "entry" in y else 0
    event = y["event"].to_numpy()
    sure = source.kind != DATE
    if not sure and days is not None and not np.isnan(days).all():
        delay = np.nanmedian(days - entry)
        if delay <= 0:  # part of the history, such as an earlier operation
            return
        sure = bool(delay > _LATE * np.median(y["time"] - entry))
    # "Nothing happened" is an empty cell, or else the commonest one: 0, None or Alive.
    for nothing in dict.fromkeys(["", cells.mode()[0]]):
        marked = (cells != nothing).to_numpy()
        if not sure and max(overlap_surprise(rows, event) for rows in (marked, ~marked)) < ONE_IN_A_THOUSAND:
            continue
        for name in X.columns.drop(source.column, errors="ignore") if min(marked.sum(), (~marked).sum()) >= 10 else []:
            if _marks(X[name], marked, needed_surprise(X.shape[1])):
                text = f"only says whether {source.column!r} is {repr(nothing) if nothing else 'filled'}"
                yield Suspicion(name, OUTCOME, Evidence(text, sure))


def _marks(column: pd.Series, marked: np.ndarray, needs: float) -> bool:
    """Whether one of a few levels holds just the rows that are not `marked`."""
    codes, levels = pd.factorize(column)
    codes, blank = codes[codes >= 0], ~marked[codes >= 0]
    if not 2 <= len(levels) <= FEW_LEVELS or not blank.any():
        return False
    flag = codes == np.bincount(codes[blank]).argmax()
    rarer = min(blank.sum(), (~blank).sum())
    return bool(np.sum(flag != blank) <= 2 * few(rarer) and overlap_surprise(flag, blank) > needs)

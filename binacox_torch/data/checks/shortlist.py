"""The few columns of a wide matrix that are worth a close look, found in a few passes over it."""

from collections.abc import Iterator

import numpy as np

from ..cells import Numbers

NARROW = 300  # up to this many columns, each gets every check
_BEST = 8  # for each score; a table has a few other outcomes, and they lead
_AT_EACH_END = 3  # where identifiers and outcomes are joined on
_CELLS_AT_ONCE = 100_000  # a block stays in the cache
_MOST_ROWS = 500  # a leak stands out from the genes in so few


def shortlist(values: Numbers, time: np.ndarray, event: np.ndarray) -> np.ndarray:
    """Positions of the columns most tied to the outcome, of those at either end, and of the few with whole numbers."""
    n, width = values.shape
    if width <= NARROW:
        return np.arange(width)
    rows = slice(None, None, n // _MOST_ROWS + 1)
    if min(event[rows].sum(), (~event[rows]).sum()) < 50:
        rows = slice(None)
    targets = np.array([time[rows], event[rows]], dtype=float)
    scores = np.hstack([_scores(block, targets) for block in blocks_of(values, rows)])
    best = np.argpartition(-scores, _BEST, axis=1)[:, :_BEST]
    chosen = [best[np.take_along_axis(scores, best, axis=1) > 9], np.arange(-_AT_EACH_END, _AT_EACH_END) % width]

    few = values[:: max(n // 8, 1), :]
    whole = np.flatnonzero(~(np.abs(few - np.round(few)) > 0).any(axis=0) & (np.fmax.reduce(few, axis=0) > 0))
    if len(whole) <= NARROW // 3:  # clinical codes beside the genes
        chosen.append(whole)
    return np.unique(np.concatenate(chosen))


def blocks_of(values: Numbers, rows: slice = slice(None)) -> Iterator[np.ndarray]:
    """Some rows, a few columns at a time."""
    step = max(_CELLS_AT_ONCE // len(range(len(values))[rows]), 16)  # a cache line of a row-major matrix
    return (values[rows, start : start + step] for start in range(0, values.shape[1], step))


def _scores(block: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """Squared z-scores, of shape (3, columns): the values against the time and the event, then the gaps against it."""
    targets = targets - targets.mean(axis=1, keepdims=True)
    scores = np.zeros((3, block.shape[1]))
    with np.errstate(all="ignore"):  # constant and empty columns
        centred = block - block.mean(axis=0)
        if np.isnan(centred[0]).any():
            gaps = np.isnan(block)
            centred = np.where(gaps, 0, block)
            centred -= centred.sum(axis=0) / (len(block) - gaps.sum(axis=0))
            centred[gaps] = 0
            scores[2:] = _squared_z(gaps - gaps.mean(axis=0), targets[1:])
        scores[:2] = _squared_z(centred, targets)
    return np.nan_to_num(scores)


def _squared_z(centred: np.ndarray, targets: np.ndarray) -> np.ndarray:
    return (targets @ centred) ** 2 / np.einsum("ij,ij->j", centred, centred) / targets.var(axis=1, keepdims=True)

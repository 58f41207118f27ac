"""What a check says of a column, and how unlikely that is by chance.

A surprise is minus the log of a probability. Each check is given the surprise that it `needs`, which grows with the
number of columns, so that one of 20,000 genes does not pass by luck.
"""

from dataclasses import dataclass
from math import lgamma, log

import numpy as np

FEWEST_ROWS = 20  # among fewer, a likeness may be chance
FEW_LEVELS = 12  # a code, a stage or a visit's number seldom has more
ONE_IN_A_THOUSAND = log(1000)  # enough surprise where something else points at the column

IDENTIFIER = "an identifier or free text"
DATE = "a date"
OUTCOME = "another outcome, or something learnt during follow-up"
PATIENTS = "a mark of repeated patients"


@dataclass(frozen=True)
class Evidence:
    """`text` completes a sentence that starts with the column's name. No honest column gives `sure` evidence."""

    text: str
    sure: bool
    cure: str = ""  # a sentence for the command line, where the usual one is not enough


@dataclass(frozen=True)
class Suspicion:
    """What an input column looks like, and why. `by_name` is True if its values were not consulted."""

    column: str
    kind: str
    evidence: Evidence
    by_name: bool = False


def needed_surprise(columns: int) -> float:
    return log(10_000 * max(columns, 1))


def few(rows: int | np.integer) -> int:
    """The exceptions that a rule may have among so many rows: registers have a few stale cells in a hundred."""
    return 0 if rows < FEWEST_ROWS else 1 + int(0.04 * rows)


def log_choose(n: int, k: int) -> float:
    return lgamma(n + 1) - lgamma(k + 1) - lgamma(n - k + 1)


def overlap_surprise(a: np.ndarray, b: np.ndarray) -> float:
    """How surprising it is that two masks share so many rows, by the hypergeometric law. It is 0 if they share few."""
    n = len(a)
    in_a, in_b, both = (int(np.count_nonzero(mask)) for mask in (a, b, a & b))
    if both * n <= in_a * in_b:
        return 0.0
    return log_choose(n, in_a) - log_choose(in_b, both) - log_choose(n - in_b, in_a - both)


def correlation(a: np.ndarray, b: np.ndarray) -> float:
    """Pearson's, or 0 if either side is constant."""
    if len(a) < 2 or a.min() == a.max() or b.min() == b.max():
        return 0.0
    a, b = (side / np.abs(side).max() for side in (a.astype(float), b.astype(float)))
    a, b = (side - side.mean() for side in (a, b))
    return float(a @ b / np.sqrt((a @ a) * (b @ b)))


def is_whole(values: np.ndarray) -> bool:
    return bool((values == np.round(values)).all())

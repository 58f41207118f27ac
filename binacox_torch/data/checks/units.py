"""A column in two units, as creatinine is when one hospital writes mg/dL and another µmol/L."""

from typing import NamedTuple

import numpy as np

from ..cells import Numbers
from .shortlist import NARROW

_FEWEST = 8  # distinct values in each unit, so that doses and grades do not count
_MOST_ROWS = 5000  # a share of 1% shows in so many
_LEAST_FACTOR = 2.2  # from kilograms to pounds
_APART = 5  # standard deviations of the logs between the two groups; halving one bell gives 2.7, and a flat top 3.5


class TwoUnits(NamedTuple):
    column: str
    warning: str


def two_units(values: Numbers, names: list[str]) -> list[TwoUnits]:
    """The columns of an `(n, len(names))` matrix that fall in two groups, of which one is a multiple of the other."""
    found = []
    for j, name in enumerate(names if len(names) <= NARROW else []):  # many a gene is either on or off
        if groups := _groups(values[:: len(values) // _MOST_ROWS + 1, j].astype(float)):
            low, high = groups
            lower, upper = np.median(low), np.median(high)
            text = (
                f"Warning: {name!r} may be in two units: {len(low) / (len(low) + len(high)):.0%} of its values are "
                f"around {lower:.3g}, and the others, over about {np.sqrt(lower * upper):.3g}, are {upper / lower:.0f} "
                "times as large. If so, its cut-points are false."
            )
            found.append(TwoUnits(name, text))
    return found


def _groups(x: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
    """Another unit shifts the logs and keeps their spread."""
    positive = np.sort(x[x > 0])
    if len(positive) < 2 * _FEWEST or (x < 0).any():
        return None
    logs = np.log(positive)
    below = np.arange(1, len(logs))
    # Otsu's split, which leaves the least variance within the two groups.
    split = 1 + np.argmax(np.cumsum(logs - logs.mean())[:-1] ** 2 / (below * below[::-1]))
    low, high = logs[:split], logs[split:]
    if min(len(np.unique(low)), len(np.unique(high))) < _FEWEST:
        return None
    narrow, wide = sorted([low.std(), high.std()])
    shift = high.mean() - low.mean()
    spread = (narrow + wide) / 2 * (1 + min(len(low), len(high)) ** -0.5)  # few values can lie close by luck
    is_copy = wide < 2 * narrow and shift > max(_APART * spread, np.log(_LEAST_FACTOR))
    return (positive[:split], positive[split:]) if is_copy else None

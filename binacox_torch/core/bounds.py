"""Edges that are given as ``">=16"``.

A row is above an edge if its value is greater, so such an edge lies just under its bound: far enough to stay under it
in float32, and at a place where no measured or computed value falls. So the number alone tells how it was given.
"""

import math

import numpy as np


def read_edge(given: object) -> float:
    """A number, or text such as ``">3"`` or ``">=16"``; NaN if it is neither."""
    text = str(given).replace("≥", ">=").strip()
    try:
        return _just_under(float(text[2:])) if text.startswith(">=") else float(text.removeprefix(">"))
    except ValueError:
        return math.nan


def as_written(edge: float) -> tuple[float, str, str]:
    """The number that a reader knows an edge by, and the signs of the rows below it and above."""
    with np.errstate(over="ignore"):
        bound = float(str(np.nextafter(np.float32(edge), np.float32(np.inf))))
    return (bound, "<", "≥") if _just_under(bound) == edge else (edge, "≤", ">")


def as_stored(values: np.ndarray) -> np.ndarray:
    """In float32 if that is where they came from, so that its 3.2 does not count as over a bound of 3.2."""
    with np.errstate(over="ignore"):
        narrow = values.astype(np.float32)
    return narrow if np.array_equal(narrow, values, equal_nan=True) else values


def _just_under(bound: float) -> float:
    """NaN beyond the range of float32."""
    if bound != 0 and not 1e-37 < abs(bound) < 1e38:
        return math.nan
    at = np.float32(bound)
    under = float(np.nextafter(at, np.float32(-np.inf)))
    return under + (float(at) - under) / math.pi

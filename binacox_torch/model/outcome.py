"""A user's ``y`` beside their ``X``, and its risk sets."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import torch

from ..choices import Ties
from ..core.risk_table import RiskTable
from ..data.outcome import Outcome, as_outcome
from ..errors import InputError

Survival: TypeAlias = pd.DataFrame | np.ndarray | Outcome  # the array is scikit-survival's structured one
Times: TypeAlias = Sequence[float] | np.ndarray | None

_SPELLINGS = {
    **dict.fromkeys(["weight", "weights", "sample_weight"], "weight"),
    **dict.fromkeys(["strata", "stratum"], "strata"),
    **dict.fromkeys(["entry", "entry_time", "start"], "entry"),
    **dict.fromkeys(["cluster", "clusters"], "cluster"),
    **dict.fromkeys(["competing", "competing_event", "competing_risk"], "competing"),
}


def check_outcome(X: Any, y: Any) -> Outcome:
    outcome = as_outcome(y)
    for column in getattr(y, "columns", ()):
        meant = _SPELLINGS.get(str(column).lower(), column)
        if meant in y.columns:
            continue
        message = f"y has a column {column!r}, which would be ignored. Rename it {meant!r}, or drop it."
        if meant not in ("cluster", "competing"):  # the first release took these in silence, so they stay legal
            raise InputError(message)
        warnings.warn(message, stacklevel=3)
    if len(X) != len(outcome.time):
        raise InputError(f"X has {len(X)} rows and y has {len(outcome.time)}. Pass the same subjects in both.")
    if hasattr(X, "iloc") and hasattr(y, "iloc") and not X.index.equals(y.index) and set(X.index) == set(y.index):
        raise InputError("X and y hold the same row labels in different orders. Align them: y = y.loc[X.index].")
    return outcome


def check_times(times: Times, default: np.ndarray) -> np.ndarray:
    moments = default if times is None else np.atleast_1d(np.asarray(times))
    if moments.ndim != 1 or moments.dtype.kind not in "iuf" or not (moments >= 0).all():
        raise InputError(f"times is {times!r}; give a list of numbers, 0 or more, in the unit of the training times.")
    return moments


def risk_sets_of(outcome: Outcome, ties: Ties) -> RiskTable:
    time = torch.tensor(outcome.time)
    return RiskTable.of(
        time, outcome.event, ties=ties, weights=outcome.weights, strata=outcome.strata, entry=outcome.entry
    )


def subset(outcome: Outcome, rows: np.ndarray) -> Outcome:
    return replace(outcome, **{name: column[rows] for name, column in vars(outcome).items() if column is not None})

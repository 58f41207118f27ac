"""What a fit of several cohorts keeps of them."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..data.names import NameIndex
from ..data.outcome import as_cohorts
from ..data.wording import suggestion
from ..errors import InputError
from .inputs import Table

# The columns of a random-effects ratio with its 95% limits, and of the limits for a new cohort's own ratio
POOLED = ["pooled_hazard_ratio", "pooled_low", "pooled_high"]
PREDICTION = ["prediction_low", "prediction_high"]


@dataclass(frozen=True, eq=False)
class Cohorts:
    column: str  # of X
    rescale: list[str]  # what was ranked within each cohort, as the user named it
    table: pd.DataFrame  # a row for each cut-point and cohort


def column_of_cohorts(X: Table, name: str) -> str | None:
    """The label of that column in ``X``, if it has one."""
    if not isinstance(X, pd.DataFrame):
        return None
    labels = dict(zip(map(str, X.columns), X.columns, strict=True))
    found = NameIndex(labels, "X").lookup(str(name))
    return None if found is None else labels[found]


def cohorts_in(X: Table, name: str) -> np.ndarray | None:
    """``(n,)`` names of the rows' cohorts, if ``X`` has that column."""
    column = column_of_cohorts(X, name)
    return None if column is None or not isinstance(X, pd.DataFrame) else as_cohorts(X[column])


def split_off_cohorts(X: Table, name: str) -> tuple[pd.DataFrame, np.ndarray]:
    """The other columns, and the names in one that ``X`` must have."""
    if not isinstance(X, pd.DataFrame):
        raise InputError(f"cohort names the column {name!r}, so X must be a DataFrame that has it.")
    if (column := column_of_cohorts(X, name)) is None:
        raise InputError(f"The cohort {name!r} is not a column of X. {suggestion(str(name), map(str, X.columns))}")
    return X.drop(columns=column), as_cohorts(X[column])

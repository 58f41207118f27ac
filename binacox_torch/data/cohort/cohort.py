"""What reading a user's files gives."""

from dataclasses import dataclass, field
from typing import NamedTuple

import pandas as pd


class RowCount(NamedTuple):
    step: str
    rows: int


@dataclass(frozen=True, eq=False)
class Cohort:
    """What was read.

    Attributes:
        X: features and covariates, as numbers or categories, indexed by identifier (or by row number from 1).
        y: `time`, `event` and optionally `weight`, `strata`, `entry`, `cluster` and `competing`, on the same index.
            From `read_rows`, only `strata` if it was named.
        covariates: the columns of X that are covariates.
        notes: what was done to the data. Those that call for a check start with "Warning:".
        source: the names of the files.
        flow: the rows read, then those that each step removed. The first less the others is `len(X)`.
        outcomes: if patterns name many, each with the rows of X, and NaN in those that are not its own. `y` is then
            the first of their events.
        treatment: the covariate that holds a trial's arms, if any.
        cohort_column: the column of X that names each row's cohort, if there may be several. It is no feature.
    """

    X: pd.DataFrame
    y: pd.DataFrame
    covariates: list[str]
    notes: list[str]
    source: str
    flow: list[RowCount] = field(default_factory=list)
    outcomes: dict[str, pd.DataFrame] = field(default_factory=dict)
    treatment: str | None = None
    cohort_column: str | None = None

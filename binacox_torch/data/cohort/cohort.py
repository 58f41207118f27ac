"""What reading a user's files gives."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import pandas as pd

from ...errors import InputError
from ..formats.table import Table
from ..wording import counted, listed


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
        table: from `read_rows` of one file, its rows that X has.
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
    table: Table | None = None

    def complete_cases(self) -> Self:
        """Only the rows that have every column."""
        gaps = self.X.isna()
        kept = ~gaps.any(axis=1).to_numpy()
        if kept.all():
            return self
        worst = listed(gaps.sum()[gaps.any()].sort_values(ascending=False, kind="stable").index)
        if not self.y["event"][kept].any():
            raise InputError(f"No row with an event has every column. The most gaps are in {worst}: leave those out.")
        note = f"Left out {counted((~kept).sum(), 'row')} with a missing value of {worst}, which leaves {kept.sum():,}."
        flow = [*self.flow, RowCount("a missing value", int((~kept).sum()))]
        outcomes = {name: own[kept] for name, own in self.outcomes.items()}
        return replace(self, X=self.X[kept], y=self.y[kept], notes=[*self.notes, note], flow=flow, outcomes=outcomes)

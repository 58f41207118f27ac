"""A user's files as a cohort to fit, or as rows to predict."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from binacox_torch.data.outcome import as_strata
from binacox_torch.data.wording import counted
from binacox_torch.errors import InputError
from binacox_torch.io.duplicates import settle_duplicates
from binacox_torch.io.features import read_features, read_known
from binacox_torch.io.files import from_arrow, read_table
from binacox_torch.io.followup import outcome_columns, outcome_names, read_outcome, read_strata
from binacox_torch.io.identifiers import (
    id_candidates,
    note_repeated_patients,
    one_sample_each,
    patient_of,
    read_ids,
    sample_type,
)
from binacox_torch.io.layout import count_wanted
from binacox_torch.io.matrix import join, orient, samples_to_rows
from binacox_torch.io.settings import Settings
from binacox_torch.io.table import Table

EXAMPLE = "the GBSG2 example cohort"


@dataclass(frozen=True, eq=False)
class Cohort:
    """What was read.

    Attributes:
        X: features and covariates, as float64 or categories, indexed by identifier (or by row number from 1).
        y: `time`, `event` and optionally `weight`, `strata`, `entry`, `cluster` and `competing`, on the same index.
            From `read_rows`, only `strata` if it was named.
        covariates: the columns of X that are covariates.
        notes: what was done to the data. Those that call for a check start with "Warning:".
        source: the names of the files.
    """

    X: pd.DataFrame
    y: pd.DataFrame
    covariates: list[str]
    notes: list[str]
    source: str


def read_cohort(**keys: Any) -> Cohort:
    """Read the features and outcome. The keywords are the fields of `Settings`, the keys of the `data` group."""
    settings, notes = Settings.from_keys(keys), list[str]()
    if settings.path is None and settings.event == "event":
        settings = replace(settings, event="cens")
    table = _open(settings, [name for names in outcome_names(settings).values() for name in names], notes)
    taken = {name for names in outcome_columns(table, settings).values() for name in names}
    cluster = {table.find(settings.cluster, "cluster")} if settings.cluster else set()
    files = _identify(table, taken - cluster, settings, notes)

    y = read_outcome(files.table, settings, notes)
    y = y[one_sample_each(files.ids[y.index].tolist(), table.source, settings, notes)]
    rows, tables = files.joined(y.index.to_numpy(), settings, notes)
    y, ids = y.loc[rows], files.ids[rows]
    features = read_features(tables, taken | files.id_columns, y, settings, notes)
    patients = [patient_of(text) for text in ids]
    if settings.cluster and settings.keeps_repeats:
        patients = [""] * len(ids)
    keep, varying = settle_duplicates(patients, features, y, settings.duplicates, notes)
    if not settings.keeps_repeats:
        note_repeated_patients(tables[-1].take(keep), notes)

    X = features.X if keep.all() else features.X[keep].drop(columns=varying)
    y = y[keep]
    X.index = y.index = files.index(rows[keep])
    notes.append(
        f"Read {counted(len(X), 'row')} with {counted(y['event'].sum(), 'event')} and "
        f"{counted(X.shape[1] - len(features.covariates), 'feature')} from {files.source}."
    )
    return Cohort(X, y, features.covariates, notes, files.source)


def read_rows(*, columns: Sequence[str], levels: Collection[str], **keys: Any) -> Cohort:
    """Read a model's `columns`, of which those in `levels` are categories. No outcome is needed or read."""
    settings, notes = Settings.from_keys(keys), list[str]()
    table = _open(settings, [*columns, *filter(None, [settings.strata])], notes)
    files = _identify(table, set(columns), settings, notes)
    rows = np.arange(len(table))
    if files.matrix is not None or settings.sample_types:
        rows = rows[one_sample_each(files.ids.tolist(), table.source, settings, notes)]
    elif normal := sum((sample_type(text) or 0) >= 10 for text in files.ids):
        notes.append(f"Warning: {counted(normal, 'sample')} of normal or control tissue stayed among the rows.")
    rows, tables = files.joined(rows, settings, notes)
    X = read_known(tables, columns, levels, notes)
    y = pd.DataFrame(index=X.index)
    if settings.strata is not None:
        y["strata"] = as_strata(read_strata(tables[-1], table.find(settings.strata, "strata"), notes))
    X.index = y.index = files.index(rows)
    notes.append(f"Read {counted(len(X), 'row')} from {files.source}.")
    return Cohort(X, y, [], notes, files.source)


@dataclass(frozen=True, eq=False)
class _Files:
    """The main table and the optional matrix, both with samples in rows, and their identifier columns."""

    table: Table
    id_column: str | None
    ids: np.ndarray
    matrix: Table | None = None
    matrix_id: str = ""

    @property
    def source(self) -> str:
        return self.table.source if self.matrix is None else f"{self.table.source} and {self.matrix.source}"

    @property
    def id_columns(self) -> set[str]:
        return {name for name in (self.id_column, self.matrix_id) if name}

    def joined(self, rows: np.ndarray, settings: Settings, notes: list[str]) -> tuple[np.ndarray, list[Table]]:
        """Those of `rows` that have features, and the tables cut to them, the matrix first."""
        if self.matrix is None:
            return rows, [self.table.take(rows)]
        found = join(self.ids[rows].tolist(), self.table.source, self.matrix, self.matrix_id, settings, notes)
        matrix = _with_ids(self.matrix, read_ids(self.matrix, self.matrix_id))
        return rows[found >= 0], [matrix.take(found[found >= 0]), self.table.take(rows[found >= 0])]

    def index(self, rows: np.ndarray) -> pd.Index:
        if self.id_column is None:
            return pd.Index(rows + 1, name="row")
        named = self.table.header[self.table.positions[self.id_column]]
        return pd.Index([self.ids[i] or f"row {i + 1}" for i in rows], name=self.id_column if named else "id")


def _open(settings: Settings, wanted: list[str], notes: list[str]) -> Table:
    """The main table, transposed if the wanted names run down its first column."""
    if settings.path is None:
        from lifelines.datasets import load_gbsg2  # slow to import

        notes.append(f"No data.path was given, so this is {EXAMPLE}: 686 women with breast cancer.")
        return replace(from_arrow(pa.Table.from_pandas(load_gbsg2()), EXAMPLE), missing=settings.missing)
    table = read_table(settings, [*wanted, *filter(None, [settings.id])], notes)
    in_header = count_wanted(table.header, wanted)
    if in_header < len(wanted) and count_wanted(table.written(table.names[0]), wanted) > in_header:
        table = samples_to_rows(table, table.names[0], settings, notes)
    return table


def _identify(table: Table, taken: set[str], settings: Settings, notes: list[str]) -> _Files:
    candidates = [table.find(settings.id, "id")] if settings.id is not None else id_candidates(table, taken)
    matrix, matrix_id, column = None, "", next(iter(candidates), None)
    if settings.features_path is not None:
        if not candidates:
            raise InputError(f"Name the column of {table.source} that identifies its patients with data.id=.")
        matrix = read_table(settings, list(filter(None, [settings.features_id])), notes, "features_")
        options = {name: read_ids(table, name) for name in candidates}
        matrix, matrix_id, column = orient(matrix, options, table.source, settings, notes)
    if column is not None and settings.id is None:
        notes.append(f"The rows of {table.source} are identified by {column!r}.")
    ids = read_ids(table, column) if column is not None else [""] * len(table)
    return _Files(_with_ids(table, ids), column, np.array(ids, dtype=object), matrix, matrix_id)


def _with_ids(table: Table, ids: Sequence[str]) -> Table:
    """The table with identifiers in its messages."""
    places = [f"{place} ({text})" if text else place for place, text in zip(table.places, ids, strict=True)]
    return replace(table, places=np.array(places, dtype=object))

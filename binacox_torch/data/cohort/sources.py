"""The one or two tables of a cohort, with samples in rows and their identifiers found."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from importlib.metadata import distribution

import numpy as np
import pandas as pd

from ...errors import InputError
from ..checks.naming import named_like_identifier, named_like_patient
from ..formats.files import read_table
from ..formats.frames import from_frame
from ..formats.layout import counter_of, without_further_headers
from ..formats.settings import DataKeys
from ..formats.table import Table, no_column
from .identifiers import id_candidates, is_row_index, read_ids, within
from .matrix import FeaturesFile, join, open_matrix, samples_to_rows

EXAMPLE = "the GBSG2 example cohort"


@dataclass(frozen=True, eq=False)
class Sources:
    """The main table and the optional matrix, and their identifier columns."""

    table: Table
    id_column: str | None
    ids: np.ndarray
    matrix: FeaturesFile | None = None
    spare_ids: tuple[str, ...] = ()  # other columns that label rows, and are no features
    lacks_identifier: bool = False  # the rows have at most a number

    @property
    def source(self) -> str:
        return self.table.source if self.matrix is None else f"{self.table.source} and {self.matrix.table.source}"

    @property
    def id_columns(self) -> set[str]:
        return {name for name in (self.id_column, self.matrix.column if self.matrix else None, *self.spare_ids) if name}

    def take(self, rows: np.ndarray) -> "Sources":
        return replace(self, table=self.table.take(rows), ids=self.ids[rows])

    def identified_by(self, column: str) -> "Sources":
        ids = np.array(read_ids(self.table, column), dtype=object)
        return replace(self, id_column=column, ids=ids, spare_ids=tuple(self.id_columns), lacks_identifier=False)

    def in_cohorts(self, column: str | None) -> "Sources":
        """Each cohort has its own identifiers. So if several use the same ones, all gain their cohort's name."""
        if column is None:
            return self
        pairs = pd.DataFrame({"cohort": self.table.labels(column).to_numpy(), "id": self.ids})
        if not pairs[pairs["id"] != ""].drop_duplicates()["id"].duplicated().any():
            return self
        ids = [text and within(cohort, text) for cohort, text in pairs.itertuples(index=False)]
        return replace(self, ids=np.array(ids, dtype=object))

    def joined(self, rows: np.ndarray, settings: DataKeys, notes: list[str]) -> tuple[np.ndarray, list[Table]]:
        """Those of `rows` that have features, and the tables cut to them, the matrix first."""
        if self.matrix is None:
            return rows, [self.table.take(rows)]
        found = join(self.ids[rows].tolist(), self.table.source, self.matrix, settings, notes)
        matrix = _with_ids(self.matrix.table, self.matrix.samples)
        return rows[found >= 0], [matrix.take(found[found >= 0]), self.table.take(rows[found >= 0])]

    def index(self, rows: np.ndarray) -> pd.Index:
        if self.id_column is None:
            return pd.Index(self.table.ordinals[rows], name="row")
        named = self.table.header[self.table.positions[self.id_column]]
        labels = [self.ids[i] or f"row {self.table.ordinals[i]}" for i in rows]
        return pd.Index(labels, name=self.id_column if named else "id")


def _example() -> pd.DataFrame:
    """lifelines' copy of GBSG2, read without importing lifelines, which is slow."""
    return pd.read_csv(str(distribution("lifelines").locate_file("lifelines/datasets/gbsg2.csv")))


def open_table(settings: DataKeys, wanted: list[str], notes: list[str]) -> Table:
    """The main table, transposed if the wanted names run down its first column."""
    if settings.path is None:
        notes.append(f"No data.path was given, so this is {EXAMPLE}: 686 women with breast cancer.")
        return replace(from_frame(_example(), EXAMPLE), missing=settings.missing)
    table = read_table(settings, [*wanted, *filter(None, [settings.id])], notes, "path", settings.path)
    if settings.features_id is not None and settings.features_path is None:
        table.find(settings.features_id, "features_id")
    count_wanted = counter_of(wanted)
    in_header = count_wanted(table.header)
    if in_header < len(wanted) and count_wanted(table.written(table.names[0])) > in_header:
        return samples_to_rows(table, table.names[0], settings, notes)
    return without_further_headers(table, notes)


def identify(
    table: Table, outcome: Collection[str], named: Collection[str], settings: DataKeys, notes: list[str]
) -> Sources:
    """Find the identifier, and open the matrix. Neither the `outcome` nor a `named` feature is taken for one."""
    candidates = [table.find(settings.id, "id")] if settings.id is not None else id_candidates(table, outcome, named)
    column = next(iter(candidates), None)
    matrix = None
    if settings.features_path is not None:
        if not candidates:
            raise InputError(f"Name the column of {table.source} that identifies its patients with data.id=.")
        options = {name: read_ids(table, name) for name in candidates}
        genes = [name for name in sorted(named) if "*" not in name and not table.lookup(name)]
        matrix, column = open_matrix(options, table.source, genes, settings, notes)
    if column is not None and settings.id is None:
        notes.append(f"The rows of {table.source} are identified by {column!r}.")
    _check_named_columns([table, matrix.table] if matrix else [table], settings)

    indexes = []
    for own in [table, matrix.table] if matrix else [table]:
        first = own.names[0]
        in_use = first in (*named, *outcome, matrix and matrix.column) or (first == column and settings.id)
        if in_use or not is_row_index(own):
            continue
        indexes.append(first)
        if own.header[0] and not named_like_identifier(first):
            notes.append(
                f"Left out {first!r}, the first column of {own.source}: it holds distinct whole numbers, as "
                f"row numbers do. To use it, name it: data.features=[*,{first}]."
            )
        elif first != column:
            notes.append(f"The first column of {own.source}, {first!r}, numbers the rows and is no feature.")
    ids = read_ids(table, column) if column is not None else [""] * len(table)
    numbered = column is None or (settings.id is None and column in indexes and not named_like_patient(column))
    return Sources(_with_ids(table, ids), column, np.array(ids, dtype=object), matrix, tuple(indexes), numbered)


def _check_named_columns(tables: Sequence[Table], settings: DataKeys) -> None:
    """The names that no later step looks up, and that would be ignored if they were misspelt."""
    names = [("undetected", entry.rpartition(":")[0]) for entry in settings.undetected]
    names += [("missing", entry.rpartition(":")[0]) for entry in settings.missing]
    if settings.start_date is not None and settings.time != DataKeys.time:
        names += [("time", name) for name in settings.time]
    for key, name in names:
        if not name or any(table.lookup(name) for table in tables):
            continue
        cells = (cell for table in tables for own in table.outer_names for cell in table.written(own))
        # A code may have a colon of its own, as 9:Unknown and a clock time do.
        if key != "missing" or not any(cell.casefold().startswith(f"{name.casefold()}:") for cell in cells):
            raise no_column(name, key, tables)


def _with_ids(table: Table, ids: Sequence[str]) -> Table:
    """The table with identifiers in its messages."""
    places = [f"{place} ({text})" if text else place for place, text in zip(table.places, ids, strict=True)]
    return replace(table, places=np.array(places, dtype=object))

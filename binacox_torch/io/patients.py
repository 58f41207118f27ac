"""Which rows belong to one patient, when the identifier does not show it or a patient is spread over several."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..checks.evidence import FEWEST_ROWS, IDENTIFIER, needed_surprise
from ..checks.naming import by_name, named_like_patient
from ..checks.numbering import repeated_patients
from ..checks.other_times import copy_of_time, other_time
from ..data.cells import NUMBER
from .dates import holds_dates
from .identifiers import read_ids
from .table import Table


@dataclass(frozen=True, eq=False)
class Repeats:
    """A column that shows a patient's rows. It is `measured` if it cannot be an identifier."""

    column: str
    evidence: str
    labels: np.ndarray
    measured: bool


def first_rows(ids: Sequence[str] | np.ndarray) -> np.ndarray:
    """For each row, the position of the first with its identifier. A row with none stands alone."""
    seen: dict[str, int] = {}
    return np.array([seen.setdefault(text, i) if text else i for i, text in enumerate(ids)], dtype=int)


def are_repeated(ids: Sequence[str] | np.ndarray) -> bool:
    return bool((first_rows(ids) != np.arange(len(ids))).any())


def find_repeats(table: Table, y: pd.DataFrame, taken: Collection[str]) -> Repeats | None:
    """A column whose repeats share one outcome, whatever its name, or else one named for patients that repeats."""
    time = y["time"].to_numpy()
    event = y["event"].to_numpy()
    needs = needed_surprise(len(table.names))
    names = [name for name in table.outer_names if name not in taken]
    found = []
    if len(y) >= FEWEST_ROWS and y.duplicated(["time", "event"]).sum() >= 3:
        for name in names:
            if not (evidence := repeated_patients(table.groups(name), time, event, needs)):
                continue
            labels = np.array(read_ids(table, name), dtype=object)
            numbers = table.matrix([name])[0][:, 0]
            is_time = copy_of_time(numbers, time, event, needs) or other_time(numbers, time, needs)
            named = by_name(name, wide=False)
            if is_time or holds_dates(table.text(name)) or (named and named.kind != IDENTIFIER):
                continue
            measured = any(NUMBER.fullmatch(text.replace(",", ".")) and not text.isdecimal() for text in labels)
            found.append(Repeats(name, evidence.text, labels, measured))
    for name in filter(named_like_patient, names):
        labels = np.array(read_ids(table, name), dtype=object)
        count = len(set(labels) - {""})
        if count > 2 and (count >= 10 or 10 * count > len(labels)) and are_repeated(labels):  # not a kind of patient
            found.append(Repeats(name, f"has only {count:,} values in {len(labels):,} rows", labels, measured=False))
    return min(found, key=lambda repeats: (repeats.measured, len(set(first_rows(repeats.labels)))), default=None)


def are_intervals(ids: Sequence[str], y: pd.DataFrame) -> bool:
    """Whether each patient's rows are (start, stop] intervals that do not overlap."""
    if "entry" not in y:
        return False
    patients = first_rows(ids)
    order = np.lexsort((y["entry"], patients))
    same = np.diff(patients[order]) == 0
    follows = y["entry"].to_numpy()[order][1:] >= y["time"].to_numpy()[order][:-1]
    return bool(same.any() and follows[same].all())


def as_clusters(ids: Sequence[str] | np.ndarray, table: Table) -> list[str]:
    return [text or f"row {number}" for text, number in zip(ids, table.ordinals, strict=True)]


def fill_from_other_rows(
    table: Table, ids: np.ndarray, outcome: Sequence[str], only: Collection[str] | None = None
) -> tuple[Table, int]:
    """The table with each empty cell filled from the patient's first row that has a value, and how many were.

    Rows that disagree on the `outcome` columns lend each other none of it. `only` limits the columns filled.
    """
    patients = first_rows(ids)
    if (patients == np.arange(len(ids))).all():
        return table, 0
    empty = table.empty_cells()
    rows = np.arange(len(table))[:, None]
    donors = np.full(empty.shape, len(table))
    np.minimum.at(donors, patients, np.where(empty, len(table), rows))
    donors = donors[patients]
    takes = empty & (donors < len(table))
    if only is not None:
        takes &= [name in only for name in table.names]
    if outcome:
        cells = pd.DataFrame({name: table.labels(name).to_numpy() for name in outcome})
        at_odds = (cells.where(cells != "").groupby(patients).transform("nunique") > 1).any(axis=1).to_numpy()
        takes[np.ix_(at_odds, [table.positions[name] for name in outcome])] = False
    if not takes.any():
        return table, 0
    return table.with_cells_of(np.where(takes, donors, rows)), int(takes.sum())

"""Which rows belong to one patient, when the identifier does not show it or a patient is spread over several."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..cells import NUMBER, UNSTATED
from ..checks.evidence import FEWEST_ROWS, IDENTIFIER, few, needed_surprise
from ..checks.naming import by_name, named_like_identifier, named_like_patient
from ..checks.numbering import repeated_patients, twin_rows
from ..checks.other_times import copy_of_time, other_time
from ..formats.settings import DataKeys
from ..formats.table import Table
from ..wording import counted
from .dates import holds_dates
from .identifiers import read_ids

_DITTO = {'"', "''", "\u3003", "\u201d", "ditto", "-", "\u2013", "\u2014"}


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


def with_ids_filled_down(table: Table, outcome: Sequence[str], settings: DataKeys, notes: list[str]) -> Table:
    """An identifier on a patient's first row only, as merged cells leave it, is given to the rows below."""
    stated = [table.lookup(name) for name in (settings.id, settings.cluster) if name]
    names = dict.fromkeys([*filter(None, stated), table.names[0], *filter(named_like_identifier, table.outer_names)])
    rows = np.arange(len(table))
    donors = {}
    for name in [name for name in names if name not in outcome]:
        ids = np.array(["" if text.casefold() in _DITTO else text for text in read_ids(table, name)], dtype=object)
        given = ids != ""
        if given.all() or not given.any() or (name not in stated and len(set(ids[given])) < max(0.9 * given.sum(), 2)):
            continue
        if _starts_table(table, given) and _continue_rows_above(table, name, given, outcome):
            donors[name] = np.maximum.accumulate(np.where(given, rows, 0))
            notes.append(
                f"{name!r} is written on the first of each patient's rows only, so {counted(np.sum(~given), 'row')} "
                "took it from the row above."
            )
        elif (name in stated or named_like_patient(name)) and np.sum(~given) > max(few(len(table)), 10):
            notes.append(
                f"Warning: {name!r} is empty in {np.sum(~given):,} of {len(table):,} rows, and each counts as a "
                "patient of its own. If they belong to the patient above, fill it in."
            )
    if not donors:
        return table
    return table.with_cells_of(np.column_stack([donors.get(name, rows) for name in table.names]))


def _starts_table(table: Table, given: np.ndarray) -> bool:
    """Whether nothing but dashes and empty cells stands above the first identifier."""
    above = table.take(np.arange(given.argmax()))
    return not len(above) or all(set(above.text(name)) <= {"", *UNSTATED} for name in table.outer_names)


def _continue_rows_above(table: Table, name: str, given: np.ndarray, outcome: Sequence[str]) -> bool:
    """Whether the rows with no identifier repeat cells of the row above, as those with one do not."""
    surprise = 0.0
    for other in dict.fromkeys([*outcome, *table.outer_names]):
        groups = table.groups(other)
        filled = ~np.isnan(groups[1:] + groups[:-1])
        same = groups[1:] == groups[:-1]
        below, first = (same[filled & rows[1:]] for rows in (~given, given))
        if other != name and len(below) and np.sum(~below) <= max(few(len(below)), 0.1 * len(below)):
            chance = (first.sum() + 1) / (len(first) + 1)
            surprise += -np.log(chance) * below.sum() if chance < 0.5 else 0
    if surprise > needed_surprise(1) or not outcome:
        return surprise > needed_surprise(1)
    # Merged cells may hold the outcome too, or it may be on each patient's last row.
    blocks = given.cumsum()
    ended = np.any([table.text(column) != "" for column in outcome], axis=0)
    outcomes = np.bincount(blocks, ended)[np.bincount(blocks) > 1]
    return len(outcomes) >= 10 and np.sum(outcomes != 1) <= few(len(outcomes))


def find_repeats(table: Table, y: pd.DataFrame, taken: Collection[str]) -> Repeats | None:
    """A column whose repeats share one outcome, whatever its name, or else one named for patients that repeats."""
    time = y["time"].to_numpy()
    event = y["event"].to_numpy()
    needs = needed_surprise(len(table.names))
    names = [name for name in table.outer_names if name not in taken]
    found = []
    if len(y) >= FEWEST_ROWS and y.duplicated(["time", "event"]).sum() >= 3:
        for name in names:
            groups = table.groups(name)
            alone = repeated_patients(groups, time, event, needs)
            if not (evidence := alone or twin_rows(groups, time, event, needs)):
                continue
            labels = np.array(read_ids(table, name), dtype=object)
            numbers = table.matrix([name])[0][:, 0]
            is_time = copy_of_time(numbers, time, event, needs) or other_time(numbers, time, needs)
            named = by_name(name, wide=False)
            if is_time or holds_dates(table.text(name)) or (named and named.kind != IDENTIFIER):
                continue
            measured = any(NUMBER.fullmatch(text.replace(",", ".")) and not text.isdecimal() for text in labels)
            if not alone:  # other patients have the value too, and the outcome tells them apart
                labels = np.array([f"{text} at {end:g}" for text, end in zip(labels, time, strict=True)], dtype=object)
            found.append(Repeats(name, evidence.text, labels, measured or not alone))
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

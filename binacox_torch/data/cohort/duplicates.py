"""Rows that share an identifier. Counting a patient twice would overstate every finding."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ...errors import InputError
from ..checks.evidence import FEW_LEVELS
from ..checks.verdicts import MOST_LEFT_OUT
from ..formats.conditions import offer
from ..formats.settings import DataKeys
from ..formats.table import Table
from ..measurements import holds_numbers
from ..wording import counted, listed
from .features import Features
from .long_tables import joined_cure
from .mutations import mutations_cure
from .patients import first_rows

_CURE = "data.duplicates=first takes each one's first row, and data.duplicates=keep keeps them all, as a cluster."


def keep_first(ids: Sequence[str], notes: list[str]) -> np.ndarray:
    """A mask of each patient's first row."""
    keep = first_rows(ids) == np.arange(len(ids))
    if not keep.all():
        who = _who(ids, ~keep)
        notes.append(f"Left out {counted(np.sum(~keep), 'row')} with a repeated identifier, keeping the first: {who}.")
    return keep


def note_dropped_values(
    table: Table, ids: np.ndarray, kept: np.ndarray, names: Sequence[str], settings: DataKeys, notes: list[str]
) -> None:
    """Warn if the `kept` rows are empty, in the columns `names`, where their patients' other rows are not."""
    patients = first_rows(ids)
    names = [name for name in names if name in table.positions]
    if len(set(patients)) == len(patients) or not names:
        return
    empty = table.empty_cells()[:, [table.positions[name] for name in names]]
    filled = np.zeros_like(empty)
    np.logical_or.at(filled, patients, ~empty)
    lost = empty[kept] & filled[patients[kept]]
    if lost.any():
        columns = [name for name, count in zip(names, lost.sum(axis=0), strict=True) if count]
        notes.append(
            f"Warning: data.duplicates=first dropped filled values: for {counted(lost.any(axis=1).sum(), 'patient')}, "
            f"the row kept is empty in {listed(columns)} where another is filled. data.duplicates=merge takes the "
            f"filled values. {_choice(table, ids, columns, settings)}"
        )


def merge_rows(
    table: Table, ids: Sequence[str], features: Features, y: pd.DataFrame, settings: DataKeys, notes: list[str]
) -> tuple[np.ndarray, list[str]]:
    """A mask of the rows to keep, and the columns to drop because a patient's rows disagree on them."""
    first = first_rows(ids)
    keep = first == np.arange(len(ids))
    later = np.flatnonzero(~keep)
    if not later.size:
        return keep, []

    def disagreement(frame: pd.DataFrame) -> pd.DataFrame:
        a, b = (frame.iloc[rows].to_numpy() for rows in (later, first[later]))
        return pd.DataFrame((a != b) & ~(pd.isna(a) & pd.isna(b)), index=later, columns=frame.columns)

    differing = disagreement(features.X)
    varying = list(differing.columns[differing.any()])
    if (outcome := disagreement(y).any(axis=1)).any():
        intervals = " If they are (start, stop] rows, name the start with data.entry=." if "entry" not in y else ""
        raise InputError(
            f"The identifier {ids[outcome.idxmax()]!r} is on several rows with different outcomes.{intervals} If the "
            f"column does not identify patients, name the right one with data.id=. Otherwise, {_CURE} "
            f"{_choice(table, ids, [], settings)}"
        )
    asked = [name for name in varying if name in features.named or name in features.covariates]
    labels = [name for name in varying[:100] if _labels_rows(features.X[name], first)]
    measured = [name for name in varying if name not in labels]
    width = features.X.shape[1] - len(features.covariates) - len(labels)
    advice = (mutations_cure(table) or joined_cure(table, ids, settings)) if varying else None
    if asked or 2 * len(measured) >= width:
        names = asked or measured or varying
        cure = advice or (
            f"Leave those columns out with data.exclude=[...], or choose: {_CURE} "
            f"{_choice(table, ids, names, settings)}"
        )
        who = ids[differing[names[0]].idxmax()]
        raise InputError(f"The identifier {who!r} is on several rows that differ in {listed(names)}. {cure}")
    notes.append(
        f"Merged {len(ids):,} rows into {keep.sum():,}, one for each identifier: {_who(ids, ~keep)} had several."
    )
    if advice:
        notes.append(f"Warning: a patient's rows differ in {listed(varying)}. {advice}")
    if labels:
        notes.append(f"Left out what only tells a patient's rows apart: {listed(labels)}.")
    if measured:
        notes.append(
            f"Warning: left out the columns that differ between one patient's rows: {listed(measured, MOST_LEFT_OUT)}. "
            f"{_choice(table, ids, measured, settings)}"
        )
    return keep, varying


def _who(ids: Sequence[str], rows: np.ndarray) -> str:
    return listed(dict.fromkeys(ids[i] for i in np.flatnonzero(rows).tolist()), 3)


def _labels_rows(column: pd.Series, patients: np.ndarray) -> bool:
    """Whether a column is like a visit's number or name: it has few values, and no patient has one twice."""
    several = np.bincount(patients)[patients] > 1
    if len(set(patients[several])) < 5 or column.nunique() > max(FEW_LEVELS, np.bincount(patients).max()):
        return False
    return not pd.DataFrame({"patient": patients, "value": column.to_numpy()}).duplicated().any()


def _choice(table: Table, ids: Sequence[str] | np.ndarray, names: Sequence[str], settings: DataKeys) -> str:
    """A sentence that offers data.where, with the value that every patient has and that settles most of `names`."""
    patients = first_rows(ids)
    cells = pd.DataFrame({name: table.groups(name) for name in names[:100] if name in table.positions})
    cells["the patient"] = np.arange(len(table)) if cells.empty else 0
    options = []
    for name in table.outer_names:
        groups = table.groups(name)
        if not 0 < np.nanmax(groups, initial=0) < FEW_LEVELS:
            continue
        if cells.columns.size == 1 and holds_numbers(table.labels(name)):  # endpoints have names; a 0/1 state does not
            continue
        for level in np.unique(groups[~np.isnan(groups)]):
            rows = groups == level
            if len(set(patients[rows])) == len(set(patients)) and len(set(groups[~rows & ~np.isnan(groups)])):
                settled = (cells[rows].groupby(patients[rows]).nunique().max() <= 1).sum()
                filled = cells[rows].notna().groupby(patients[rows]).any().sum().sum()
                options.append((-settled, -filled, int(rows.argmax()), table.positions[name], name))
    if not options:
        return "data.where= chooses among the rows."
    *_, row, _, name = min(options)
    return f"data.where= chooses among the rows, such as {offer(settings.where, name, [table.labels(name).iloc[row]])}."

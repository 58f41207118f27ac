"""Several files, one for each cohort: read one by one, and stacked."""

from collections import Counter, defaultdict
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ...errors import InputError
from ..formats.settings import FILE_KEYS, DataKeys
from ..names import NameIndex
from ..paths import data_files
from ..wording import argument, counted, listed
from .cohort import Cohort, RowCount
from .identifiers import within

_COLUMN = "cohort"
_SOURCE = "\0"  # stands for a file's name in a note


def each_file(keys: dict[str, Any]) -> dict[str, DataKeys]:
    """The settings for each, by its cohort's name."""
    settings = DataKeys.from_keys(keys)
    if settings.path is None:
        return {"": settings}
    paths, features = (None if keys.get(key) is None else data_files(_text(keys[key]), key) for key in FILE_KEYS)
    assert paths is not None
    if features is not None and len(features) not in (1, len(paths)):
        raise InputError(
            f"data.path has {counted(len(paths), 'file')} and data.features_path has {len(features)}. Give one file "
            "of features for all, or one for each, in the same order."
        )
    matrices = [None] * len(paths) if features is None else features * (len(paths) // len(features))
    files = zip(_names(paths), paths, matrices, strict=True)
    return {name: replace(settings, path=path, features_path=matrix) for name, path, matrix in files}


def _text(value: Any) -> str | list[str]:
    return list(map(str, value)) if isinstance(value, list | tuple) else str(value)


def _names(paths: list[str]) -> list[str]:
    """The files' names without their extensions, or else the shortest thing that tells them apart."""
    files = [Path(path).expanduser().resolve() for path in paths]
    if repeated := [file.name for file, count in Counter(files).items() if count > 1]:
        raise InputError(f"data.path names {repeated[0]} twice, which would count its patients twice. Name it once.")
    stems = [file.name.split(".")[0] for file in files]
    choices = stems, [file.parent.name for file in files], [file.name for file in files], list(map(str, files))
    return next(names for names in choices if len(set(names)) == len(names))


class Lacking:
    """A file may lack a column that a setting names. One that all the files lack is misspelt."""

    def __init__(self, n_files: int) -> None:
        self._n_files = n_files
        self._counts: Counter[tuple[str, str]] = Counter()

    def without(self, absent: list[tuple[str, str]], settings: DataKeys) -> DataKeys:
        """One more file's settings, without the entries that it lacks. In the last, a misspelt one stays."""
        self._counts.update(set(absent))
        for key, entry in absent:
            if self._counts[key, entry] < self._n_files:
                kept: Any = {key: tuple(own for own in getattr(settings, key) if own != entry)}
                settings = replace(settings, **kept)
        return settings


def stacked(parts: dict[str, Cohort], *, chooses_columns: bool = False) -> Cohort:
    """With the columns that any has, unless it ``chooses_columns``. Each part is a cohort, if no column names them."""
    first, *others = parts.values()
    if not others:
        return first
    if any(part.outcomes for part in parts.values()):
        raise InputError("Many outcomes need one file. Stack the cohorts in one, and name their column in data.cohort.")
    parts = _spelt_alike(parts)
    notes = _joint_notes(parts)
    if chooses_columns:
        parts = _without_lone_columns(parts, notes)
    X = pd.concat(_typed_alike({name: part.X for name, part in parts.items()}))
    y = pd.concat(_with_own_clusters(name, parts) for name in parts)
    names = np.repeat(list(parts), [len(part.X) for part in parts.values()])
    if X.index.has_duplicates:
        X.index = y.index = pd.Index(list(map(within, names, X.index)))
    X.index.name = y.index.name = first.X.index.name
    column = first.cohort_column
    if column is None or not all(part.cohort_column for part in others):
        named = {part.cohort_column for part in parts.values()} - {None}
        X = X.drop(columns=list(named))
        column = next(name for k in range(len(X.columns) + 1) if (name := _COLUMN + "_" * k) not in X)
        X = pd.concat([X, pd.DataFrame({column: names}, X.index)], axis=1)
    X.attrs = first.X.attrs
    if any(part.X.attrs != X.attrs for part in others):
        raise InputError(
            "data.normalise would give each file its own reference. Stack the counts in one file with data.cohort, or "
            "leave the key out and add rescale=ranks."
        )
    flow: Counter[str] = Counter()
    for part in parts.values():
        flow.update(dict(part.flow))
    covariates = list(dict.fromkeys(name for part in parts.values() for name in part.covariates))
    notes += _about_absent(parts)
    steps = list(map(RowCount._make, flow.items()))
    return Cohort(X, y, covariates, notes, f"{len(parts)} files", steps, {}, first.treatment, column)


def _spelt_alike(parts: dict[str, Cohort]) -> dict[str, Cohort]:
    """Each column under the name that the first file gave it."""
    known: dict[str, None] = {}
    renamed = {}
    for name, part in parts.items():
        matches = NameIndex(part.X.columns, part.source).match(known)
        usual = {own: theirs for theirs, own in matches.items() if own != theirs}
        covariates = [usual.get(own, own) for own in part.covariates]
        renamed[name] = replace(part, X=part.X.rename(columns=usual), covariates=covariates)
        known |= dict.fromkeys(renamed[name].X.columns)
    return renamed


def _without_lone_columns(parts: dict[str, Cohort], notes: list[str]) -> dict[str, Cohort]:
    """If most columns are in one file only, as a larger array's genes are, they would only make every test stricter."""
    files = Counter(column for part in parts.values() for column in part.X.columns if column not in part.covariates)
    lone = [column for column, count in files.items() if count == 1]
    if len(lone) == len(files):
        raise InputError(f"No two files have a feature in common: they have {listed(lone)}. Name the columns alike.")
    if 2 * len(lone) <= len(files):
        return parts
    notes.append(
        f"Left out {counted(len(lone), 'column')} that only one file has: {listed(lone)}. To keep them, add "
        '"data.features=[*]".'
    )
    return {name: replace(part, X=part.X.loc[:, ~part.X.columns.isin(lone)]) for name, part in parts.items()}


def _typed_alike(tables: dict[str, pd.DataFrame]) -> list[pd.DataFrame]:
    """Each category with the levels of all cohorts, in all the tables."""
    kinds: dict[str, dict[str, pd.CategoricalDtype]] = defaultdict(dict)
    for name, X in tables.items():
        for column, dtype in X.dtypes.items():
            if isinstance(dtype, pd.CategoricalDtype):
                kinds[column][name] = dtype
    joint = {}
    for column, own in kinds.items():
        if numeric := [name for name, X in tables.items() if column in X and name not in own and X[column].count()]:
            name, dtype = next(iter(own.items()))
            raise InputError(
                f"Column {column!r} holds numbers in {listed(numeric)}, and {listed(dtype.categories)} in {name!r}. "
                f"Code it alike in all the files, or leave it out: {argument('exclude', [column], as_list=True)}."
            )
        widest = max(own.values(), key=lambda dtype: len(dtype.categories))
        levels = list(dict.fromkeys(level for dtype in (widest, *own.values()) for level in dtype.categories))
        joint[column] = pd.CategoricalDtype(levels, widest.ordered and len(levels) == len(widest.categories))

    def typed(X: pd.DataFrame) -> pd.DataFrame:
        return X.assign(**{name: pd.Categorical(X.get(name, [None] * len(X)), dtype=joint[name]) for name in joint})

    return [typed(X) if joint else X for X in tables.values()]


def _with_own_clusters(name: str, parts: dict[str, Cohort]) -> pd.DataFrame:
    """If any file has clusters, a row of another is a cluster by itself."""
    y = parts[name].y
    if not any("cluster" in part.y for part in parts.values()):
        return y
    return y.assign(cluster=[within(name, own) for own in y.get("cluster", range(len(y)))])


def _joint_notes(parts: dict[str, Cohort]) -> list[str]:
    """What is said of several files is said once."""
    concerned = defaultdict(list)
    for name, part in parts.items():
        for note in part.notes:
            concerned[note.replace(part.source, _SOURCE)].append(name)
    notes = []
    for note, names in concerned.items():
        kind = "Warning: " * note.startswith("Warning: ")
        text = note.removeprefix(kind)
        if len(names) == 1 and _SOURCE in text:
            notes.append(kind + text.replace(_SOURCE, parts[names[0]].source))
        else:
            which = "All files" if len(names) == len(parts) else listed(names)
            notes.append(f"{kind}{which}: {text.replace(_SOURCE, 'each')}")
    return notes


def _about_absent(parts: dict[str, Cohort]) -> list[str]:
    every = dict.fromkeys(column for part in parts.values() for column in part.X.columns)
    notes = []
    for name, part in parts.items():
        present = set(part.X.columns)
        if absent := [column for column in every if column not in present]:
            notes.append(f"{name!r} lacks {counted(len(absent), 'column')}, counted as missing: {listed(absent)}.")
    return notes

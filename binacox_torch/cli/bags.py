"""The ``bags`` keys: each patient's files, as a column of the cohort."""

import os
import re
from collections import defaultdict
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import pandas as pd

from ..data.cohort.cohort import Cohort
from ..data.cohort.identifiers import is_normal_tissue, patient_of
from ..data.cohort.reading import read_rows
from ..data.encoding import AbsentColumns
from ..data.formats.settings import DataKeys
from ..errors import InputError
from ..model.bags import BagColumn
from ..model.fit import Fit
from ..torch.training.bags import SUFFIXES
from .building import factory_of
from .common import Config

_COLUMN = "bag_path"  # of X, when the file has none
# Of a slide or a bag. A shorter or numbered ending, as in S12.2 or S12.HE, is part of the name.
_SUFFIX = re.compile(r"(\.ome)?\.([a-z]{3,}|pt|h5|hdf5|jp2)$", re.IGNORECASE)
_SLIDE = re.compile(r"[-._](DX|TS|BS|MS)\w\b")  # in a TCGA barcode


def bag_column(config: Config) -> BagColumn | None:
    """What a model keeps of the keys, or None if they name no bags."""
    keys = _given(config)
    if not keys:
        return None
    if {"array", "dataset"} <= keys.keys():
        raise InputError("bags.array is for the built-in reader, and bags.dataset takes its place. Drop one.")
    if keys.keys() == {"array"}:
        raise InputError("bags.array needs bags.folder or bags.column, which say where the files are.")
    dataset = factory_of("bags.dataset", keys["dataset"]) if "dataset" in keys else None
    return BagColumn.of(keys.get("column", _COLUMN), keys.get("array"), dataset)


def without_paths(config: Config) -> Config:
    """The ``data`` keys, such that a column of paths is no feature."""
    data = config["data"]
    column = _given(config).get("column")
    return data if column is None else data | {"exclude": [*DataKeys.from_keys(data).exclude, column]}


def with_bags(cohort: Cohort, config: Config, column: BagColumn) -> Cohort:
    """The cohort with this column added to ``X``."""
    keys = _given(config)
    if column.name in cohort.X:
        raise InputError(f"{column.name!r} is to hold the bags' paths, so it cannot be a feature or covariate too.")
    if "column" in keys:
        entries = _in_column(cohort, config["data"], keys["column"])
    elif cohort.X.index.name == "row":
        raise InputError("Bags are found by the patients' identifiers. Name their column with data.id=.")
    else:
        entries = [[str(patient)] for patient in cohort.X.index]
    cells: list[Any]
    if column.packed is not None:
        cells = _dataset_keys(entries, cohort.X.index, keys.get("folder"))
    elif keys.keys() & {"folder", "column"}:
        folder = _Folder(Path(keys.get("folder") or Path(config["data"]["path"] or "").parent).expanduser())
        files_of = folder.named_by if "column" in keys else folder.of_patient
        cells = [tuple(dict.fromkeys(file for entry in own for file in files_of(entry))) for own in entries]
    else:
        raise InputError("The model reads a bag for each patient. Say where they are: bags.folder= or bags.column=.")
    return replace(cohort, X=cohort.X.assign(**{column.name: pd.Series(cells, dtype=object).to_numpy()}))


def with_bags_for(fit: Fit, cohort: Cohort, config: Config) -> Cohort:
    """New rows with the bags that a saved model reads, if it reads any."""
    column = None if fit.network is None else fit.network.wiring.bags
    if fit.network is None or column is None:
        if _given(config):
            raise InputError("This model was trained without bags. Drop bags.folder and bags.column.")
        return cohort
    if not fit.network.training.share:  # the networks were left out of the risk score
        return cohort
    cohort = with_bags(cohort, config, column)
    column.read(cohort.X).check(print)
    return cohort


def _given(config: Config) -> Config:
    keys = {key: value for key, value in (config.get("bags") or {}).items() if value is not None}
    return {key: value if key == "dataset" else str(value) for key, value in keys.items()}


def _in_column(cohort: Cohort, data: Config, name: str) -> list[list[str]]:
    """Each row's entries. A patient whose rows were merged has those of them all."""
    index = cohort.X.index
    if index.name == name:
        return [[str(patient)] for patient in index]
    try:
        cells = read_rows(columns=[name], levels=[name], **data).X[name].astype(object)
    except AbsentColumns:
        raise InputError(
            f"bags.column is {name!r}, which is no column of {cohort.source}. Name that of the paths."
        ) from None
    if cells.index.equals(index):
        return [[] if pd.isna(cell) else [cell] for cell in cells]
    by_patient = cells.dropna().groupby(level=0).unique()
    entries = [list(by_patient.get(patient, ())) for patient in index]
    if cells.index.name != index.name or (index.has_duplicates and max(map(len, entries)) > 1):
        raise InputError(
            f"The paths in {name!r} cannot be matched to the cohort's rows. Name the patients' column with data.id=, "
            "and remove from the file the rows that are left out."
        )
    return [own[:1] for own in entries] if data["duplicates"] == "first" else entries


def _dataset_keys(entries: list[list[str]], patients: pd.Index, folder: str | None) -> list[str]:
    for patient, own in zip(patients, entries, strict=True):
        if len(own) != 1:
            raise InputError(f"{patients.name} {patient} has {len(own)} entries in bags.column; a dataset takes one.")
    return [key if folder is None else os.fspath(Path(folder).expanduser() / key) for (key,) in entries]


class _Folder:
    """Finds the files that a path or an identifier stands for."""

    def __init__(self, path: Path) -> None:
        if not path.is_dir():
            raise InputError(f"bags.folder is {path}, which is not a folder.")
        self.path = path
        self._listing = cache(_by_patient)

    def of_patient(self, identifier: str) -> list[str]:
        """A TCGA sample with no file of its own has its patient's. A slide does not."""
        stems = [file.stem for file in self._listing(self.path)[patient_of(identifier)]]
        is_own = identifier in stems or (self.path / identifier).exists() or _SLIDE.search(identifier)
        return self.named_by(identifier if is_own else patient_of(identifier))

    def named_by(self, entry: str) -> list[str]:
        """If there is none, the path that was looked for, which reading it then reports."""
        path = self.path / Path(entry).expanduser()
        if path.suffix.lower() in SUFFIXES and path.is_file():
            return [os.fspath(path)]
        if path.is_dir():
            files = _bag_files(path)
        else:
            files = self._called(path.parent, path.name) or self._called(path.parent, _SUFFIX.sub("", path.name))
        if len({file.stem for file in files}) < len(files):
            raise InputError(f"{path} has a bag in two formats. Keep one format in the folder.")
        return [os.fspath(file) for file in files or [path]]

    def _called(self, folder: Path, name: str) -> list[Path]:
        """A TCGA barcode may be given without its end: a patient's stands for all slides but those of normal tissue."""
        files = self._listing(folder)[patient_of(name)]
        if len(patient_of(name)) == len(name):  # in any spelling
            return [file for file in files if not is_normal_tissue(file.stem)]
        exact = [file for file in files if file.stem == name]
        return exact or [file for file in files if re.match(rf"{re.escape(name)}(?!\d)", file.stem)]


def _by_patient(folder: Path) -> dict[str, list[Path]]:
    """A file whose name is no TCGA barcode is under that name."""
    files = defaultdict(list)
    for file in _bag_files(folder) if folder.is_dir() else ():
        files[patient_of(file.stem)].append(file)
    return files


def _bag_files(folder: Path) -> list[Path]:
    return sorted(file for file in folder.iterdir() if file.suffix.lower() in SUFFIXES and file.name[0] != ".")

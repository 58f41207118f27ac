"""What the commands share: the estimator from a config, and a results folder."""

import json
import math
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd
import torch
import yaml

from ..data.atomic import new_folder, write_csv
from ..data.cohort.cohort import Cohort
from ..data.formats.settings import DataKeys
from ..data.wording import shortened, suggestion
from ..errors import InputError
from ..estimator.binacox import Binacox, fit_of
from ..estimator.settings import Settings
from ..estimator.several_cohorts import about_the_collection
from ..report import tables
from ..report.run import Run
from ..torch.training.devices import describe_device, resolve_device

Config = dict[str, Any]
SET_ELSEWHERE = {  # arguments of the estimator, and the keys that decide them
    "gamma": "gamma",
    "selection": "selection",
    "n_jobs": "n_jobs",
    "random_state": "seed",
    "covariates": "data.covariates",
    "treatment": "data.treatment",
    "control": "data.control",
    "cohort": "data.cohort",
} | {key: key for key in ("rescale", "periods", "time_varying", "imputations", "labels", "time_unit", "times")}
_MOST_ROWS = 30  # of a table on the terminal: about one screen
_UNIT = re.compile("day|week|month|year", re.IGNORECASE)


def device_of(config: Config) -> torch.device:
    """Where the whole fit runs, and not only its Lightning part."""
    return resolve_device(config["model"].get("device"), config["trainer"]) or torch.device("cpu")


def make_estimator(config: Config, cohort: Cohort, **others: Any) -> Binacox:
    if unknown := set(config["model"]) - set(Binacox().get_params()):
        raise InputError(f"model.{min(unknown)} is not a setting. See binacox fit --help.")
    idle = [key for key in config["model"] if key in SET_ELSEWHERE]  # an earlier run's config.yaml must still run
    show_notes([f"Warning: model.{key} has no effect. Use {SET_ELSEWHERE[key]}=." for key in idle])
    if cohort.treatment is not None:
        others |= {"treatment": cohort.treatment, "control": config["data"].get("control")}
    arguments: Config = {key: value for key, value in config["model"].items() if key not in idle}
    arguments |= {"covariates": cohort.covariates or None}
    arguments |= {"device": device_of(config), "n_jobs": config["n_jobs"], "random_state": config["seed"]}
    arguments |= {key: config[key] for key, own in SET_ELSEWHERE.items() if key == own and key in config}
    arguments |= {"cohort": cohort.cohort_column, "time_unit": config.get("time_unit") or _time_unit(config["data"])}
    if unknown := set(map(str, config.get("labels") or ())) - set(cohort.X):
        raise InputError(
            f"labels names {min(unknown)!r}, which is not a column in use. {suggestion(min(unknown), cohort.X)}"
        )
    arguments |= {"progress": sys.stderr.isatty(), **others}
    return Binacox(**arguments)


def _time_unit(data: Config) -> str | None:
    """Times from dates are in days, as the example's are. A column's name may tell its unit."""
    keys = DataKeys.from_keys(data)
    if keys.start_date is not None or keys.path is None:
        return "days"
    units = {own.lower() for name in keys.time for own in _UNIT.findall(name)}
    return f"{units.pop()}s" if len(units) == 1 else None


def with_faults(cohort: Cohort, config: Config) -> Cohort:
    """With warnings of what differs among its cohorts, if it has several."""
    rescale = config.get("rescale") if cohort.cohort_column else None
    settings = Settings(cohort=cohort.cohort_column, rescale=rescale, covariates=cohort.covariates)
    cohort.notes.extend(about_the_collection(cohort.X, cohort.y, settings))
    return cohort


@contextmanager
def results(config: Config, metrics: dict[str, Any]) -> Iterator[Path]:
    """A folder to fill. It gains the config and ``metrics``, and becomes ``out`` only if all goes well."""
    if "trainer" in config:
        print(f"Running on {describe_device(device_of(config))}.")
    with new_folder(config["out"], overwrite=config["overwrite"]) as folder:
        yield folder
        (folder / "config.yaml").write_text(yaml.safe_dump(config, sort_keys=False, allow_unicode=True), "utf-8")
        (folder / "metrics.json").write_text(json.dumps(_valid_json(metrics), indent=2) + "\n", "utf-8")
    print(f"\nResults are in {config['out']}")


def load_model(config: Config) -> Binacox:
    model = Binacox.load(config["model"]["path"], trust=config["model"].get("trust", False))
    if config["data"].get("normalise") and fit_of(model).encoding.normalisation is None:
        raise InputError(
            "The model was fitted without data.normalise, so it takes values in the units of its training file. "
            "Remove that key, or fit again with it."
        )
    return model


def write_tables(folder: Path, **named: pd.DataFrame | None) -> None:
    for name, table in named.items():
        if table is not None:
            write_csv(table, folder / f"{name}.csv")


def show(title: str, table: pd.DataFrame, most: int = _MOST_ROWS) -> None:
    if len(table):
        print(f"\n{title}\n{tables.as_text(table.head(most))}")
    if len(table) > most:
        print(f"... and {len(table) - most:,} more")


def show_notes(notes: list[str]) -> None:
    for note in notes:
        print(shortened(note), file=sys.stderr if note.startswith("Warning:") else sys.stdout)


def write_page(done: Run, folder: Path) -> None:
    from ..report.page import write_report  # matplotlib is slow to import

    write_report(done, folder)


def _valid_json(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _valid_json(item) for key, item in value.items()}
    return None if isinstance(value, float) and not math.isfinite(value) else value

"""What the commands share: the estimator from a config, and a results folder."""

import json
import math
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd
import torch
import yaml

from ..errors import InputError
from ..estimator.binacox import Binacox, fit_of
from ..estimator.cautions import about_new_rows
from ..io.atomic import new_folder, write_csv
from ..io.cohort import Cohort
from ..nn.bins import as_matrix
from ..report.tables import as_text

Config = dict[str, Any]


def device_of(trainer: Config) -> str:
    """Where the whole fit runs, and not only its Lightning part."""
    accelerator = trainer["accelerator"]
    devices = trainer["devices"]
    rank = int(os.environ.get("LOCAL_RANK", 0))
    if accelerator not in ("cpu", "gpu", "cuda", "auto"):
        raise InputError(f"trainer.accelerator is {accelerator!r}; use cpu, gpu or auto.")
    if accelerator != "cpu" and torch.cuda.is_available():
        return f"cuda:{devices[rank] if isinstance(devices, list) else rank}"
    if accelerator in ("gpu", "cuda"):
        raise InputError("torch finds no CUDA GPU (Apple's have no float64). Use trainer.accelerator=cpu.")
    return "cpu"


def make_estimator(config: Config, cohort: Cohort, **others: Any) -> Binacox:
    if unknown := set(config["model"]) - set(Binacox().get_params()):
        raise InputError(f"model.{min(unknown)} is not a setting. See binacox fit --help.")
    return Binacox(
        **config["model"]
        | {"gamma": config["gamma"], "selection": config["selection"], "covariates": cohort.covariates or None}
        | {"device": device_of(config["trainer"]), "n_jobs": config["n_jobs"], "random_state": config["seed"]}
        | {"progress": sys.stderr.isatty(), **others}
    )


@contextmanager
def results(config: Config, metrics: dict[str, Any]) -> Iterator[Path]:
    """A folder to fill. It gains the config and ``metrics``, and becomes ``out`` only if all goes well."""
    with new_folder(config["out"], overwrite=config["overwrite"]) as folder:
        yield folder
        (folder / "config.yaml").write_text(yaml.safe_dump(config, sort_keys=False, allow_unicode=True), "utf-8")
        (folder / "metrics.json").write_text(json.dumps(_valid_json(metrics), indent=2) + "\n", "utf-8")
    print(f"\nResults are in {config['out']}")


def write_tables(folder: Path, **tables: pd.DataFrame | None) -> None:
    for name, table in tables.items():
        if table is not None:
            write_csv(table, folder / f"{name}.csv")


def show(title: str, table: pd.DataFrame, most: int = 30) -> None:
    if len(table):
        print(f"\n{title}\n{as_text(table.head(most))}")
    if len(table) > most:
        print(f"... and {len(table) - most} more")


def show_notes(notes: list[str]) -> None:
    for note in notes:
        print(note, file=sys.stderr if note.startswith("Warning:") else sys.stdout, flush=True)


def show_new_rows(model: Binacox, cohort: Cohort) -> None:
    inputs = fit_of(model).inputs
    rows = inputs.split(as_matrix(inputs.encoding.apply(cohort.X, cohort.notes)))
    show_notes(cohort.notes + about_new_rows(fit_of(model), rows))


def _valid_json(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _valid_json(item) for key, item in value.items()}
    return None if isinstance(value, float) and not math.isfinite(value) else value

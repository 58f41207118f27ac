"""What the commands share: the estimator from a config, and a results folder."""

import json
import math
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import torch
import yaml

from ..data.atomic import new_folder, write_csv
from ..data.cohort.cohort import Cohort
from ..data.wording import shortened
from ..errors import InputError
from ..estimator.binacox import Binacox, fit_of
from ..estimator.settings import Settings
from ..estimator.several_cohorts import about_the_collection
from ..report import benefit_tables, benefit_wording, cohort_wording, tables, wording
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
    "times": "times",
    "cohort": "data.cohort",
    "rescale": "rescale",
}
_MOST_ROWS = 30  # of a table on the terminal: about one screen
_MOST_MARKERS = 3  # on the terminal, at two lines each


def device_of(config: Config) -> torch.device:
    """Where the whole fit runs, and not only its Lightning part."""
    return resolve_device(config["model"].get("device"), config["trainer"]) or torch.device("cpu")


def make_estimator(config: Config, cohort: Cohort, **others: Any) -> Binacox:
    if unknown := set(config["model"]) - set(Binacox().get_params()):
        raise InputError(f"model.{min(unknown)} is not a setting. See binacox fit --help.")
    idle = [key for key in config["model"] if key in SET_ELSEWHERE]  # an earlier run's config.yaml must still run
    show_notes([f"Warning: model.{key} has no effect. Use {SET_ELSEWHERE[key]}=." for key in idle])
    if cohort.treatment is not None:
        others |= {
            "treatment": cohort.treatment,
            "control": config["data"].get("control"),
            "times": config.get("times"),
        }
    arguments: Config = {key: value for key, value in config["model"].items() if key not in idle}
    arguments |= {"gamma": config["gamma"], "selection": config["selection"], "covariates": cohort.covariates or None}
    arguments |= {"device": device_of(config), "n_jobs": config["n_jobs"], "random_state": config["seed"]}
    arguments |= {"cohort": cohort.cohort_column, "rescale": config.get("rescale")}
    arguments |= {"progress": sys.stderr.isatty(), **others}
    return Binacox(**arguments)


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


def show_held_out(done: Run) -> None:
    if done.validation is None:
        return
    if not done.card_only:
        cells = tables.plain_tests(done.validation.cut_points, tables.ratio_name(done.fit))
        show_cut_points("On the held-out rows", done.model, cells)
    show("Held-out performance", tables.metrics(done.validation.metrics))
    if done.validation.added_value is not None:
        show("What the features add to the covariates", tables.added_value(done.validation.added_value))


def show_cohorts(done: Run) -> None:
    across = done.across_cohorts
    if across is not None and len(across.cut_points):
        show_cut_points("Across cohorts", done.model, cohort_wording.ratios(across, tables.ratio_name(done.fit)))
        print(cohort_wording.ABOUT)


def show_performance(by_cohort: pd.DataFrame, pooled: pd.DataFrame, where: str) -> None:
    show(f"The {tables.MODEL_NAMES[by_cohort['model'].iloc[0]]} {where}", cohort_wording.performance(by_cohort))
    show("Pooled over the cohorts", cohort_wording.pooled_performance(pooled))


def show_benefit(done: Run) -> None:
    if done.fit.benefit is None or done.card_only:
        return
    print("", benefit_wording.effect(done), benefit_wording.verdict(done), *benefit_wording.findings(done), sep="\n")
    ratio = tables.ratio_name(done.fit)
    best = done.fit.benefit.described.head(_MOST_MARKERS)
    if done.train is not None and len(best):
        title = wording.of_training(done, "The treatment on each side of the best markers")
        show(title, benefit_tables.subgroups(best, ratio))
        print(benefit_wording.about_choice(best))
    for caution in benefit_wording.cautions(done):
        print(caution)


def show_cut_points(title: str, model: Binacox, cells: pd.DataFrame) -> None:
    """A row for each. Of too many for a screen, the clearest are shown, in their old order."""
    order = np.argsort(-wording.strengths(model), kind="stable")
    show(title, cells.iloc[np.r_[np.sort(order[:_MOST_ROWS]), order[_MOST_ROWS:]]])


def write_page(done: Run, folder: Path) -> None:
    from ..report.page import write_report  # matplotlib is slow to import

    write_report(done, folder)


def _valid_json(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _valid_json(item) for key, item in value.items()}
    return None if isinstance(value, float) and not math.isfinite(value) else value

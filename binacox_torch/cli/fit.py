"""binacox fit"""

import sys
import warnings
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..analyses.evaluation.splits import make_splits
from ..data.cohort.cohort import Cohort
from ..data.cohort.reading import read_cohort
from ..data.formats.settings import DataKeys
from ..data.outcome import as_outcome
from ..data.wording import counted
from ..errors import InputError
from ..estimator.binacox import Binacox, with_fit
from ..model.outcome import check_times
from ..report import tables, wording
from ..report.run import Run
from ..torch.training.devices import count_processes, is_later_rank
from .building import trainer_objects
from .common import (
    Config,
    make_estimator,
    results,
    show,
    show_benefit,
    show_cohorts,
    show_cut_points,
    show_held_out,
    show_notes,
    with_faults,
    write_page,
    write_tables,
)


def run(config: Config) -> None:
    if "_target_" in config["optimizer"]:
        raise InputError("That optimizer is for binacox train. A fit takes optimizer=accelerated or optimizer=fixed.")
    if config["solver"] == "newton" and count_processes(config["trainer"]) > 1:
        raise InputError("solver=newton runs in one process. Drop it, or use trainer.devices=1.")
    if is_later_rank(config["trainer"]):
        _fit(config, _read(config), progress=False)  # a later DDP rank helps to fit, and writes nothing
        return
    check_times(config.get("times"), np.zeros(0))  # before the work
    metrics: dict[str, Any] = {}
    with results(config, metrics) as folder:
        cohort = _read(config)
        show_notes(cohort.notes)
        metrics |= write_run(config, folder, cohort, *_fit(config, cohort))


def held_out_split(config: Config, cohort: Cohort) -> tuple[slice | np.ndarray, np.ndarray | None]:
    """The rows to fit on, and any that are kept back."""
    if config["holdout"] is None:
        return slice(None), None
    outcome = as_outcome(cohort.y)
    return make_splits(outcome.event, "splits", 1, config["holdout"], config["seed"], outcome.cluster)[0]


def write_run(config: Config, folder: Path, cohort: Cohort, model: Binacox, train: Any, test: Any) -> dict[str, Any]:
    """Save and show a fitted model, and return its metrics."""
    done = Run.of(model, cohort, train, test, config.get("times"))
    show_notes(done.notes[len(cohort.notes) :])
    data_keys = DataKeys.from_keys(config["data"]).remembered
    with_fit(model, replace(done.fit, data_keys=data_keys)).save(folder / "model.pt")
    write_tables(
        folder,
        cut_points=model.cut_point_table_,
        candidates=model.candidates_,
        points=model.points_table_,
        covariates=model.covariate_table_ if cohort.covariates else None,
        held_out_rows=done.test and done.test.y,
        cv=model.cv_results_,
        card=model.card_table_,
        treatment_effect=model.treatment_effect_,
        benefit=model.benefit_table_,
        absolute_benefit=model.absolute_benefit_,
        fixed_cuts=model.fixed_cuts_,
        **done.tables(),
    )
    metrics = asdict(done.fit.summary) | {"log_risk_per_point": model.log_risk_per_point_}
    metrics |= {"log_risk_per_card_point": done.fit.the_card.unit, "cause_specific": "competing" in cohort.y}
    if done.validation is not None:
        metrics["held_out"] = done.validation.metrics.set_index("model").to_dict("index")
    _show(done)
    if config["report"]:
        write_page(done, folder)
    return metrics


def _read(config: Config) -> Cohort:
    return with_faults(read_cohort(takes_treatment=True, **config["data"]), config)


def _fit(config: Config, cohort: Cohort, **others: Any) -> tuple[Binacox, Any, Any]:
    train, test = held_out_split(config, cohort)
    trainer = {"enable_progress_bar": sys.stdout.isatty(), **config["trainer"], **trainer_objects(config)}
    model = make_estimator(config, cohort, solver=config["solver"], trainer=trainer, **config["optimizer"], **others)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The optimality test")  # the model's notes say so
        # Reading the file has judged its columns, in the command line's words.
        return model.fit(cohort.X.iloc[train], cohort.y.iloc[train], check_input=False), train, test


def _show(done: Run) -> None:
    model = done.model
    show_benefit(done)
    print("\n" + wording.headline(done))
    cells = tables.cut_points(model.cut_point_table_, tables.ratio_name(done.fit))
    show_cut_points("Cut-points", model, cells)
    if model.cut_points_:
        print(*wording.about_cut_points(model.cut_point_table_), sep="\n")
    for caution in wording.cautions(done):
        print(caution)
    show_cohorts(done)
    if model.fixed_cuts_ is not None:
        cells = tables.plain_tests(model.fixed_cuts_, tables.ratio_name(done.fit))
        show(wording.of_training(done, "Cuts fixed in advance"), cells)
        print(wording.FIXED)
    if done.validation is None or not model.cut_points_:
        show("Weaker candidates: leads, not findings", tables.candidates(model.candidates_), 5)
    show_held_out(done)
    if columns := len(done.fit.the_card.encoding.columns):
        use = "It is not shown to predict, and" if wording.is_no_better(done) else "It predicts;"
        print(f"\ncard.csv is a score card on {counted(columns, 'column')}. {use} its steps are not findings.")

"""binacox fit"""

import sys
import warnings
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..analyses.evaluation.splits import make_splits
from ..data.cohort.cohort import Cohort
from ..data.cohort.reading import read_cohort
from ..data.formats.settings import DataKeys
from ..data.outcome import as_outcome
from ..data.wording import counted
from ..errors import InputError
from ..estimator.binacox import Binacox, fit_of, with_fit
from ..model.outcome import check_times
from ..report import wording
from ..report.run import Run
from ..torch.training.devices import count_processes, is_later_rank
from .building import trainer_objects
from .common import (
    Config,
    make_estimator,
    results,
    show_notes,
    with_faults,
    write_page,
    write_tables,
)
from .summary import show_summary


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
        **done.tables(),
    )
    write_tables(
        folder / "tables",
        fixed_cuts=model.fixed_cuts_,
        cohorts=model.cohort_table_,
        descriptions=model.curve_table_,
        curves=_curves(model),
        periods=model.period_table_,
        imputed=model.imputation_table_,
        model=model.model_table_,
        model_terms=_with_terms(done),
    )
    metrics = asdict(done.fit.summary) | {"log_risk_per_point": model.log_risk_per_point_}
    metrics |= {"log_risk_per_card_point": done.fit.the_card.unit, "cause_specific": "competing" in cohort.y}
    if done.validation is not None:
        metrics["held_out"] = done.validation.metrics.set_index("model").to_dict("index")
    show_summary(done)
    if columns := len(done.fit.the_card.encoding.columns):
        use = "It is not shown to predict, and" if wording.is_no_better(done) else "It predicts;"
        print(f"\ncard.csv is a score card on {counted(columns, 'column')}. {use} its steps are not findings.")
    if config["report"]:
        write_page(done, folder)
    return metrics


def _curves(model: Binacox) -> pd.DataFrame | None:
    curves = {name: model.effect_curve(name) for name in fit_of(model).findings.effect_curves}
    return pd.concat(curves, names=["feature"]).reset_index(0) if curves else None


def _with_terms(done: Run) -> pd.DataFrame:
    """The training rows' outcome, with any cohort and the reported model's terms."""
    assert done.train is not None
    X, y = done.train
    cohorts = X[[]] if done.fit.cohorts is None else X[[done.fit.cohorts.column]]
    return pd.concat([y.astype({"event": int}), cohorts, done.model.model_terms().set_axis(y.index)], axis=1)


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

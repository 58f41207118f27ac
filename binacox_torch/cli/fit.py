"""binacox fit"""

import os
import sys
import warnings
from dataclasses import asdict
from typing import Any

import numpy as np
from hydra.utils import instantiate

from ..errors import InputError
from ..estimator.binacox import Binacox
from ..evaluation.splits import make_splits
from ..io.cohort import Cohort, read_cohort
from ..report import tables, wording
from ..report.run import Run
from .common import Config, make_estimator, results, show, show_notes, write_tables


def run(config: Config) -> None:
    if config["solver"] == "newton" and config["trainer"]["devices"] != 1:
        raise InputError("solver=newton runs in one process. Drop it, or use trainer.devices=1.")
    if any(int(os.environ.get(name, 0)) for name in ("RANK", "LOCAL_RANK", "NODE_RANK", "SLURM_PROCID")) and (
        config["trainer"]["devices"] != 1 or config["trainer"]["num_nodes"] != 1
    ):
        _fit(config, read_cohort(**config["data"]), progress=False)  # a later DDP rank helps to fit, and writes nothing
        return
    metrics: dict[str, Any] = {}
    with results(config, metrics) as folder:
        cohort = read_cohort(**config["data"])
        show_notes(cohort.notes)
        model, train, test = _fit(config, cohort)
        done = Run.of(model, cohort, train, test)
        show_notes(done.notes[len(cohort.notes) :])
        model.save(folder / "model.pt")
        write_tables(
            folder,
            cut_points=model.cut_point_table_,
            candidates=model.candidates_,
            points=model.points_table_,
            covariates=model.covariate_table_ if cohort.covariates else None,
            held_out_rows=done.test and done.test[1],
            cv=model.cv_results_,
            proportional_hazards=done.hazards,
            held_out_cut_points=done.validation and done.validation.cut_points,
        )
        metrics |= asdict(done.fit.summary) | {"log_risk_per_point": model.log_risk_per_point_}
        if done.validation is not None:
            metrics["held_out"] = done.validation.metrics.set_index("model").to_dict("index")
        _show(done)
        if config["report"]:
            from ..report.page import write_report  # matplotlib is slow to import

            write_report(done, folder)


def _fit(config: Config, cohort: Cohort, **others: Any) -> tuple[Binacox, Any, Any]:
    train: slice | np.ndarray = slice(None)
    test = None
    if config["holdout"] is not None:
        train, test = make_splits(cohort.y["event"].to_numpy(bool), "splits", 1, config["holdout"], config["seed"])[0]
    trainer = {"enable_progress_bar": sys.stdout.isatty(), "logger": _logger(config["logger"]), **config["trainer"]}
    model = make_estimator(config, cohort, solver=config["solver"], trainer=trainer, **config["optimizer"], **others)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The optimality test")  # the model's notes say so
        return model.fit(cohort.X.iloc[train], cohort.y.iloc[train]), train, test


def _logger(config: Config) -> Any:
    return config["_target_"] is not None and instantiate(config)


def _show(done: Run) -> None:
    model = done.model
    print("\n" + wording.headline(done))
    show("Cut-points", tables.cut_points(model.cut_point_table_))
    if model.cut_points_:
        print(wording.CONDITIONAL)
    for caution in filter(None, [wording.unstable(model), wording.straight_lines(model)]):
        print(caution)
    show("Weaker candidates: leads, not findings", tables.candidates(model.candidates_), 5)
    if done.validation is not None:
        show("On the held-out rows", tables.held_out(done.validation.cut_points))
        show("Held-out performance", tables.metrics(done.validation.metrics))

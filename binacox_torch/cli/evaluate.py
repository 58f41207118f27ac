"""binacox evaluate"""

from typing import Any

from ..data.cohort.reading import read_cohort
from ..data.wording import counted
from ..estimator.evaluate import evaluate
from ..report import tables
from ..report.run import Run
from .common import Config, make_estimator, results, show, show_notes, write_tables


def run(config: Config) -> None:
    metrics: dict[str, Any] = {}
    with results(config, metrics) as folder:
        cohort = read_cohort(**config["data"])
        show_notes(cohort.notes)
        model = make_estimator(config, cohort)
        design = {key: config[key] for key in ("scheme", "n_splits", "test_size")}
        options = {"random_state": config["seed"], "check_input": False, "dask": config.get("dask")}
        splits = evaluate(model, cohort.X, cohort.y, **options, **design)
        model.set_params(n_resamples=0).fit(cohort.X, cohort.y, check_input=False)
        whole = Run.of(model, cohort, slice(None), None)
        show_notes(whole.notes[len(cohort.notes) :])
        write_tables(folder, splits=splits, proportional_hazards=whole.hazards)
        by_model = splits.drop(columns="split").groupby("model", sort=False)
        metrics |= {**design, "mean": by_model.mean().to_dict("index"), "sd": by_model.std().to_dict("index")}
        held_out = counted(config["n_splits"], f"held-out {config['scheme'].removesuffix('s')}")
        show(f"Mean over {held_out}", tables.metrics(by_model.mean().reset_index()))
        if config["n_splits"] > 1:
            show("Standard deviation between them", tables.metrics(by_model.std().reset_index()))
        if whole.hazards is not None:
            show("Proportional hazards of the cut-points fitted on all rows", tables.hazards(whole.hazards))

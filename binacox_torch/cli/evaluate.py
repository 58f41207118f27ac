"""binacox evaluate"""

from pathlib import Path
from typing import Any

from ..data.cohort.reading import read_cohort
from ..data.wording import counted
from ..estimator.evaluate import CohortEvaluation, evaluate
from ..report import cohort_wording, tables
from ..report.run import Run
from .common import Config, make_estimator, results, show, show_notes, with_faults, write_tables


def run(config: Config) -> None:
    metrics: dict[str, Any] = {}
    with results(config, metrics) as folder:
        cohort = with_faults(read_cohort(**config["data"]), config)
        show_notes(cohort.notes)
        model = make_estimator(config, cohort)
        design = {key: config[key] for key in ("scheme", "n_splits", "test_size")}
        options = {"random_state": config["seed"], "check_input": False, "dask": config.get("dask")}
        splits = evaluate(model, cohort.X, cohort.y, **options, **design)
        if isinstance(splits, CohortEvaluation):
            metrics |= _write_cohorts(splits, folder)
            return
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
            show(
                "Proportional hazards of the cut-points fitted on all rows", tables.hazards(whole.hazards, whole.names)
            )


def _write_cohorts(splits: CohortEvaluation, folder: Path) -> dict[str, Any]:
    """Returns the pooled figures."""
    pooled = splits.pooled_metrics
    write_tables(folder, splits=splits)
    write_tables(folder / "tables", pooled_metrics=pooled, held_out_cut_points=splits.held_out_cut_points)
    show("The risk score in each cohort that was left out of the fit", cohort_wording.performance(splits))
    show("Pooled over the cohorts", cohort_wording.pooled_performance(pooled))
    show("Which cut-points held", cohort_wording.held(splits.held_out_cut_points))
    if "beats_random" in splits:
        show("Among random signatures of the same size", cohort_wording.among_random(splits))
    by_model = pooled.set_index("measure").groupby("model", sort=False)
    figures = {model: own.drop(columns="model").to_dict("index") for model, own in by_model}
    return {"scheme": "cohorts", "n_splits": splits["split"].nunique(), "pooled": figures}

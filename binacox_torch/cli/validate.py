"""binacox validate"""

from typing import Any

import pandas as pd

from ..estimator.binacox import Binacox, fit_of
from ..io.cohort import read_cohort
from ..report import tables, wording
from ..report.run import Run
from .bags import with_bags_for
from .common import Config, about_rows, load_model, results, show, show_held_out, show_notes, write_page, write_tables


def run(config: Config) -> None:
    metrics: dict[str, Any] = {}
    with results(config, metrics) as folder:
        model = load_model(config)
        encoding = fit_of(model).encoding
        columns = {
            "features": encoding.columns,
            "categorical": list(encoding.levels),
            "covariates": None,
            "exclude": None,
        }
        cohort = with_bags_for(fit_of(model), read_cohort(**config["data"] | columns), config)
        cohort.notes.extend(about_rows(model, cohort.X) + _mismatches(model, cohort.y))
        show_notes(cohort.notes)
        done = Run.of_saved(model, cohort, config.get("times"))
        show_notes(done.notes[len(cohort.notes) :])
        write_tables(folder, **done.tables())
        assert done.validation is not None
        metrics |= {"n": len(cohort.X), "held_out": done.validation.metrics.set_index("model").to_dict("index")}
        print("\n" + wording.headline(done))
        show_held_out(done, most=10)
        if done.risk_groups is not None:
            show("Risk groups of the score card", tables.risk_groups(done.risk_groups))
        print("These hold as stated only if the model was fitted without these rows.")
        if config.get("report", True):
            write_page(done, folder)


def _mismatches(model: Binacox, y: pd.DataFrame) -> list[str]:
    fit = fit_of(model)
    notes = []
    design = (fit.summary.weighted, "weight", "weights"), (fit.summary.delayed_entry, "entry", "entry")
    for was_used, column, key in design:
        if was_used and column not in y:
            notes.append(f"Warning: the model was fitted with data.{key}, which is not given for these rows.")
    trained = fit.baselines["risk"].event_times
    if not trained.mean() / 5 <= y["time"][y["event"].astype(bool)].mean() <= 5 * trained.mean():
        notes.append("Warning: the event times are far from those of the training cohort. Check their unit.")
    return notes

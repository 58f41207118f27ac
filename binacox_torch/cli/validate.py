"""binacox validate"""

from typing import Any

import pandas as pd

from ..estimator.binacox import Binacox, fit_of
from ..io.cohort import read_cohort
from ..report import tables
from .common import Config, results, show, show_new_rows, show_notes, write_tables


def run(config: Config) -> None:
    metrics: dict[str, Any] = {}
    with results(config, metrics) as folder:
        model = Binacox.load(config["model"]["path"])
        encoding = fit_of(model).inputs.encoding
        columns = {
            "features": encoding.columns,
            "categorical": list(encoding.levels),
            "covariates": None,
            "exclude": None,
        }
        cohort = read_cohort(**config["data"] | columns)
        show_new_rows(model, cohort)
        show_notes(_mismatches(model, cohort.y))
        validation = model.validate(cohort.X, cohort.y)
        write_tables(folder, held_out_cut_points=validation.cut_points)
        metrics |= {"n": len(cohort.X), "held_out": validation.metrics.set_index("model").to_dict("index")}
        show("Cut-points on these rows", tables.held_out(validation.cut_points))
        show("Performance", tables.metrics(validation.metrics))
        print("These hold as stated only if the model was fitted without these rows.")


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

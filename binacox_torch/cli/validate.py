"""binacox validate"""

from typing import Any

from ..estimator.binacox import Binacox
from ..io.cohort import read_cohort
from ..report import tables
from .common import Config, results, show, show_notes, write_tables


def run(config: Config) -> None:
    metrics: dict[str, Any] = {}
    with results(config, metrics) as folder:
        model = Binacox.load(config["model"]["path"])
        encoding = model._fitted.inputs.encoding
        columns = {
            "features": encoding.columns,
            "categorical": list(encoding.levels),
            "covariates": None,
            "exclude": None,
        }
        cohort = read_cohort(**config["data"] | columns)
        encoding.apply(cohort.X, cohort.notes)  # for its notice of missing values
        show_notes(cohort.notes)
        validation = model.validate(cohort.X, cohort.y)
        write_tables(folder, held_out_cut_points=validation.cut_points)
        metrics |= {"n": len(cohort.X), "held_out": validation.metrics.set_index("model").to_dict("index")}
        show("Cut-points on these rows", tables.held_out(validation.cut_points))
        show("Performance", tables.metrics(validation.metrics))
        print("These hold as stated only if the model was fitted without these rows.")

"""binacox screen"""

import pandas as pd

from .. import defaults
from ..data.wording import counted, listed
from ..estimator.screen import screen
from ..io.cohort import Cohort, read_cohort
from ..report import tables
from .common import Config, device_of, results, show, show_notes, write_tables

_SHOWN = 10


def run(config: Config) -> None:
    method = config["method"]
    metrics = {"method": method}
    with results(config, metrics) as folder:
        cohort = read_cohort(**config["data"])
        show_notes(cohort.notes)
        options = config["model"] | {"device": device_of(config), "n_jobs": config.get("n_jobs")}
        if method == "cut":
            ranking = screen(cohort.X, cohort.y, method, **options | {"covariates": cohort.covariates})
        else:
            if cohort.covariates:
                show_notes(["Screening ignores the covariates."])
            ranking = screen(cohort.X.drop(columns=cohort.covariates), cohort.y, method, **options)
        write_tables(folder, ranking=ranking)
        metrics |= {"n": len(cohort.X), "n_features": len(ranking)}
        if method == "cut":
            metrics |= _show_cuts(ranking, cohort, options.get("alpha", defaults.ALPHA))
        else:
            show(f"Features by {method}", ranking.round(4), _SHOWN)


def _show_cuts(ranking: pd.DataFrame, cohort: Cohort, alpha: float) -> dict[str, int]:
    """Returns the counts that it shows."""
    tested = ranking.dropna(subset="p")
    n_found = int((tested["q"] <= alpha).sum())
    print(f"\n{n_found:,} of {counted(len(tested), 'feature')} tested have q of {alpha} or less.")
    if untested := len(ranking) - len(tested):
        print(f"No cut could be tested in {counted(untested, 'feature')}: constant, or too rare for model.min_group.")
    if len(tested):
        cells = tables.single_cuts(tested, tables.CAUSE_SPECIFIC_RATIO if "competing" in cohort.y else tables.RATIO)
        adjusted = f", adjusted for {listed(cohort.covariates)}" if cohort.covariates else ""
        show(f"Each feature's best cut-point{adjusted}", cells, _SHOWN)
        print("* Corrected for choosing the cut-point, and for reading the top of this table.")
    return {"n_tested": len(tested), "n_found": n_found}

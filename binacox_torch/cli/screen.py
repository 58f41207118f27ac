"""binacox screen"""

import sys
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .. import defaults
from ..data.cohort.cohort import Cohort
from ..data.cohort.reading import read_cohort
from ..data.encoding import Encoding
from ..data.wording import counted, listed
from ..estimator.screen import screen
from ..model.labels import Labels
from ..report import tables
from ..report.names import Names
from .common import Config, device_of, results, show, show_notes, with_faults, write_tables
from .resuming import FINISHED

_SHOWN = 10  # rows, which fit one screen with the notes


def run(config: Config) -> None:
    method = config["method"]
    metrics = {"method": method}
    finished = Path(config["out"]).expanduser() / FINISHED
    with results(config, metrics) as folder:
        cohort = with_faults(read_cohort(many=method == "cut", **config["data"]), config)
        show_notes(cohort.notes)
        options = config["model"] | {"device": device_of(config), "n_jobs": config.get("n_jobs")}
        options |= {"dask": config.get("dask"), "cohort": cohort.cohort_column, "rescale": config.get("rescale")}
        alpha = options.get("alpha", defaults.ALPHA)
        if cohort.outcomes:
            if finished.exists():
                print(f"Resuming: outcomes in {finished} are reused, unless their data or settings changed.")
            else:
                print(f"Screening the outcomes. Each is kept in {finished}, so a rerun resumes.")
            options |= {"covariates": cohort.covariates, "resume": finished, "progress": sys.stderr.isatty()}
            ranking = screen(cohort.X, cohort.outcomes, method, **options)
            metrics |= _write_overview(ranking, cohort, alpha, folder)
        elif method == "cut":
            ranking = screen(cohort.X, cohort.y, method, **options | {"covariates": cohort.covariates})
            metrics |= _show_cuts(ranking, cohort, alpha, is_rescaled=bool(config.get("rescale")))
        else:
            if cohort.covariates:
                show_notes(["Screening ignores the covariates."])
            ranking = screen(cohort.X.drop(columns=cohort.covariates), cohort.y, method, **options)
            show(f"Features by {method}", ranking.round(4), _SHOWN)
        write_tables(folder, ranking=ranking)
        metrics |= {"n": len(cohort.X), "n_features": ranking["feature"].nunique()}
    if cohort.outcomes:
        for file in finished.glob("*.parquet"):
            file.unlink()
        with suppress(OSError):
            finished.rmdir()


def _write_overview(ranking: pd.DataFrame, cohort: Cohort, alpha: float, folder: Path) -> dict[str, Any]:
    """outcomes.csv and the picture. Returns the counts that it shows."""
    from ..report.figures import figures_in  # matplotlib is slow to import
    from ..report.overview import plot_outcomes, shown

    lines = []
    is_adjustable = cohort.X[cohort.covariates].notna().all(axis=1).to_numpy()
    for name, own in ranking.groupby("outcome", sort=False):
        y = cohort.outcomes[name]
        events = y["event"][is_adjustable & np.asarray(y.get("weight", 1) > 0)].dropna()
        found = [(own[column] <= alpha).sum() for column in ("q", "overall_q")]
        best = next(iter(own.dropna(subset="p")["feature"]), "")
        lines.append([name, len(events), int(events.sum()), own["p"].count(), *found, best])
    columns = ["outcome", "n", "events", "tested", "found", "found_overall", "best_feature"]
    outcomes = pd.DataFrame(lines, columns=columns)
    write_tables(folder, outcomes=outcomes)
    _, counts, features = shown(ranking, alpha)
    with figures_in(folder / "figures") as figures:
        size = max(0.2 * len(features), 4), max(0.2 * len(counts), 1.8)
        figures.save("outcomes", lambda ax: plot_outcomes(ranking, alpha=alpha, ax=ax), size)
    ordered = outcomes.sort_values("found_overall", ascending=False, kind="stable")
    show(f"Outcomes{_adjusted(cohort)}", ordered.astype(str), _SHOWN)
    print(f"found: features with a q of {alpha} or less. found_overall allows for the tests of all outcomes too.")
    totals = outcomes[["tested", "found", "found_overall"]].sum()
    return {"n_outcomes": len(outcomes)} | {f"n_{name}": int(total) for name, total in totals.items()}


def _show_cuts(ranking: pd.DataFrame, cohort: Cohort, alpha: float, *, is_rescaled: bool) -> dict[str, int]:
    """Returns the counts that it shows."""
    tested = ranking.dropna(subset="p")
    n_found = int((tested["q"] <= alpha).sum())
    have = "has" if n_found == 1 else "have"
    print(f"\n{n_found:,} of {counted(len(tested), 'feature')} tested {have} q of {alpha} or less.")
    if untested := len(ranking) - len(tested):
        print(f"No cut could be tested in {counted(untested, 'feature')}: constant, or too rare for model.min_group.")
    if len(tested):
        encoding = Encoding.learn(cohort.X.drop(columns=cohort.cohort_column or []), [])
        labels = Labels.learn([] if is_rescaled else [tested.head(_SHOWN)], [], partial(encoding.column, cohort.X))
        cells = tables.single_cuts(tested, Names(encoding, labels, "competing" in cohort.y))
        show(f"Each feature's best cut-point{_adjusted(cohort)}", cells, _SHOWN)
        print("* Corrected for choosing the cut-point, and for reading the top of this table.")
    return {"n_tested": len(tested), "n_found": n_found}


def _adjusted(cohort: Cohort) -> str:
    return f", adjusted for {listed(cohort.covariates)}" if cohort.covariates else ""

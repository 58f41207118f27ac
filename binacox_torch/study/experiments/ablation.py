"""What each stage of the default fit earns, and how much each constant matters. All variants see the same data."""

from collections.abc import Mapping, Sequence
from time import process_time
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ...analyses.evaluation.metrics import harrell_c
from ...data.outcome import as_outcome
from ...errors import InputError
from ...estimator.binacox import Binacox, fit_of
from ...report.axes import BLUE
from ..claims import COUNTS, count_claims, count_findings, rates
from ..cohorts import load_columns
from ..parabolas import significant_parabolas
from ..simulation import recovery, simulate
from ..truths import FAMILIES, Truth, has_genes, truth_of
from ..variants import DEFAULT, Variant, variants
from . import every

FLOOR = "parabolas"
_CROWDED = "crowded"  # the paper's simulation with 500 rows, where 80 true cut-points share 350 events
_NEW_ROWS = 2000  # fewer than in the calibration, since every variant meets the same ones
_RESAMPLES = 10  # the fewest that serve the risk score; more take most of the time, and change no claim
_RATES = ["causes_found", "false_among_independent", "false_among_all", "false_among_thresholds"]
_RATES += ["steps_called_threshold", "true_over_corrected"]
_MEANS = ["c_index", "card_c_index", "right_count", "seconds"]


def tasks(
    vary: str, columns_of: Sequence[str], families: Sequence[str], truths: int, crowded: int, data_folder: str | None
) -> list[Mapping[str, Any]]:
    if vary not in ("stages", "constants"):
        raise InputError(f"experiment.vary is {vary!r}; use stages or constants.")
    if unknown := set(families) - set(FAMILIES):
        raise InputError(f"experiment.families has {min(unknown)!r}; use any of {', '.join(FAMILIES)}.")
    drawn = every(vary=[vary], cohort=columns_of, family=families, data_folder=[data_folder], seed=range(truths))
    return [*drawn, *every(vary=[vary], cohort=[_CROWDED], seed=range(crowded))]


def measure(
    vary: str, cohort: str, seed: int, family: str = "", data_folder: str | None = None
) -> list[dict[str, Any]]:
    if cohort == _CROWDED:
        return [{"variant": name, "data": _CROWDED} | _recovered(own, seed) for name, own in variants(vary).items()]
    truth = truth_of(cohort, data_folder, family, seed)
    truth = truth._replace(new_X=truth.new_X[:_NEW_ROWS], new_y=truth.new_y[:_NEW_ROWS])
    rows = {name: _claimed(variant, truth) for name, variant in variants(vary).items()}
    data = "genes" if has_genes(load_columns(cohort, data_folder)[0]) else "clinical"
    if data == "clinical":
        found = significant_parabolas(truth.X, truth.y)
        rows[FLOOR] = count_findings(truth, found, found)
    return [{"variant": name, "data": data} | {key: float(row[key]) for key in row} for name, row in rows.items()]


def _fitted(variant: Variant, X: pd.DataFrame, y: pd.DataFrame, **settings: Any) -> tuple[Binacox, float]:
    start = process_time()
    model = Binacox(**settings | dict(variant.settings), n_jobs=1).fit(X, y, check_input=False)
    return model, process_time() - start


def _claimed(variant: Variant, truth: Truth) -> dict[str, float]:
    with variant.change():
        model, seconds = _fitted(variant, truth.X, truth.y, n_resamples=_RESAMPLES)
        counts = count_claims(truth, "", model)
    new_X = fit_of(model).encoding.without_unseen(truth.new_X)
    new = as_outcome(truth.new_y)
    risk, card = (harrell_c(model.predict(new_X, model=name), new) for name in ("risk", "card"))
    return counts | {"c_index": risk, "card_c_index": card, "seconds": seconds}


def _recovered(variant: Variant, seed: int) -> dict[str, float]:
    X, y, truth = simulate(500, 50, n_cut_points=2, random_state=seed)
    with variant.change():
        model, _ = _fitted(variant, X, y, n_resamples=0)
    return {"right_count": recovery(truth, model.cut_points_, X.shape[1])["right_count"]}


def summarise(results: pd.DataFrame) -> pd.DataFrame:
    """A row for each variant, on all data sets and on each kind of cohort."""
    pooled = results[results["variant"] != FLOOR].assign(data="all")
    groups = pd.concat([pooled, results[results["data"] != _CROWDED]])
    by = groups.reindex(columns=["data", "variant", *COUNTS, *_MEANS]).groupby(["data", "variant"], sort=False)
    return rates(by[COUNTS].sum())[_RATES].join(by[_MEANS].mean()).reset_index()


def draw(results: pd.DataFrame, figure: Figure) -> None:
    table = summarise(results).query("data == 'all'").set_index("variant")[::-1]
    shown = ["causes_found", "false_among_independent", "right_count", "c_index"]
    figure.set_size_inches(12, 1.2 + 0.22 * len(table))
    for ax, name in zip(figure.subplots(1, len(shown), sharey=True), shown, strict=True):
        ax.plot(table[name], np.arange(len(table)), "o", color=BLUE)
        ax.axvline(table[name][DEFAULT], color="black", linestyle="--")
        ax.set(xlabel=name.replace("_", " "), yticks=np.arange(len(table)), yticklabels=table.index)
        ax.grid(axis="y", alpha=0.3)

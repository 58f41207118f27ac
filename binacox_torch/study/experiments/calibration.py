"""How often the default fit errs: on fixed designs, on real columns with random truths, and on real outcomes."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ...analyses.evaluation.splits import make_splits
from ...defaults import ALPHA, TEST_SIZE
from ...estimator.binacox import Binacox
from ...report.axes import BLUE
from ..claims import COUNTS, count_claims, rates
from ..cohorts import load_cohort, load_columns
from ..designs import MARKED, STEP, STEP_SIZES, design
from ..truths import FAMILIES, PROPORTIONAL, has_genes, truth_of
from . import every

_REAL = "real cohorts"
_SHUFFLED = "real cohorts, shuffled"
_HARDER = {  # rows, features, and how many times the usual number of seeds
    **dict.fromkeys(MARKED, (600, 10, 1.0)),
    "none, case-cohort": (2000, 10, 1.0),
    "none, in clusters": (800, 10, 1.0),
    "weak step": (220, 10, 5.0),  # it is seldom found
    **dict.fromkeys(["doubling step", "line", "U", "hinge"], (1200, 10, 1.0)),
    "step": (100_000, 2, 0.3),
}


def tasks(
    seeds: int,
    n: list[int],
    noise_p: list[int],
    harder_seeds: int = 0,
    cohorts: Sequence[str] = (),
    splits: int = 0,
    data_folder: str | None = None,
    columns_of: Sequence[str] = (),
    truths: int = 0,
    first_truth: int = 0,
) -> list[Mapping[str, Any]]:
    planned = every(effect=["none"], p=noise_p, n=n, seed=range(seeds))
    planned += every(effect=["step", "line"], p=[10], n=n, seed=range(seeds))
    for effect, (rows, p, share) in _HARDER.items():
        planned += every(effect=[effect], p=[p], n=[rows], seed=range(int(share * harder_seeds)))
    drawn = range(first_truth, first_truth + truths)
    planned += every(cohort=columns_of, effect=FAMILIES, data_folder=[data_folder], seed=drawn)
    return [*planned, *every(effect=[_REAL, _SHUFFLED], cohort=cohorts, data_folder=[data_folder], seed=range(splits))]


def measure(effect: str, seed: int, **where: Any) -> list[dict[str, float]]:
    if effect == _REAL:
        row = _replication(seed, **where)
    elif effect == _SHUFFLED:
        row = _shuffled(seed, **where)
    elif effect in FAMILIES:
        row = _claims(effect, seed, **where)
    else:
        row = _errors(effect, seed, **where)
    return [{name: float(value) for name, value in row.items()}]


def _errors(effect: str, seed: int, n: int, p: int) -> dict[str, Any]:
    X, y, covariates, has_effect = design(effect, n, p, seed)
    table = Binacox(covariates=covariates, n_resamples=0).fit(X, y).cut_point_table_  # subsamples do not change it
    own = table[(table["feature"] == "x0") & has_effect]
    row: dict[str, Any] = {"any_false_feature": len(table) > len(own)}
    if effect in MARKED:
        return row | {"marker_reported": "x1" in set(table["feature"])}
    if has_effect:
        row["found"] = len(own) > 0
    if len(own):
        row["cut_points"] = len(own)
        row["line_flagged"] = own["line_fits_as_well"].any()
        row["called_threshold"] = (own["shape"] == "threshold").any()
    if len(own) and effect in STEP_SIZES:
        cut = own.loc[(own["cut_point"] - STEP).abs().idxmin()]
        ratio = np.exp(STEP_SIZES[effect])
        row["position_covered"] = ((own["position_low"] <= STEP) & (own["position_high"] >= STEP)).any()
        row["position_miss"] = abs(cut["cut_point"] - STEP)
        row["ratio_covered"] = cut["conditional_low"] <= ratio <= cut["conditional_high"]
        row["corrected_covered"] = cut["corrected_low"] <= ratio <= cut["corrected_high"]
    return row


def _claims(family: str, seed: int, cohort: str, data_folder: str | None) -> dict[str, Any]:
    counts = count_claims(truth_of(cohort, data_folder, family, seed), family)
    return counts | {"genes": has_genes(load_columns(cohort, data_folder)[0])}


def _shuffled(seed: int, cohort: str, data_folder: str | None) -> dict[str, Any]:
    """Real skew, correlation, ties and gaps, against outcomes that belong to other rows."""
    X, y = load_cohort(cohort, data_folder)
    others = y.sample(frac=1, random_state=seed).set_axis(X.index)
    return {"any_false_feature": bool(Binacox(n_resamples=0).fit(X, others, check_input=False).cut_points_)}


def _replication(seed: int, cohort: str, data_folder: str | None) -> dict[str, Any]:
    """Sums of log ratios over the cut-points that the held-out rows can test, each in the direction reported."""
    X, y = load_cohort(cohort, data_folder)
    train, test = make_splits(y["event"].to_numpy(), "splits", 1, TEST_SIZE, seed)[0]
    model = Binacox(n_resamples=0).fit(X.iloc[train], y.iloc[train])
    held_out = model.validate(X.iloc[test], y.iloc[test]).cut_points["hazard_ratio"]
    ratios = model.cut_point_table_[["hazard_ratio", "corrected_hazard_ratio"]].assign(held_out=held_out)
    logs = np.log(ratios.dropna().to_numpy(float))
    reported, corrected, borne_out = np.sign(logs[:, 0]) @ logs
    return {"cut_points": len(logs), "log_reported": reported, "log_corrected": corrected, "log_held_out": borne_out}


def summarise(results: pd.DataFrame) -> pd.DataFrame:
    is_drawn = results["effect"].isin(FAMILIES)
    measures = results[~is_drawn].drop(columns=["seed", "cohort", "genes", *COUNTS], errors="ignore")
    table = measures.groupby(["effect", "p", "n"], sort=False, dropna=False).mean().reset_index()
    if "log_held_out" in table:
        held_out = table.pop("log_held_out")
        table["held_out_over_reported"] = held_out / table.pop("log_reported")
        table["held_out_over_corrected"] = held_out / table.pop("log_corrected")
    if not is_drawn.any():
        return table
    drawn = results[is_drawn]
    kind = drawn["effect"].isin(PROPORTIONAL).map({True: "proportional", False: "misspecified"})
    columns = drawn["genes"].map({0: ", clinical", 1: ", genes"})
    drawn = pd.concat([drawn, drawn.assign(effect=kind), drawn.assign(effect=kind + columns)])
    counts = drawn.reindex(columns=COUNTS).groupby("real columns, " + drawn["effect"].to_numpy(), sort=False).sum()
    return pd.concat([table, rates(counts).reset_index(names="effect")], ignore_index=True)


def draw(results: pd.DataFrame, figure: Figure) -> None:
    table = summarise(results).dropna(subset="any_false_feature")[::-1]
    figure.set_size_inches(8, 1.5 + 0.25 * len(table))
    ax = figure.subplots()
    rows = table[["effect", "p", "n"]].to_numpy()
    labels = [effect if effect == _SHUFFLED else f"{effect}, p = {p:.0f}, n = {n:.0f}" for effect, p, n in rows]
    ax.barh(labels, table["any_false_feature"], color=BLUE)
    ax.axvline(ALPHA, color="black", linestyle="--")
    ax.set(xlabel="share of data sets with a false feature (dashed: alpha)", xlim=(0, None))

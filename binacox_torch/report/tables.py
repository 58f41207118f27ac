"""Result tables as short text cells, for the terminal and the page alike."""

import re
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from ..core.bounds import as_written
from ..model.findings import CONDITIONAL, CORRECTED, HELD_OUT, SUBDISTRIBUTION
from ..model.fit import Fit

RATIO = "hazard ratio"
CAUSE_SPECIFIC_RATIO = "cause-specific hazard ratio"
_RARE_FLAG = 0.02  # the standard deviation of a 0/1 column with one row in 2,500
MODEL_NAMES = {"risk": "risk score", "points": "points model", "card": "score card"}
_METRICS = {  # by column: its heading, and the columns of its interval
    "harrell_c": ("Harrell's C", "harrell"),
    "uno_c": ("Uno's C", "uno"),
    "integrated_brier": ("integrated Brier", "brier"),
    "calibration_slope": ("calibration slope", "slope"),
}


def ratio_name(fit: Fit) -> str:
    return RATIO if fit.competing is None else CAUSE_SPECIFIC_RATIO


def number(value: float, digits: int = 5) -> str:
    if 1e-4 < abs(value) < 1e9:
        return np.format_float_positional(value, digits, fractional=False, trim="-")
    return f"{value:.{digits}g}"


def time_text(time: float) -> str:
    return "not reached" if np.isnan(time) else number(time, 4 if time < 1000 else 5)


def is_category(table: pd.DataFrame) -> pd.Series:
    """Whether each row's feature is an indicator such as ``stage=III``, whose cut-point means nothing."""
    return (table["cut_point"] == 0) & table["feature"].astype(str).str.contains("=", regex=False)


def is_corrected(table: pd.DataFrame) -> bool:
    """A model saved by the first release has no corrected ratios, shapes or stand-ins."""
    return CORRECTED[0] in table


def was_chosen(table: pd.DataFrame) -> bool:
    """Whether the ratios allow for a choice. A lone feature with a fixed cut offered none."""
    return is_corrected(table) and not table[CORRECTED[0]].equals(table[CONDITIONAL[0]])


def is_independent(table: pd.DataFrame) -> pd.Series:
    """A model saved by one of the first two releases was not put to that test."""
    return table["independent"].astype(bool) if "independent" in table else pd.Series(True, table.index)


def cut_labels(table: pd.DataFrame) -> list[str]:
    rows = zip(table["feature"], table["cut_point"], is_category(table), strict=True)
    return [level_label(name) if plain or np.isnan(cut) else side_labels(name, cut)[1] for name, cut, plain in rows]


def side_labels(name: str, cut: float) -> list[str]:
    """Of the rows below a cut, and of those above."""
    value, *signs = as_written(cut)
    return [f"{name} {sign} {number(value)}" for sign in signs]


def level_label(name: str) -> str:
    """A level that starts with a sign is set apart, since ``size=>50`` would read as a bound."""
    return re.sub(r"^([^=]*?)(>?=)(?=[<>=≤≥])", r"\1 \2 ", name)


def position_intervals(table: pd.DataFrame) -> np.ndarray:
    """``(m, 2)`` intervals for the thresholds; NaN where there is none, as for a category or a gradual effect."""
    has_none = table["shape"].isin(["category", "gradual"]) if is_corrected(table) else is_category(table)
    return np.where(np.c_[has_none], np.nan, table[["position_low", "position_high"]].to_numpy(float))


def cut_points(table: pd.DataFrame, ratio: str = RATIO) -> pd.DataFrame:
    cells = {"cut-point": cut_labels(table)}
    if any(spans := [span_text(low, high) for low, high in position_intervals(table)]):
        cells["position (95%)"] = np.where(table["position_low"].isna(), "fixed", spans).tolist()
    cells |= _groups(table)
    if is_corrected(table):
        cells |= _corrected(table, ratio) if was_chosen(table) else {f"{ratio} (95%)": ratio_texts(table, CONDITIONAL)}
        cells["shape"] = list(table["shape"])
        if not is_independent(table).all():
            cells["independent"] = ["yes" if own else "no" for own in is_independent(table)]
    else:
        cells[f"uncorrected {ratio} (95%)"] = ratio_texts(table, CONDITIONAL)
    return pd.DataFrame(cells | {"frequency": percents(table["frequency"])})


def single_cuts(table: pd.DataFrame, ratio: str) -> pd.DataFrame:
    """Of ``screen(X, y, "cut")``."""
    tests = {name: p_texts(table[name]) for name in ("p", "q")}
    if "across_cohorts" in table:
        tests |= {"cohorts": list(map(str, table["cohorts"])), "across them": list(table["across_cohorts"])}
    return pd.DataFrame({"cut-point": cut_labels(table), **_groups(table), **_corrected(table, ratio), **tests})


def plain_tests(table: pd.DataFrame, ratio: str = RATIO) -> pd.DataFrame:
    """Of cuts that these rows did not choose: on held-out rows, or fixed in advance."""
    is_empty = (table[["n_below", "n_above"]] == 0).any(axis=1)
    reasons = [is_empty, table["hazard_ratio"].isna()]
    ratios = np.select(reasons, ["a group is empty", "untested: too few events"], ratio_texts(table, HELD_OUT)).tolist()
    tests = {f"adjusted {ratio} (95%)": ratios, "its p": p_texts(table["p"])}
    tests["log-rank p, unadjusted"] = p_texts(table["logrank_p"])
    if "verdict" in table:
        tests |= {"verdict": list(table["verdict"]), "p against the fit": p_texts(table["difference_p"])}
    cells = {"cut-point": cut_labels(table)}
    if "percentile" in table:
        cells["percentile"] = percents(table["percentile"] / 100)
        cells["in the new units"] = ["" if np.isnan(cut) else f"> {number(cut)}" for cut in table["new_cut_point"]]
    return pd.DataFrame(cells | _groups(table) | tests)


def subdistribution(table: pd.DataFrame) -> pd.DataFrame:
    """Of the fit's cut-points, or of their tests on held-out rows."""
    is_held_out = "gray_p" in table
    cells = {
        "cut-point": cut_labels(table),
        "cause-specific ratio (95%)": ratio_texts(table, HELD_OUT if is_held_out else CONDITIONAL),
        "subdistribution ratio (95%)": ratio_texts(table, SUBDISTRIBUTION),
    }
    return pd.DataFrame(cells | ({"Gray's p, unadjusted": p_texts(table["gray_p"])} if is_held_out else {}))


def auc(table: pd.DataFrame) -> pd.DataFrame:
    cells = {"model": [MODEL_NAMES[model] for model in table["model"].unique()]}
    for time, own in table.drop_duplicates(["model", "time"]).groupby("time"):
        cells[f"at {number(time)}"] = [interval_text(row, ".3f") for row in own[["auc", "low", "high"]].to_numpy()]
    return pd.DataFrame(cells)


def added_value(table: pd.DataFrame) -> pd.DataFrame:
    gains = table[["gain", "gain_low", "gain_high"]].to_numpy(float)
    cells = {
        "model": [MODEL_NAMES[model] for model in table["model"]],
        "C of the covariates": [f"{index:.3f}" for index in table["covariates_c"]],
        "gain in C (95%)": [interval_text(row, ".3f") for row in gains],
        "likelihood ratio": [f"{statistic:.1f}" for statistic in table["likelihood_ratio"]],
    }
    return pd.DataFrame(cells | {"its p": p_texts(table["p"])})


def restricted_means(table: pd.DataFrame) -> pd.DataFrame:
    """Of one time."""
    time = table["time"].max()
    texts = [interval_text(row, time_form(time)) for row in table[["restricted_mean", "low", "high"]].to_numpy(float)]
    return pd.DataFrame({"group": table["group"], f"restricted mean to {number(time)} (95%)": texts})


def time_form(longest: float) -> str:
    """The format that gives such a time three digits."""
    return f".{max(0, 2 - int(np.floor(np.log10(longest))))}f" if longest > 0 else ".0f"


def candidates(table: pd.DataFrame) -> pd.DataFrame:
    risks = ["higher" if side == "above" else "lower" for side in table["riskier"]]
    return pd.DataFrame({"candidate": cut_labels(table), "risk": risks, "frequency": percents(table["frequency"])})


def covariates(table: pd.DataFrame, spreads: Sequence[float], ratio: str) -> pd.DataFrame:
    """Each ratio is for a power of ten near the covariate's standard deviation; per unit it could round to 1."""
    steps = [10.0 ** int(np.log10(spread)) if spread >= 10 or spread < _RARE_FLAG else 1.0 for spread in spreads]
    per_step = table[CONDITIONAL].pow(steps, axis=0)
    cells = {
        "covariate": [level_label(name) for name in table["covariate"]],
        "per": [number(step) for step in steps],
        f"{ratio} (95%)": ratio_texts(per_step, CONDITIONAL),
    }
    if table["nonlinear_p"].notna().any():
        cells["p of a curve against a line"] = p_texts(table["nonlinear_p"])
    return pd.DataFrame(cells)


def hazards(table: pd.DataFrame) -> pd.DataFrame:
    tests = {"p": p_texts(table["p"]), "p, adjusted for the number of terms": p_texts(table["adjusted_p"])}
    return pd.DataFrame({"term": cut_labels(table), **tests})


def metrics(table: pd.DataFrame) -> pd.DataFrame:
    cells = {"model": [MODEL_NAMES[model] for model in table["model"]]}
    for column, (name, stem) in _METRICS.items():
        form = ".2f" if stem == "slope" else ".3f"
        values = table.reindex(columns=[column, f"{stem}_low", f"{stem}_high"]).to_numpy(float)
        cells[f"{name} (95%)" if f"{stem}_low" in table else name] = [interval_text(row, form) for row in values]
    return pd.DataFrame(cells)


def card(table: pd.DataFrame) -> list[pd.DataFrame]:
    """A small table for each feature."""
    marked = table.assign(group=table["group"] + np.where(table["if_missing"], " *", ""))
    blocks = marked.groupby("feature", sort=False)
    return [own[["group", "points"]].set_axis([name, "points"], axis=1) for name, own in blocks]


def medians(table: pd.DataFrame) -> pd.DataFrame:
    times = table[["median", "median_low", "median_high"]].to_numpy(float)
    has_interval = ~np.isnan(times[:, :2]).any(1)  # a curve that falls straight to 0 has a median, and no limits
    texts = [
        "{} ({} to {})".format(*map(time_text, row)) if has else time_text(row[0])
        for row, has in zip(times, has_interval, strict=True)
    ]
    counts = [f"{events}/{n}" for events, n in table[["events", "n"]].to_numpy()]
    return pd.DataFrame({"group": table["group"].to_numpy(), "events/n": counts, "median time (95%)": texts})


def risk_groups(table: pd.DataFrame) -> pd.DataFrame:
    table = table.drop_duplicates("risk_group")
    cells = medians(table.assign(group=table["risk_group"]))
    cells.insert(1, "points", [f"{low} to {high}" for low, high in table[["points_from", "points_to"]].to_numpy()])
    return cells


def chances(table: pd.DataFrame, *, competes: bool) -> pd.DataFrame:
    """Each risk group's survival at each time; or its cumulative incidence, if an event competes."""
    values = table[["predicted", "observed", "low", "high"]].to_numpy(float)
    values = values if competes else 1 - values[:, [0, 1, 3, 2]]
    cells = {
        "time": [number(time) for time in table["time"]],
        "group": table["risk_group"],
        f"predicted {'incidence' if competes else 'survival'}": percents(values[:, 0]),
        "observed (95%)": [interval_text(row, ".0%") for row in values[:, 1:]],
    }
    return pd.DataFrame(cells).iloc[np.argsort(table["time"].to_numpy(), kind="stable")]


def as_text(table: pd.DataFrame) -> str:
    columns = [[str(name), *map(str, cells)] for name, cells in table.items()]
    padded = [[cell.ljust(max(map(len, column))) for cell in column] for column in columns]
    return "\n".join("  " + "  ".join(row).rstrip() for row in zip(*padded, strict=True))


def _groups(table: pd.DataFrame) -> dict[str, list[str]]:
    return {
        f"events/n {side}": [f"{events}/{n}" for events, n in table[[f"events_{side}", f"n_{side}"]].to_numpy()]
        for side in ("below", "above")
    }


def span_text(low: float, high: float) -> str:
    if np.isnan(low):
        return ""
    return f"{number(low)} only" if low == high else f"{number(low)} to {number(high)}"


def _corrected(table: pd.DataFrame, ratio: str) -> dict[str, list[str]]:
    return {
        f"{ratio} (95%)*": ratio_texts(table, CORRECTED),
        "uncorrected": list(map(ratio_text, table["hazard_ratio"])),
    }


def ratio_text(value: float) -> str:
    return f"{value:#.3g}".rstrip(".")


def ratio_texts(table: pd.DataFrame, columns: list[str]) -> list[str]:
    texts = (list(map(ratio_text, row)) for row in table[columns].to_numpy(float))
    return ["too few events" if text[0] == "nan" else "{} ({} to {})".format(*text) for text in texts]


def interval_text(estimate: np.ndarray, form: str) -> str:
    value, low, high = estimate
    if np.isnan(value):
        return "-"
    return f"{value:{form}}" if np.isnan(low) else f"{value:{form}} ({low:{form}} to {high:{form}})"


def percents(shares: Iterable[float]) -> list[str]:
    return ["-" if np.isnan(share) else f"{share:.0%}" for share in shares]


def p_texts(values: Iterable[float]) -> list[str]:
    return ["-" if np.isnan(p) else f"{p:.2g}" for p in values]

"""Result tables as short text cells, for the terminal and the page alike."""

from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from ..analyses.effects.terms import cut_term
from ..analyses.evaluation.grouping import Grouping
from ..model.card import Card, Item
from ..model.findings import CONDITIONAL, CORRECTED, HELD_OUT, SUBDISTRIBUTION
from .names import Names, figure, number

_RARE_FLAG = 0.02  # the standard deviation of a 0/1 column with one row in 2,500
MODEL_NAMES = {"risk": "risk score", "points": "points model", "card": "score card"}
_METRICS = {  # by column: its heading, and the columns of its interval
    "harrell_c": ("Harrell's C", "harrell"),
    "uno_c": ("Uno's C", "uno"),
    "integrated_brier": ("integrated Brier", "brier"),
    "calibration_slope": ("calibration slope", "slope"),
}


def is_category(table: pd.DataFrame) -> pd.Series:
    """Whether each row's feature is an indicator such as ``stage=III``, whose cut-point means nothing."""
    return (table["cut_point"] == 0) & table["feature"].astype(str).str.contains("=", regex=False)


def is_corrected(table: pd.DataFrame) -> bool:
    """A model saved by the first release has no corrected ratios, shapes or stand-ins."""
    return CORRECTED[0] in table


def was_chosen(table: pd.DataFrame) -> bool:
    """Whether the ratios allow for a choice. A lone feature with a fixed cut offered none."""
    return is_corrected(table) and not table[CORRECTED[0]].equals(table[CONDITIONAL[0]])


def is_time_varying(table: pd.DataFrame) -> pd.Series:
    """Whether each cut-point was found by its change over follow-up."""
    return table["time_varying"].astype(bool) if "time_varying" in table else pd.Series(False, table.index)


def reported(table: pd.DataFrame) -> list[str]:
    """The columns of the ratio to report."""
    return CORRECTED if is_corrected(table) else CONDITIONAL


def is_independent(table: pd.DataFrame) -> pd.Series:
    """A model saved by one of the first two releases was not put to that test."""
    return table["independent"].astype(bool) if "independent" in table else pd.Series(True, table.index)


def position_intervals(table: pd.DataFrame) -> np.ndarray:
    """``(m, 2)`` intervals for the thresholds; NaN where there is none, as for a category or a gradual effect."""
    has_none = table["shape"].isin(["category", "gradual"]) if is_corrected(table) else is_category(table)
    return np.where(np.c_[has_none], np.nan, table[["position_low", "position_high"]].to_numpy(float))


def cut_points(table: pd.DataFrame, names: Names) -> pd.DataFrame:
    cells = {"cut-point": names.cuts(table)}
    if any(texts := spans(table, position_intervals(table), names)):
        cells["position (95%)"] = np.where(table["position_low"].isna(), "fixed", texts).tolist()
    cells |= _groups(table)
    if is_corrected(table):
        cells |= (
            _corrected(table, names) if was_chosen(table) else {f"{names.ratio} (95%)": ratio_texts(table, CONDITIONAL)}
        )
        cells["shape"] = list(table["shape"])
        if not is_independent(table).all():
            cells["independent"] = ["yes" if own else "no" for own in is_independent(table)]
    else:
        cells[f"uncorrected {names.ratio} (95%)"] = ratio_texts(table, CONDITIONAL)
    return pd.DataFrame(cells | {"frequency": percents(table["frequency"])})


def single_cuts(table: pd.DataFrame, names: Names) -> pd.DataFrame:
    """Of ``screen(X, y, "cut")``."""
    tests = {name: p_texts(table[name]) for name in ("p", "q")}
    if "across_cohorts" in table:
        tests |= {"cohorts": list(map(str, table["cohorts"])), "across them": list(table["across_cohorts"])}
    return pd.DataFrame({"cut-point": names.cuts(table), **_groups(table), **_corrected(table, names), **tests})


def plain_tests(table: pd.DataFrame, names: Names) -> pd.DataFrame:
    """Of cuts that these rows did not choose: on held-out rows, or fixed in advance."""
    is_empty = (table[["n_below", "n_above"]] == 0).any(axis=1)
    reasons = [is_empty, table["hazard_ratio"].isna()]
    ratios = np.select(reasons, ["a group is empty", "untested: too few events"], ratio_texts(table, HELD_OUT)).tolist()
    tests = {f"adjusted {names.ratio} (95%)": ratios, "its p": p_texts(table["p"])}
    tests["log-rank p, unadjusted"] = p_texts(table["logrank_p"])
    if "verdict" in table:
        tests |= {"verdict": list(table["verdict"]), "p against the fit": p_texts(table["difference_p"])}
    cells = {"cut-point": names.cuts(table)}
    if "percentile" in table:
        cells["percentile"] = percents(table["percentile"] / 100)
        cells["in the new units"] = ["" if np.isnan(cut) else f"> {number(cut)}" for cut in table["new_cut_point"]]
    return pd.DataFrame(cells | _groups(table) | tests)


def subdistribution(table: pd.DataFrame, names: Names) -> pd.DataFrame:
    """Of the fit's cut-points, or of their tests on held-out rows."""
    is_held_out = "gray_p" in table
    cells = {
        "cut-point": names.cuts(table),
        "cause-specific ratio (95%)": ratio_texts(table, HELD_OUT if is_held_out else CONDITIONAL),
        "subdistribution ratio (95%)": ratio_texts(table, SUBDISTRIBUTION),
    }
    return pd.DataFrame(cells | ({"Gray's p, unadjusted": p_texts(table["gray_p"])} if is_held_out else {}))


def auc(table: pd.DataFrame, names: Names) -> pd.DataFrame:
    cells = {"model": [MODEL_NAMES[model] for model in table["model"].unique()]}
    for time, own in table.drop_duplicates(["model", "time"]).groupby("time"):
        cells[f"at {names.when(time)}"] = [interval_text(row, ".3f") for row in own[["auc", "low", "high"]].to_numpy()]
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


def restricted_means(table: pd.DataFrame, names: Names) -> pd.DataFrame:
    """Of one time."""
    time = table["time"].max()
    means = table[["restricted_mean", "low", "high"]].to_numpy(float) / names.per
    texts = [interval_text(row, time_form(time / names.per)) for row in means]
    return pd.DataFrame({"group": table["group"], f"restricted mean to {names.when(time)} (95%)": texts})


def time_form(longest: float) -> str:
    """The format that gives such a time three digits."""
    return f".{max(0, 2 - int(np.floor(np.log10(longest))))}f" if longest > 0 else ".0f"


def candidates(table: pd.DataFrame, names: Names) -> pd.DataFrame:
    risks = ["higher" if side == "above" else "lower" for side in table["riskier"]]
    return pd.DataFrame({"candidate": names.cuts(table), "risk": risks, "frequency": percents(table["frequency"])})


def unit_for(spread: float) -> float:
    """A power of ten near a column's standard deviation, since a ratio per unit could round to 1."""
    return 10.0 ** int(np.log10(spread)) if spread >= 10 or spread < _RARE_FLAG else 1.0


def covariates(table: pd.DataFrame, spreads: Sequence[float], names: Names) -> pd.DataFrame:
    steps = list(map(unit_for, spreads))
    per_step = table[CONDITIONAL].pow(steps, axis=0)
    cells = {
        "covariate": list(map(names.feature, table["covariate"])),
        "per": [number(step) for step in steps],
        f"{names.ratio} (95%)": ratio_texts(per_step, CONDITIONAL),
    }
    if table["nonlinear_p"].notna().any():
        cells["p of a curve against a line"] = p_texts(table["nonlinear_p"])
    return pd.DataFrame(cells)


def hazards(table: pd.DataFrame, names: Names) -> pd.DataFrame:
    tests = {"p": p_texts(table["p"]), "p, adjusted for the number of terms": p_texts(table["adjusted_p"])}
    return pd.DataFrame({"term": names.cuts(table), **tests})


def periods(table: pd.DataFrame, names: Names) -> pd.DataFrame:
    """A row for each cut, and a column for each period."""
    first = table[table["start"] == table["start"].min()]
    cells = {"cut-point": names.cuts(first)}
    for (start, end), own in table.groupby(["start", "end"]):
        cells[names.span(start, end)] = ratio_texts(own, HELD_OUT)
    return pd.DataFrame(cells | {"p of a change": p_texts(first["change_p"])})


def imputed(table: pd.DataFrame, names: Names) -> pd.DataFrame:
    """A row for each cut, and a column for each way to treat the missing values."""
    cells = {}
    for analysis, own in table.groupby("analysis", sort=False):
        cells["cut-point"] = names.cuts(own)
        cells[f"{analysis} ({own['events'].iloc[0]:,}/{own['n'].iloc[0]:,})"] = ratio_texts(own, HELD_OUT)
    return pd.DataFrame(cells | {"variance due to the gaps": percents(own["missing_information"])})


def model_terms(table: pd.DataFrame, cuts: pd.DataFrame, names: Names) -> pd.DataFrame:
    labels = dict(
        zip(map(cut_term, cuts["feature"], cuts["cut_point"], is_category(cuts)), names.cuts(cuts), strict=True)
    )
    terms = [labels.get(term) or _term_label(term, names) for term in table["term"]]
    cells = {"term": terms, "coefficient": [number(own, 4) for own in table["coefficient"]]}
    cells["standard error"] = [number(own, 3) for own in table["error"]]
    return pd.DataFrame(cells | {f"{names.ratio} (95%)": ratio_texts(table, HELD_OUT)})


def _term_label(term: str, names: Names) -> str:
    """One that is not a cut starts with its column's name."""
    column, comma, rest = term.rpartition(", ")
    return f"{names.feature(column)}, {rest}" if comma and column in names.encoding.names else names.feature(term)


def observed(grouping: Grouping, time: float, names: Names) -> pd.DataFrame:
    """Each group's survival at a time, or its cumulative incidence if an event competes."""
    texts = []
    for curve in grouping.curves.values():
        band = curve.at(np.array([time])) if len(curve.rows.time) else None
        chances = np.full(3, np.nan) if band is None else np.r_[band.value, band.low, band.high]
        texts.append(interval_text(chances if names.competes else 1 - chances[[0, 2, 1]], ".0%"))
    heading = f"{'incidence' if names.competes else 'survival'} at {names.when(time)} (95%)"
    return pd.DataFrame({"group": list(grouping.curves), heading: texts})


def metrics(table: pd.DataFrame) -> pd.DataFrame:
    cells = {"model": [MODEL_NAMES[model] for model in table["model"]]}
    for column, (name, stem) in _METRICS.items():
        form = ".2f" if stem == "slope" else ".3f"
        values = table.reindex(columns=[column, f"{stem}_low", f"{stem}_high"]).to_numpy(float)
        cells[f"{name} (95%)" if f"{stem}_low" in table else name] = [interval_text(row, form) for row in values]
    return pd.DataFrame(cells)


def card(card: Card, names: Names) -> list[pd.DataFrame]:
    """A small table for each column."""
    blocks = []
    for item in card.items:
        groups = card_groups(card, item, names)
        groups[item.groups(np.array([np.nan]))[0]] += " *"
        blocks.append(pd.DataFrame(zip(groups, item.points, strict=True), columns=[names.column(item.name), "points"]))
    return blocks


def card_groups(card: Card, item: Item, names: Names) -> list[str]:
    return list(card.encoding.levels.get(item.name) or names.groups(item.name, item.cuts))


def medians(table: pd.DataFrame, names: Names) -> pd.DataFrame:
    times = table[["median", "median_low", "median_high"]].to_numpy(float)
    has_interval = ~np.isnan(times[:, :2]).any(1)  # a curve that falls straight to 0 has a median, and no limits
    form = time_form(np.nanmax(times[:, 0], initial=0) / names.per)
    cells = (["not reached" if np.isnan(time) else f"{time / names.per:{form}}" for time in row] for row in times)
    texts = ["{} ({} to {})".format(*row) if has else row[0] for row, has in zip(cells, has_interval, strict=True)]
    counts = [f"{events}/{n}" for events, n in table[["events", "n"]].to_numpy()]
    heading = names.with_unit("median time") + " (95%)"
    return pd.DataFrame({"group": table["group"].to_numpy(), "events/n": counts, heading: texts})


def risk_groups(table: pd.DataFrame, names: Names) -> pd.DataFrame:
    table = table.drop_duplicates("risk_group")
    cells = medians(table.assign(group=table["risk_group"]), names)
    cells.insert(1, "points", [f"{low} to {high}" for low, high in table[["points_from", "points_to"]].to_numpy()])
    return cells


def chances(table: pd.DataFrame, names: Names) -> pd.DataFrame:
    """Each risk group's survival at each time; or its cumulative incidence, if an event competes."""
    values = table[["predicted", "observed", "low", "high"]].to_numpy(float)
    values = values if names.competes else 1 - values[:, [0, 1, 3, 2]]
    cells = {
        names.with_unit("time"): list(map(names.time, table["time"])),
        "group": table["risk_group"],
        f"predicted {'incidence' if names.competes else 'survival'}": percents(values[:, 0]),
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


def spans(table: pd.DataFrame, limits: np.ndarray, names: Names) -> list[str]:
    """Of ``(m, 2)`` limits for the positions of some cuts. Each reaches its cut as that is shown."""
    shown = [
        names.labels.rounded.get(name, {}).get(cut, cut) for name, cut in table[["feature", "cut_point"]].to_numpy()
    ]
    return [
        span_text(*((cut, cut) if low == high else (low, max(high, cut))))
        for (low, high), cut in zip(limits, shown, strict=True)
    ]


def span_text(low: float, high: float) -> str:
    if np.isnan(low):
        return ""
    return f"{figure(low)} to {figure(high)}" if figure(low) != figure(high) else _narrow_span(low, high)


def _narrow_span(low: float, high: float) -> str:
    return f"{number(low)} only" if low == high else f"{number(low, 7)} to {number(high, 7)}"


def _corrected(table: pd.DataFrame, names: Names) -> dict[str, list[str]]:
    return {
        f"{names.ratio} (95%)*": ratio_texts(table, CORRECTED),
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


def p_text(p: float) -> str:
    """In a sentence."""
    return "p < 0.0001" if p < 1e-4 else f"p = {p:.2g}"

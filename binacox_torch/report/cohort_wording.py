"""What several cohorts say of a cut-point, in plain words and short tables."""

import numpy as np
import pandas as pd

from ..analyses.cohorts.across import HOLDS, RESTS, VARIES
from ..analyses.evaluation.agreement import LEVEL
from ..data.wording import counted, listed
from ..model.cohorts import POOLED, PREDICTION
from .names import Names
from .run import AcrossCohorts, Run
from .tables import MODEL_NAMES, interval_text, p_texts, percents, ratio_text, ratio_texts

ABOUT = (
    "The pooled ratio is the mean over cohorts, by random effects. I² is the share of their spread that is not chance, "
    "and p tests whether there is any. The last interval is for the true ratio in a new cohort."
)
_NONE = "No cohort can test it by itself."
_MEASURES = {"harrell_c": ("Harrell's C", ".3f"), "calibration_slope": ("calibration slope", ".2f")}


def rows_of(across: AcrossCohorts, k: int) -> pd.DataFrame:
    """Each cohort's row for the k-th cut-point."""
    count = len(across.by_cohort) // len(across.cut_points)
    return across.by_cohort.iloc[k * count : (k + 1) * count]


def verdict(across: AcrossCohorts, k: int) -> str:
    """One sentence on the k-th cut-point."""
    cut = across.cut_points.iloc[k]
    own = rows_of(across, k)
    tested = own.dropna(subset="hazard_ratio")
    untestable = len(own) - len(tested)
    cohorts = counted(len(tested), "cohort") + f" ({untestable} more cannot test it)" * bool(untestable)
    if len(tested) < 2:
        return f"It rests on one cohort, {tested['cohort'].item()!r}: no other can test it." if len(tested) else _NONE
    if cut["across_cohorts"] == HOLDS:
        return f"It holds across {cohorts}."
    if cut["across_cohorts"] == RESTS:
        return f"It rests on one of {cohorts}: without {cut['rests_on']!r}, it is not shown."
    if cut["across_cohorts"] == VARIES:
        new = f": a new one may have a ratio from {_span(cut[PREDICTION])}" if len(tested) > 2 else ""
        return f"It varies between {cohorts}{new}."
    return f"It is not shown to hold across {cohorts}."


def positions(table: pd.DataFrame) -> str:
    names = table["feature"][table["position_p"] < LEVEL].unique() if "position_p" in table else []
    if not len(names):
        return ""
    return (
        f"The position of the cut on {listed(names)} differs between cohorts: it follows each cohort's own "
        "percentiles, as it does when assays differ. Fit again with rescale=ranks."
    )


def ratios(across: AcrossCohorts, names: Names) -> pd.DataFrame:
    table = across.cut_points
    counts = [rows_of(across, k)["hazard_ratio"].count() for k in range(len(table))]
    pooled = np.where(table[POOLED[0]].isna(), "-", ratio_texts(table, POOLED)).tolist()
    cells = {
        "cut-point": names.cuts(table),
        "verdict": list(table["across_cohorts"]),
        "cohorts": list(map(str, counts)),
    }
    cells |= {
        f"pooled {names.ratio} (95%)": pooled,
        "I²": percents(table["i2"]),
        "p": p_texts(table["heterogeneity_p"]),
    }
    return pd.DataFrame(cells | {"in a new cohort (95%)": [_span(row) for _, row in table[PREDICTION].iterrows()]})


def _span(limits: pd.Series) -> str:
    return "-" if limits.isna().any() else " to ".join(map(ratio_text, limits))


def performance(by_cohort: pd.DataFrame) -> pd.DataFrame:
    """Of the first model in each cohort, from a validation or an evaluation."""
    own = by_cohort[by_cohort["model"] == by_cohort["model"].iloc[0]]
    names = [name if len(name) <= 40 else f"{name[:37]}..." for name in own["cohort"]]
    cells = {"cohort": names, "events/n": [f"{events}/{n}" for events, n in own[["events", "n"]].to_numpy()]}
    for (measure, (title, form)), stem in zip(_MEASURES.items(), ("harrell", "slope"), strict=True):
        values = own[[measure, f"{stem}_low", f"{stem}_high"]].to_numpy(float)
        cells[f"{title} (95%)"] = [interval_text(row, form) for row in values]
    if "confirmed" in own:
        counts = own[["confirmed", "contradicted", "cut_points"]].to_numpy()
        cells["cut-points confirmed, contradicted"] = ["{}, {} of {}".format(*row) for row in counts]
    return pd.DataFrame(cells)


def pooled_performance(table: pd.DataFrame) -> pd.DataFrame:
    rows = []
    for row in table.sort_values("measure", ascending=False, kind="stable").itertuples():
        title, form = _MEASURES[row.measure]
        new = "-" if np.isnan(row.prediction_low) else f"{row.prediction_low:{form}} to {row.prediction_high:{form}}"
        pooled = interval_text(np.array([row.pooled, row.low, row.high]), form)
        rows.append((title, MODEL_NAMES[row.model], pooled, *percents([row.i2]), new))
    return pd.DataFrame(rows, columns=["measure", "model", "pooled (95%)", "I²", "in a new cohort (95%)"])


def among_random(splits: pd.DataFrame) -> pd.DataFrame:
    """Means over the cohorts in which a model has any column, weighted by their events."""
    rows = []
    for model, own in splits.dropna(subset="beats_random").groupby("model", sort=False):
        columns = ["signature_size", "harrell_c", "random_c", "beats_random"]
        size, c_index, random, share = np.average(own[columns].to_numpy(float), 0, own["events"])
        rows.append((MODEL_NAMES[model], f"{size:.0f}", f"{c_index:.3f}", f"{random:.3f}", f"{share:.0%}"))
    return pd.DataFrame(rows, columns=["model", "columns", "its C", "their median C", "share that it beats"])


def held(tests: pd.DataFrame) -> pd.DataFrame:
    """For each feature, how its cut-points fared in the cohorts that were left out of the fits that found them."""
    rows = []
    for name, own in tests.groupby("feature", sort=False):
        verdicts = own["verdict"].value_counts()
        fates = ", ".join(f"{count} {verdict}" for verdict, count in verdicts.items())
        rows.append((name, own["cohort"].nunique(), fates))
    table = pd.DataFrame(rows, columns=["feature", "fits that cut it", "its cut-points in the cohort left out"])
    return table.sort_values("fits that cut it", ascending=False, kind="stable").astype(str)


def methods(run: Run) -> str:
    text = (
        "Each cohort had its own baseline hazard. The reported model was refitted in each, under a normal prior with "
        "standard deviation 0.5 around the common coefficients, and each cut-point's own prior was then removed by one "
        "Newton step. The log ratios were pooled by restricted maximum likelihood, with Hartung and Knapp's interval "
        "or the common-effect one if that was wider, and compared by Cochran's Q."
    )
    if run.train is None:
        return text
    text += " The pooled ratio and its limits were moved as far as the correction for the search moved the common ones."
    if run.fit.cohorts is not None and run.fit.cohorts.rescale:
        return f"{text} Rescaled columns were ranked within each cohort, and given the largest cohort's quantiles."
    return (
        f"{text} A cut's position was said to differ if a step at one percentile of each cohort added to it, by a "
        "maximally selected score test with Holm's correction."
    )

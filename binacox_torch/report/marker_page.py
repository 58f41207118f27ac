"""What is said and drawn of one marker."""

from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from ..analyses.evaluation.grouping import Grouping
from ..core.bounds import as_stored, as_written
from ..data.outcome import as_outcome
from ..data.wording import counted, listed
from ..estimator.one_marker import MarkerFit
from ..model.findings import CORRECTED, HELD_OUT
from . import cohort_wording, effect_wording, feature_plots, tables
from .axes import BLUE, GREY, ORANGE, legend_above, plain_text
from .cohort_plots import draw_cohorts, forest_size
from .curves import draw_curves
from .figures import PANEL, figures_in
from .html import bullets, document, folded, note, paragraph, side_by_side, table, warnings
from .run import Run


def headline(marker: MarkerFit, run: Run) -> str:
    first = marker.scans[0]
    summary = run.fit.summary
    rows = f"{counted(summary.n, 'row')} with {counted(summary.events, 'event')}"
    test = f"{tables.p_text(first.p)}, allowing for the {counted(len(first.candidates), 'cut')} tried"
    best = run.names.sides(marker.name, first.best)[1]
    if first.p > run.model.alpha:
        return f"No cut of {run.names.column(marker.name)} is shown to matter in {rows}. The best is {best} ({test})."
    verdict = "" if marker.comparison is None else f" In new rows, the search {_verdict(marker, run)} your cut."
    return f"The best cut is {best}, in {rows} ({test}).{verdict}"


def _verdict(marker: MarkerFit, run: Run) -> str:
    """Folds share rows, so the cuts of a marker with no effect would win too often."""
    assert marker.comparison is not None
    low, high = marker.comparison[["gain_low", "gain_high"]].to_numpy(float)[0]
    if low > 0 and marker.scans[0].p <= run.model.alpha:
        return "beats"
    return "does worse than" if high < 0 else "is not shown to beat"


def findings(marker: MarkerFit, run: Run) -> list[str]:
    """Each cut's ratio, the shape, and how the user's own cut compares."""
    names = run.names
    found = marker.table
    adjusted = f", adjusted for {listed(map(names.column, run.model.covariates))}" if run.model.covariates else ""
    spans = tables.spans(found, found[["position_low", "position_high"]].to_numpy(float), names)
    texts = []
    for k, row in found.iterrows():
        ratio = tables.interval_text(row[CORRECTED].to_numpy(float), ".2f")
        text = f"{names.comparisons(found)[k]}: {names.ratio} {ratio}, corrected "
        text += f"for the search{adjusted}. Uncorrected, it is {row['hazard_ratio']:.2f}."
        if row["position_low"] < row["position_high"]:
            text += f" Cuts from {spans[k]} fit about as well."
        texts.append(text if run.across_cohorts is None else f"{text} {cohort_wording.verdict(run.across_cohorts, k)}")
    for scan in marker.scans[1:]:
        verb = "adds" if scan.p <= run.model.alpha else "is not shown to add"
        texts.append(
            f"The second cut, {names.sides(marker.name, scan.best)[1]}, {verb} to the first ({tables.p_text(scan.p)})."
        )
    if marker.scans[0].p <= run.model.alpha:
        is_summary = not found["shape"].isin(["threshold", "category"]).any()
        texts.append(effect_wording.description(run.model, marker.name) + " So claim no threshold." * is_summary)
        texts += [effect_wording.change(run, marker.name, cut) for cut in found["cut_point"]]
    return [text for text in texts + _beside_known(marker, run) if text]


def _beside_known(marker: MarkerFit, run: Run) -> list[str]:
    if marker.known is None or marker.comparison is None:
        return []
    labels = run.names.cuts(marker.known)
    texts = [
        f"Your cut, {label}, has a ratio of {tables.interval_text(row[HELD_OUT].to_numpy(float), '.2f')}"
        + f", {tables.p_text(row['p'])}" * bool(row["p"] >= 0)
        + ". It was fixed in advance, so nothing is corrected."
        for label, (_, row) in zip(labels, marker.known.iterrows(), strict=True)
    ]
    found_c, known_c, *gain = marker.comparison.to_numpy(float)[0]
    difference = tables.interval_text(np.array(gain), ".3f")
    texts.append(
        f"In rows that played no part in the search, its groups have a Harrell's C of {found_c:.3f}, and yours "
        f"{known_c:.3f}: a difference of {difference}."
    )
    return texts


def statistics(marker: MarkerFit) -> pd.DataFrame:
    scans = [
        {"cut": k, "cut_point": own.candidates, "statistic": own.statistics} for k, own in enumerate(marker.scans, 1)
    ]
    return pd.concat(map(pd.DataFrame, scans), ignore_index=True)


def write_marker_report(marker: MarkerFit, run: Run, folder: Path) -> None:
    model = run.model
    name = marker.name
    X, y = run.judged
    grouping = feature_plots.groups_of(model, name, X, as_outcome(y))
    with figures_in(folder / "figures") as figures:
        survival = partial(feature_plots.draw_groups, model, name, grouping, None)
        pictures = [
            figures.image("survival", "Survival by group", survival, PANEL),
            figures.image("statistic", "The statistic at each cut", partial(_draw_scans, marker, run), PANEL),
            figures.image("curve", "The curve", partial(feature_plots.plot_steps, model, name, X), (PANEL[0], 2.0)),
            figures.image(
                "periods", "Over follow-up", partial(feature_plots.plot_periods, model, name), (PANEL[0], 2.0)
            ),
        ]
        if marker.known is not None:
            cuts = marker.known["cut_point"].tolist()
            values = as_stored(run.fit.inputs.encoding.column(X, name))
            groups = np.array(cuts, values.dtype).searchsorted(values)
            yours = Grouping.of("your cut", run.names.groups(name, cuts), groups, as_outcome(y))
            ratios = [tables.interval_text(row, ".2f") for row in marker.known[HELD_OUT].to_numpy(float)]
            plot = partial(draw_curves, yours, run.names, ratios)
            picture = figures.image("survival_known", "Survival by your cut", plot, PANEL)
            pictures.append(side_by_side(picture, table(tables.medians(yours.medians(), run.names))))
        if (across := run.across_cohorts) is not None:
            for k in range(len(marker.scans)):
                plot = partial(draw_cohorts, across, k, run.names)
                pictures.append(figures.image(f"cohorts_{k + 1}", "In each cohort", plot, forest_size(across)))
    body = paragraph(headline(marker, run), "lead") + bullets(findings(marker, run)) + warnings(run.warnings)
    body += side_by_side(*pictures[:4]) + table(tables.medians(grouping.medians(), run.names))
    body += note("The survival curves are unadjusted. These rows chose the cut, so the curves lie too far apart.")
    body += "".join(pictures[4:])
    body += folded("The cohort", table(run.characteristics(run.names)))
    body += folded("What was done to the data", bullets(run.notes)) + folded(
        "Methods", paragraph(_methods(marker, run))
    )
    (folder / "report.html").write_text(document(f"{run.names.column(name)}: {run.source}", body), "utf-8")


def _draw_scans(marker: MarkerFit, run: Run, *, ax: Axes) -> None:
    for scan, colour, label in zip(marker.scans, (BLUE, ORANGE), ("each cut", "a second cut"), strict=False):
        ax.plot(scan.candidates, scan.statistics, ".-", color=colour, linewidth=1, markersize=2, label=label)
        ax.plot(scan.best, scan.statistics.max(), "o", color=colour)
    needed = marker.scans[0].critical_value(run.model.alpha)
    ax.axhline(needed, color=GREY, linestyle="--", linewidth=1, label=f"needed for p < {run.model.alpha:g}")
    for k, cut in enumerate([] if marker.known is None else marker.known["cut_point"]):
        ax.axvline(as_written(cut)[0], color="black", linestyle=":", linewidth=1, label=None if k else "your cut")
    ax.set(
        xlabel=f"cut-point of {plain_text(run.names.column(marker.name))}", ylabel="likelihood ratio statistic", ylim=0
    )
    legend_above(ax, columns=2)


def _methods(marker: MarkerFit, run: Run) -> str:
    model = run.model
    size = f"{model.min_group:.0%} of the rows" if model.min_group < 1 else f"{model.min_group:g} rows"
    text = (
        f"Each of {len(marker.scans[0].candidates)} values that left {size} in each group was tested in a Cox "
        f"model, with {model.ties.capitalize()}'s rule for ties. The p of the largest likelihood ratio allows for "
        "that search, by Siegmund's approximation, and the hazard ratio was corrected for it by empirical Bayes."
    )
    text += " The second cut was sought and tested in the same way, beside the first." * (len(marker.scans) > 1)
    text += " Each cohort had its own baseline hazard." * (run.across_cohorts is not None)
    text += (
        " The search was compared with the given cut by 3 repeats of 10-fold cross-validation, in which each fold's "
        "groups came from the other rows; the difference in Harrell's C has a paired interval."
    ) * (marker.comparison is not None)
    curves = effect_wording.methods(run)[:2]
    return " ".join([text, *curves, f"Software: binacox_torch {run.fit.versions['binacox_torch']}."])

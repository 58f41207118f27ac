"""The part of the report that folds away: whole tables, diagnostics and the methods."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from ..analyses.evaluation.curves import Incidence
from ..analyses.evaluation.grouping import Grouping
from ..data.outcome import as_outcome
from ..data.wording import counted
from ..model.findings import SUBDISTRIBUTION
from . import cohort_wording, effect_wording, plots, tables, wording
from .figures import PANEL, Figures
from .flow import draw_flow, flow_size
from .html import bullets, folded, heading, note, paragraph, side_by_side, table
from .methods import methods
from .run import Run


def details(run: Run, figures: Figures) -> str:
    parts = {"The cohort": _cohort(run, figures)}
    if not run.card_only:
        parts |= {"All cut-points, as tables": _cut_points(run), "Across cohorts": _across_cohorts(run)}
        parts |= {"Over follow-up": _over_time(run), "The reported model": _model(run)}
    if run.validation is not None and run.validation.auc is not None:
        about = note("The chance that a row with the event by that time outscores one without it, with 95% limits.")
        parts["Time-dependent AUC"] = table(tables.auc(run.validation.auc, run.names)) + about
    if run.train is not None:
        parts |= {"Points table": _points(run), "Stability": _stability(run, figures)}
        parts["Strength of the penalty"] = _strength(run, figures)
    parts |= {"What was done to the data": bullets(run.notes), "Methods": "".join(map(paragraph, methods(run)))}
    return "".join(folded(title, html) for title, html in parts.items())


def _cohort(run: Run, figures: Figures) -> str:
    parts = [
        f"{name}:\n{counted(len(y), 'row')}, {counted(int(y['event'].sum()), 'event')}"
        for name, (_, y) in run.parts.items()
    ]
    html = ""
    if run.flow:
        html = figures.image("flow", "Flow of rows", partial(draw_flow, run.flow, parts), flow_size(run.flow, parts))
    cells = run.characteristics(run.names)
    html += table(cells.set_axis([name.rpartition(", ")[2] for name in cells], axis=1))
    return html + note(wording.about_characteristics(run)) + table(_outcomes(run))


def _outcomes(run: Run) -> pd.DataFrame:
    """What was observed in each part, at each of the times; and so for any competing event."""
    curves = {}
    for name, (_, y) in run.parts.items():
        outcome = as_outcome(y)
        curves[name] = Incidence(outcome)
        if outcome.competing is not None:
            curves[f"{name}: competing event"] = Incidence(
                replace(outcome, event=outcome.competing, competing=outcome.event)
            )
    parts = [tables.observed(Grouping("", outcome, curves), time, run.names).set_index("group") for time in run.times]
    return pd.concat(parts, axis=1).reset_index(names="rows")


def _cut_points(run: Run) -> str:
    model = run.model
    names = run.names
    latest = found = model.cut_point_table_
    html = ""
    if len(found):
        html += heading("On the training rows") * bool(run.test) + table(tables.cut_points(found, names))
        html += note(f"{' '.join(wording.about_cut_points(found))} The fit's cut_points.csv has exact values.")
        if run.validation is not None:
            latest = run.validation.cut_points
            html += heading("On the held-out rows") + table(tables.plain_tests(latest, names))
    if SUBDISTRIBUTION[0] in latest and latest[SUBDISTRIBUTION[0]].notna().any():
        rows = "They come from the held-out rows." if run.test else "Neither is corrected for the search."
        html += heading("Cumulative incidence") + table(tables.subdistribution(latest, names))
        html += note(f"{wording.SUBDISTRIBUTION} {rows}")
    if model.fixed_cuts_ is not None:
        html += heading(wording.of_training(run, "Cuts fixed in advance"))
        html += table(tables.plain_tests(model.fixed_cuts_, names)) + note(wording.FIXED)
    return html


def _across_cohorts(run: Run) -> str:
    across = run.across_cohorts
    if across is None or across.cut_points.empty:
        return ""
    corrected = " It is corrected for the search, and each cohort's own ratio is not." * bool(run.train)
    return table(cohort_wording.ratios(across, run.names)) + note(
        cohort_wording.ABOUT.replace(" I²", f"{corrected} I²")
    )


def _over_time(run: Run) -> str:
    html = ""
    if run.periods is not None and len(run.periods):
        html = table(tables.periods(run.periods, run.names)) + note(effect_wording.ABOUT_PERIODS)
    if run.hazards is not None and len(run.hazards):
        html += heading("Tests of proportional hazards") + table(tables.hazards(run.hazards, run.names))
        html += note(
            "Each takes the other terms to be constant, so a cut-point can fail because its neighbour changes."
        )
    return html


def _model(run: Run) -> str:
    model = run.model
    html = ""
    if model.model_table_ is not None and len(model.model_table_):
        html = table(tables.model_terms(model.model_table_, model.cut_point_table_, run.names)) + note(
            "Every term of the Cox model behind the uncorrected ratios, on the training rows. The fit's "
            "tables/model_terms.csv has each row's values of them, from which R's coxph gives this table. "
            "Any terms that few rows carry are steadied by a weak prior, and are an offset there."
            + " It leaves out the networks, which the cut-points' ratios allow for."
            * (run.fit.network is not None)
        )
    if len(model.covariate_table_) and run.train is not None:
        html += heading(wording.of_training(run, "Covariates, each as a straight line"))
        html += table(tables.covariates(model.covariate_table_, run.fit.inputs.scales, run.names))
        html += note("A category's levels are compared with the one that is not listed.")
    return html


def _points(run: Run) -> str:
    cells = run.fit.points.table(run.fit.inputs, digits=5)
    if len(cells) == 0:
        return ""
    for name, cuts in run.model.cut_points_.items():
        cells.loc[cells["feature"] == name, "group"] = run.names.groups(name, cuts.tolist())
    shown = [
        run.names.column(name) if name in run.model.cut_points_ else run.names.feature(name)
        for name in cells["feature"]
    ]
    factor = np.exp(run.model.log_risk_per_point_)
    text = f"The cut-points, to add up by hand. Each point multiplies the hazard by {factor:.3g}."
    return paragraph(text) + table(cells.assign(feature=shown, points=[f"{points:g}" for points in cells["points"]]))


def _stability(run: Run, figures: Figures) -> str:
    model = run.model
    if not model.n_resamples:
        return ""
    rows = min(plots.MOST_ROWS, len(model.cut_point_table_) + min(10, len(model.candidates_)))
    html = paragraph(
        f"The selection was repeated on {model.n_resamples} subsamples. They overlap, so even noise can recur."
    )
    html += figures.image("stability", "Stability", partial(plots.plot_stability, model), (5.0, 0.2 + 0.22 * rows))
    if len(model.candidates_):
        html += heading("Weaker candidates") + note("Not confirmed: leads for another cohort, not findings.")
        html += table(tables.candidates(model.candidates_, run.names))
    return html


def _strength(run: Run, figures: Figures) -> str:
    if run.model.cv_results_ is None:
        return ""
    curve = figures.image("cv", "Cross-validation", partial(plots.plot_cv, run.model), PANEL)
    return side_by_side(curve, figures.image("path", "Path", partial(plots.plot_path, run.model), (3.0, PANEL[1])))

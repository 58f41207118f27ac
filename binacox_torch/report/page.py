"""report.html: the answer on one screen, then a panel for each finding, and the rest folded away."""

from functools import partial
from pathlib import Path

import numpy as np

from ..analyses.evaluation.grouping import NO_FAIR_GROUPS, Grouping
from ..data.outcome import as_outcome
from . import cohort_wording, effect_wording, feature_plots, plots, prediction_plots, tables, wording
from .benefit_page import BenefitPage
from .cohort_plots import draw_cohorts, forest_size
from .curves import draw_curves
from .details import details
from .figures import PANEL, Figures, figures_in, file_stem
from .html import bullets, document, folded, heading, note, paragraph, section, side_by_side, table, warnings
from .run import Run

_OPEN_PANELS = 8  # the others fold away
_SMALL = (3.6, 1.2)  # inches, of the ratios over follow-up


def write_report(run: Run, folder: Path) -> None:
    with figures_in(folder / "figures") as figures:
        body = _answer(run, figures)
        if run.is_trial:
            trial = BenefitPage(run, figures)
            first = (
                trial.lead() + section("The treatment", trial.treatment()) + section("Who benefits", trial.subgroups())
            )
            body = first + section("Prognosis, in both arms together", body)
        body += section("Each finding", "" if run.card_only else _panels(run, figures))
        body += section("Missing values", _imputed(run))
        body += section("Prediction", _performance(run, figures) + _card(run, figures))
        body += section("Details", details(run, figures))
    title = f"{'Survival cut-points' if run.train else 'Validation'}: {run.source}"
    (folder / "report.html").write_text(document(title, body), "utf-8")


def _answer(run: Run, figures: Figures) -> str:
    """What was found, in a sentence and a figure, and how far to trust it."""
    found = run.model.cut_point_table_
    html = paragraph(wording.headline(run), "lead")
    if len(found) and not run.card_only:
        forest = partial(plots.plot_forest, run.model, held_out=run.validation and run.validation.cut_points)
        html += figures.image("forest", "Hazard ratios", forest, (2.6, 0.1 + 0.24 * min(len(found), plots.MOST_ROWS)))
        text = "Each ratio is adjusted for the other cut-points and any covariates. It is an association, not a cause."
        text += " The correction allows for these rows having chosen the cut-points." * (
            tables.was_chosen(found) and not run.test
        )
        text += " Report the pooled ratio, which lets the cohorts differ." * (
            run.model.cohort_table_ is not None and not run.test
        )
        text += f" {wording.CAUSE_SPECIFIC}" * run.names.competes + f" {wording.VERDICTS}" * bool(run.test)
        html += note(text + f" These are the {plots.MOST_ROWS} clearest." * (len(found) > plots.MOST_ROWS))
    cautions = [] if run.card_only else wording.cautions(run) if run.train else wording.about_new_rows(run)
    if limits := [text for text in (*cautions, wording.prediction(run)) if text]:
        html += heading("How far to trust it") + bullets(limits)
    return html + warnings([] if run.is_trial else run.warnings)  # a trial has them further up


def _panels(run: Run, figures: Figures) -> str:
    """The clearest finding comes first."""
    order = np.argsort(-wording.strengths(run.model), kind="stable")
    features = run.model.cut_point_table_["feature"].iloc[order].unique()
    panels = [_panel(run, figures, name, file_stem(rank, name)) for rank, name in enumerate(features, 1)]
    if not panels:
        return ""
    about = wording.about_curves(run, "the rows that chose the cut-points, so they lie too far apart")
    html = note(
        f"{about} Smooth curves and ratios by period are adjusted, and not corrected for the search."
        " A wiggle that is small beside its band means nothing."
    )
    others = panels[_OPEN_PANELS:]
    return html + "".join(panels[:_OPEN_PANELS]) + folded(f"{len(others)} more", "".join(others))


def _panel(run: Run, figures: Figures, feature: str, stem: str) -> str:
    model = run.model
    names = run.names
    found = model.cut_point_table_
    own = np.flatnonzero(found["feature"] == feature).tolist()
    title = names.feature(feature)
    sentences = [f"{wording.finding(run, k)} {effect_wording.change(run, feature, found['cut_point'][k])}" for k in own]
    if description := effect_wording.description(model, feature):
        sentences.append(wording.of_training(run, description))

    grouping = feature_plots.groups_of(model, feature, run.judged.X, as_outcome(run.judged.y))
    plot = partial(feature_plots.draw_groups, model, feature, grouping, run.validation and run.validation.cut_points)
    survival = figures.image(f"survival_{stem}", f"Curves by {title}", plot, PANEL)
    means = grouping.restricted_means(run.horizon)
    times = tables.medians(grouping.medians(), names)
    for more in tables.observed(grouping, run.horizon[0], names), tables.restricted_means(means, names):
        times = times.merge(more, "left", "group")
    latest = (found if run.validation is None else run.validation.cut_points)["hazard_ratio"][own]
    if len(means) == len(own) + 1 and (np.log(latest) * np.diff(means["restricted_mean"]) > 0).all():
        sentences.append("Unadjusted, the curves lie the other way round, so the groups differ in other risks too.")

    X, y = run.train or run.judged
    values = run.fit.inputs.encoding.column(X, feature)
    has_curve = len(np.unique(values[~np.isnan(values)])) > 2
    ratios = ""
    if run.train or has_curve:
        plot = partial(feature_plots.plot_steps, model, feature, X, y=None if run.train else y)
        ratios = figures.image(f"steps_{stem}", f"The curve of {title}", plot, (_SMALL[0], 1.6)) * has_curve
    if run.periods is not None:
        plot = partial(feature_plots.plot_periods, model, feature, validation=None if run.train else run.validation)
        ratios += figures.image(f"periods_{stem}", f"{title} over follow-up", plot, _SMALL)
    html = heading(title) + bullets(sentences) + side_by_side(ratios, survival) + table(times.fillna("-"))
    if (across := run.across_cohorts) is not None:
        for k in own:
            plot = partial(draw_cohorts, across, k, names)
            name = f"cohorts_{file_stem(k + 1, feature)}"
            html += figures.image(name, f"{title} in each cohort", plot, forest_size(across))
    return f'<div class="panel">{html}</div>\n'


def _imputed(run: Run) -> str:
    if run.train is None or run.model.imputation_table_ is None:
        return ""
    return table(tables.imputed(run.model.imputation_table_, run.names)) + note(effect_wording.ABOUT_IMPUTATION)


def _performance(run: Run, figures: Figures) -> str:
    validation = run.validation
    pictures = []
    if validation is not None and run.calibration is not None:
        html = paragraph(wording.about_held_out(run)) + table(tables.metrics(validation.metrics))
        html += note(wording.about_metrics(run.fit, validation.metrics["null_brier"][0]))
        html += paragraph(wording.in_the_large(run))
        if validation.cohort_metrics is not None and validation.pooled_metrics is not None:
            html += heading("In each cohort") + table(cohort_wording.performance(validation.cohort_metrics))
            html += table(cohort_wording.pooled_performance(validation.pooled_metrics))
        if validation.added_value is not None:
            html += heading("What the features add to the covariates") + table(
                tables.added_value(validation.added_value)
            )
        plot = partial(prediction_plots.draw_calibration, run.calibration, run.names)
        about = note("Each point is a group of rows with similar predictions. On the line, they are right.")
        pictures.append(heading("Calibration") + figures.image("calibration", "Calibration", plot, (3.2, 2.6)) + about)
    else:
        html = paragraph(
            "No rows were held out. For figures to publish, run binacox evaluate, or fit with holdout=0.3."
        )
    if run.decisions is not None:
        plot = partial(prediction_plots.draw_decisions, run.decisions, run.names)
        picture = figures.image("decision_curves", "Decision curves", plot, (3.6, 2.4))
        whose = "" if run.test else " Each row's chance comes from fits that left it out."
        pictures.append(heading("Decision curves") + picture + note(effect_wording.ABOUT_DECISIONS + whose))
    return html + side_by_side(*pictures)


def _card(run: Run, figures: Figures) -> str:
    card = run.fit.card
    names = run.names
    if card is None or not card.items:
        return ""
    html = heading("Score card") + paragraph(wording.about_card(run))
    html += side_by_side(*map(table, tables.card(card, names)), kind="card") + note("* The group of a missing value.")
    if run.train is not None:
        plot = partial(prediction_plots.plot_nomogram, run.model, run.times)
        picture = figures.image("nomogram", "Nomogram", plot, (6.4, 0.5 * (len(card.items) + 2 + len(run.times))))
        about = note(
            "Read each column's points on the top scale, add them, and read down from the total."
            + " Incidences are for a typical risk of the competing event." * names.competes
        )
        html += folded("The card as a nomogram", picture + about)
    html += heading("Risk groups")
    if run.risk_groups is None:
        return html + note(NO_FAIR_GROUPS)
    X, y = run.judged
    plot = partial(draw_curves, Grouping.by_card(run.fit, X, as_outcome(y)), names)
    picture = figures.image("risk_groups", "Curves by risk group", plot, PANEL)
    regrouped = "the training rows, in groups of the card's sizes that were made by out-of-sample scores"
    html += side_by_side(picture, table(tables.risk_groups(run.risk_groups, names))) + note(
        wording.about_curves(run, regrouped)
    )
    return html + folded(
        "Predicted and observed chances in each risk group", table(tables.chances(run.risk_groups, names))
    )

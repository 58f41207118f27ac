"""report.html: one page with its figures inside, and the same figures as files."""

from functools import partial
from pathlib import Path

import numpy as np

from ..analyses.evaluation.grouping import NO_FAIR_GROUPS, Grouping
from ..data.outcome import as_outcome
from ..data.wording import counted
from ..model.findings import SUBDISTRIBUTION
from . import cohort_wording, plots, tables, wording
from .axes import axes
from .benefit_page import BenefitPage
from .cohort_plots import draw_cohorts, forest_size
from .curves import draw_curves
from .figures import PANEL, Figures, figures_in, file_stem
from .flow import draw_flow, flow_size
from .html import bullets, document, folded, heading, note, paragraph, side_by_side, table
from .methods import methods
from .prediction_plots import draw_calibration
from .run import Run

_OPEN_FEATURES = 8  # the others fold away
_OPEN_FORESTS = 4


def write_report(run: Run, folder: Path) -> None:
    with figures_in(folder / "figures") as figures:
        page = _Page(run, figures)
        sections = {
            "Cut-points": page.cut_points,
            "Across cohorts": page.across_cohorts,
            "Held-out performance": page.performance,
            "Each feature": page.features,
            "Score card": page.card,
            "The cohort": page.cohort,
        }
        if run.card_only:
            del sections["Cut-points"], sections["Each feature"]
        lead = page.findings
        if run.is_trial:
            trial = BenefitPage(run, figures)
            lead = trial.lead
            first = {"The treatment": trial.treatment, "Who benefits": trial.subgroups}
            sections = first | {"Prognosis, in both arms together": page.findings} | sections
        if run.train is not None:
            sections |= {"Points table": page.points, "Stability": page.stability}
            sections |= {"Strength of the penalty": page.strength}
        sections |= {"What was done to the data": lambda: bullets(run.notes), "Methods": page.methods}
        body = "".join(f"<h2>{title}</h2>\n{html}\n" for title, write in sections.items() if (html := write()))
    title = f"{'Survival cut-points' if run.train else 'Validation'}: {run.source}"
    (folder / "report.html").write_text(document(title, lead() + body), "utf-8")


class _Page:
    def __init__(self, run: Run, figures: Figures) -> None:
        self.run = run
        self.model = run.model
        self.figures = figures
        self.ratio = tables.ratio_name(run.fit)

    def findings(self) -> str:
        run = self.run
        model = self.model
        cautions = [] if run.card_only else wording.cautions(run)
        cautions += [] if run.is_trial else run.warnings  # a trial has them further up
        html = paragraph(wording.headline(run), "lead") + ("" if run.card_only else bullets(wording.findings(run)))
        html += paragraph(wording.prediction(run))
        if model.cut_points_ and not run.card_only:
            text = (
                "Each ratio is adjusted for the other cut-points and the covariates. It is an association, not a "
                "cause, and a correlated feature might serve as well."
            )
            if tables.was_chosen(model.cut_point_table_):
                text += " Ratios from the rows that chose the cut-points are corrected for that choice."
            if run.fit.competing is not None:
                text += f" {wording.CAUSE_SPECIFIC}"
            html += note(text)
        return html + "".join(paragraph(text, "warning") for text in cautions)

    def cut_points(self) -> str:
        model = self.model
        run = self.run
        held_out = None if run.validation is None else run.validation.cut_points
        html = ""
        if count := len(model.cut_point_table_):
            html += heading("On the training rows") if run.test else ""
            html += table(tables.cut_points(model.cut_point_table_, self.ratio))
            about = " ".join(wording.about_cut_points(model.cut_point_table_))
            html += note(f"{about} The fit's cut_points.csv has exact values.")
            if held_out is not None:
                html += heading("On the held-out rows") + table(tables.plain_tests(held_out, self.ratio))
                html += note(wording.VERDICTS)
            html += self._subdistribution()
            forest = partial(plots.plot_forest, model, held_out=held_out)
            html += self.figures.image(
                "forest", "Hazard ratios", forest, (5.0, 0.3 + 0.34 * min(count, plots.MOST_ROWS))
            )
            if count > plots.MOST_ROWS:
                html += note(f"The plot shows the {plots.MOST_ROWS} clearest.")
        if model.fixed_cuts_ is not None:
            html += heading(wording.of_training(run, "Cuts fixed in advance"))
            html += table(tables.plain_tests(model.fixed_cuts_, self.ratio)) + note(wording.FIXED)
        if len(model.covariate_table_) and run.train is not None:
            html += heading(wording.of_training(run, "Covariates")) + table(
                tables.covariates(model.covariate_table_, run.fit.inputs.scales, self.ratio)
            )
            html += note("A category's levels are compared with the one that is not listed.")
        if run.hazards is not None and len(run.hazards):
            tests = note("A small adjusted p suggests that the effect changes over follow-up.")
            html += folded("Tests of proportional hazards", tests + table(tables.hazards(run.hazards)))
        return html

    def across_cohorts(self) -> str:
        across = self.run.across_cohorts
        if across is None or across.cut_points.empty:
            return ""
        html = table(cohort_wording.ratios(across, self.ratio)) + note(cohort_wording.ABOUT)
        html += note("* Corrected for the search. Each cohort's own ratio is not.") if self.run.train else ""
        forests = []
        for k in np.argsort(-wording.strengths(self.model), kind="stable")[: plots.MOST_ROWS]:
            name = across.cut_points["feature"][k]
            plot = partial(draw_cohorts, across, k, self.ratio)
            stem = f"cohorts_{file_stem(k + 1, name)}"
            forests.append(self.figures.image(stem, f"{name} in each cohort", plot, forest_size(across)))
        others = forests[_OPEN_FORESTS:]
        return (
            html + "".join(forests[:_OPEN_FORESTS]) + (folded(f"{len(others)} more", "".join(others)) if others else "")
        )

    def features(self) -> str:
        model = self.model
        run = self.run
        if not model.cut_points_:
            return ""
        names = model.cut_point_table_["feature"].iloc[np.argsort(-wording.strengths(model), kind="stable")].unique()
        blocks = []
        for k, name in enumerate(names, 1):
            stem = file_stem(k, name)
            grouping = run.groupings[name]
            medians = table(tables.medians(grouping.medians()))
            medians += table(tables.restricted_means(grouping.restricted_means(run.times.max(keepdims=True))))
            curves = self._curves(f"survival_{stem}", grouping)
            if run.train is None:
                blocks.append(heading(name) + curves + medians)
            else:
                plot = partial(plots.plot_steps, model, name, run.train.X)
                steps = self.figures.image(f"steps_{stem}", f"Steps of {name}", plot, (PANEL[0], 2.0))
                blocks.append(heading(name) + side_by_side(steps + medians, curves))
        html = note(wording.about_curves(run, "the rows that chose the cut-points, so they lie too far apart"))
        if run.train is None:
            return html + side_by_side(*blocks)
        html += "".join(blocks[:_OPEN_FEATURES])
        if others := blocks[_OPEN_FEATURES:]:
            html += folded(f"{len(others)} more", "".join(others))
        return html

    def card(self) -> str:
        run = self.run
        card = run.fit.card
        if card is None or not card.items:
            return ""
        X, y = run.judged
        html = paragraph(wording.about_card(run.fit)) + side_by_side(
            *map(table, tables.card(card.table())), kind="card"
        )
        html += note("* The group of a missing value.") + heading("Risk groups")
        if run.risk_groups is None:
            return html + note(NO_FAIR_GROUPS)
        regrouped = "the training rows, in groups of the card's sizes that were made by out-of-sample scores"
        html += note(wording.about_curves(run, regrouped))
        curves = self._curves("risk_groups", Grouping.by_card(run.fit, X, as_outcome(y)))
        chances = tables.chances(run.risk_groups, competes=run.fit.competing is not None)
        return html + curves + table(tables.risk_groups(run.risk_groups)) + table(chances)

    def performance(self) -> str:
        run = self.run
        if run.validation is not None and run.test is not None and run.calibration is not None:
            html = paragraph(wording.about_held_out(run)) + table(tables.metrics(run.validation.metrics))
            html += note(wording.about_metrics(run.fit))
            if run.validation.cohort_metrics is not None and run.validation.pooled_metrics is not None:
                html += heading("In each cohort") + table(cohort_wording.performance(run.validation.cohort_metrics))
                html += table(cohort_wording.pooled_performance(run.validation.pooled_metrics))
            if run.validation.auc is not None:
                html += heading("Time-dependent AUC (95%)") + table(tables.auc(run.validation.auc))
                html += note("The chance that a row with the event by that time outscores one without it.")
            if run.validation.added_value is not None:
                html += heading("What the features add to the covariates")
                html += table(tables.added_value(run.validation.added_value))
            html += heading("Calibration")
            table_of_groups = run.calibration
            html += self.figures.image(
                "calibration", "Calibration", lambda ax: draw_calibration(table_of_groups, axes(ax)), (3.2, 3.2)
            )
            return html + note("Each point is a group of rows with similar predictions. On the line, they are right.")
        c_index = run.fit.summary.cv_c_index
        html = ""
        if c_index is not None and not np.isnan(c_index):
            html = paragraph(
                f"Scoring each row by fits that left it out, the risk score has a Harrell's C of {c_index:.2f} "
                "(0.5 is a guess). This is optimistic, because the same rows tuned the score."
            )
        return html + paragraph(
            "No rows were held out. For figures to publish, run binacox evaluate, or fit with holdout=0.3."
        )

    def cohort(self) -> str:
        run = self.run
        parts = [
            f"{name}:\n{counted(len(y), 'row')}, {counted(int(y['event'].sum()), 'event')}"
            for name, (_, y) in run.parts.items()
        ]
        html = ""
        if run.flow:
            html = self.figures.image(
                "flow", "Flow of rows", partial(draw_flow, run.flow, parts), flow_size(run.flow, parts)
            )
        html += table(run.characteristics)
        return html + note(wording.about_characteristics(run))

    def points(self) -> str:
        cells = self.run.fit.points.table(self.run.fit.inputs, digits=5)
        if len(cells) == 0:
            return ""
        factor = np.exp(self.model.log_risk_per_point_)
        text = f"The confirmed cut-points, to add up by hand. Each point multiplies the hazard by {factor:.3g}."
        return paragraph(text) + table(cells.assign(points=[f"{points:g}" for points in cells["points"]]))

    def stability(self) -> str:
        model = self.model
        if not model.n_resamples:
            return ""
        rows = min(plots.MOST_ROWS, len(model.cut_point_table_) + min(10, len(model.candidates_)))
        html = paragraph(
            f"The selection was repeated on {model.n_resamples} subsamples. They overlap, so even noise can recur."
        )
        html += self.figures.image(
            "stability", "Stability", partial(plots.plot_stability, model), (5.0, 0.2 + 0.22 * rows)
        )
        if len(model.candidates_):
            html += heading("Weaker candidates") + note("Not confirmed: leads for another cohort, not findings.")
            html += table(tables.candidates(model.candidates_))
        return html

    def strength(self) -> str:
        if self.model.cv_results_ is None:
            return ""
        curve = self.figures.image("cv", "Cross-validation", partial(plots.plot_cv, self.model), PANEL)
        return side_by_side(
            curve, self.figures.image("path", "Path", partial(plots.plot_path, self.model), (3.0, PANEL[1]))
        )

    def methods(self) -> str:
        return "".join(map(paragraph, methods(self.run)))

    def _subdistribution(self) -> str:
        run = self.run
        found = self.model.cut_point_table_ if run.validation is None else run.validation.cut_points
        if SUBDISTRIBUTION[0] not in found or found[SUBDISTRIBUTION[0]].isna().all():
            return ""
        rows = "They come from the held-out rows." if run.test else "Neither is corrected for the search."
        html = heading("Cumulative incidence") + table(tables.subdistribution(found))
        return html + note(f"{wording.SUBDISTRIBUTION} {rows}")

    def _curves(self, name: str, grouping: Grouping) -> str:
        return self.figures.image(
            name, f"Curves by {grouping.title}", lambda ax: draw_curves(grouping, axes(ax)), PANEL
        )

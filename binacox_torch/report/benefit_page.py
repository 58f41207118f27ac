"""The sections that a trial adds to the page."""

from functools import partial

import pandas as pd

from ..analyses.benefit.analysis import WHOLE
from ..model.treatment import SIDES
from . import benefit_plots, benefit_tables, benefit_wording, tables
from .curves import draw_curves
from .figures import PANEL, Figures, file_stem
from .html import bullets, folded, heading, note, paragraph, side_by_side, table, warnings
from .run import Run

_MOST_DRAWN = 4  # findings; each takes three figures


class BenefitPage:
    def __init__(self, run: Run, figures: Figures) -> None:
        assert run.fit.benefit is not None
        self.run = run
        self.benefit = run.fit.benefit
        self.figures = figures
        self.names = run.names

    def lead(self) -> str:
        run = self.run
        html = paragraph(benefit_wording.effect(run), "lead") + paragraph(benefit_wording.verdict(run), "lead")
        html += paragraph(benefit_wording.crossing(run), "warning") + bullets(benefit_wording.findings(run))
        html += self.figures.image("arms", "Curves by arm", partial(draw_curves, run.arms, self.names), PANEL)
        return html + warnings(benefit_wording.cautions(run) + run.warnings)

    def treatment(self) -> str:
        run = self.run
        html = ""
        for title, effects in run.treatment_effects.items():
            html += heading(f"The rows {title}") * (run.test is not None) + table(
                benefit_tables.overall(effects, self.names)
            )
        html += table(tables.medians(run.arms.medians(), self.names))
        html += table(benefit_tables.absolute(self._absolute(""), {WHOLE: "all"}, self.names, corrected=False))
        held_out = " They and the curves come from the held-out rows." * (run.test is not None)
        html += note(benefit_wording.about_absolute(run) + held_out)
        return html + folded("The arms at baseline", table(run.characteristics_by_arm(self.names)))

    def subgroups(self) -> str:
        run = self.run
        best = self.benefit.described.head(benefit_plots.MOST_MARKERS)
        if best.empty:
            return ""
        held_out = None if run.validation is None else run.held_out_benefit
        plot = partial(benefit_plots.plot_subgroups, run.model, held_out=held_out)
        html = self.figures.image("subgroups", "The treatment's ratio in subgroups", plot, (3.2, 0.5 + 0.5 * len(best)))
        html += note(
            "Ratios are adjusted for prognosis, with 95% intervals. Judge a marker by its p, and not by whether one "
            "side's interval leaves out 1."
        )
        html += heading("On the training rows") * (held_out is not None)
        html += table(benefit_tables.subgroups(best, self.names))
        about_p = f" {benefit_wording.P_VALUES} The fit's benefit.csv has every marker."
        html += note(benefit_wording.about_choice(best) + about_p * benefit_tables.was_chosen(best))
        if held_out is not None:
            html += heading("On the held-out rows") + table(benefit_tables.plain(held_out[: len(best)], self.names))
            html += note("These p allow for no search, so they can confirm only a marker that the fit found.")
        found = best.index[best["found"]][:_MOST_DRAWN]
        if found.empty:
            return html + folded("The best marker: a lead, and not a finding", self._marker(best.head(1)))
        return html + "".join(self._marker(best.loc[[k]]) for k in found)

    def _marker(self, row: pd.DataFrame) -> str:
        run = self.run
        name = row["feature"].item()
        stem = file_stem(row.index[0] + 1, name)
        html = heading(self.names.feature(name))
        if run.train is not None:
            plot = partial(benefit_plots.plot_benefit, run.model, name)
            html += self.figures.image(f"benefit_{stem}", f"The treatment's ratio along {name}", plot, PANEL)
            html += note("These ratios come from the training rows.") * (run.test is not None)
        labels = dict(zip(SIDES, benefit_tables.by_side(row, self.names)["label"], strict=True))
        curves = []
        for side in SIDES:
            plot = partial(benefit_plots.plot_arms, run.model, name, side, *run.judged)
            curves.append(self.figures.image(f"arms_{stem}_{side}", f"Curves by arm, {labels[side]}", plot, PANEL))
        html += side_by_side(*curves)
        corrected = run.test is None and benefit_tables.was_chosen(row)
        html += table(benefit_tables.absolute(self._absolute(name), labels, self.names, corrected=corrected))
        if run.test is not None:
            return html + note("The curves and the absolute benefits come from the held-out rows.")
        return html + corrected * note(
            "The curves, each arm's figures and their differences are as observed on the rows that chose this "
            "subgroup, so the sides differ too much. * Corrected for that choice: report these."
        )

    def _absolute(self, feature: str) -> pd.DataFrame:
        """Of the rows whose outcomes are shown."""
        validation = self.run.validation
        whole = self.benefit.absolute if validation is None else validation.absolute_benefit
        assert whole is not None
        return whole[whole["feature"] == feature]

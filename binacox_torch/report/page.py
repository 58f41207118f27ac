"""report.html: one page with its figures inside, and the same figures as files."""

import base64
import re
import warnings
from collections.abc import Callable
from functools import partial
from html import escape
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from . import plots, tables, wording
from .run import Run

_OPEN_FEATURES = 8  # the others fold away


def write_report(run: Run, folder: Path) -> None:
    (folder / "figures").mkdir()
    page = _Page(run, folder / "figures")
    sections = {
        "Cut-points": page.cut_points,
        "Each feature": page.features,
        "Points table": page.points,
        "Stability": page.stability,
        "Held-out performance": page.performance,
        "Strength of the penalty": page.strength,
        "What was done to the data": lambda: _list(run.notes),
        "Methods": lambda: _p(wording.methods(run)),
    }
    body = "".join(f"<h2>{title}</h2>\n{html}\n" for title, write in sections.items() if (html := write()))
    title = escape(f"Survival cut-points: {run.source}")
    style = Path(__file__).with_suffix(".css").read_text("utf-8")
    head = '<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">'
    (folder / "report.html").write_text(
        f'<!doctype html>\n<html lang="en"><head>{head}<title>{title}</title><style>\n{style}</style></head>\n'
        f"<body><h1>{title}</h1>\n{page.findings()}\n{body}</body></html>\n",
        "utf-8",
    )


class _Page:
    def __init__(self, run: Run, figures: Path) -> None:
        self.run = run
        self.model = run.model
        self.figures = figures

    def findings(self) -> str:
        run = self.run
        model = self.model
        cautions = [wording.unstable(model), wording.straight_lines(model), wording.changing_hazards(run)]
        cautions += [note for note in run.notes if note.startswith("Warning:")]
        html = _p(wording.headline(run), "lead") + _list(wording.findings(run))
        if model.cut_points_:
            note = (
                "Each ratio is adjusted for the other cut-points and the covariates. It is an association, not a "
                "cause, and a correlated feature might serve as well."
            )
            if run.test is None:
                note += " The same rows chose the cut-points, so expect weaker effects in new ones."
            html += _p(note, "note")
        return html + "".join(_p(text, "warning") for text in cautions if text)

    def cut_points(self) -> str:
        model = self.model
        validation = self.run.validation
        html = ""
        if count := len(model.cut_point_table_):
            html += _table(tables.cut_points(model.cut_point_table_))
            html += _p(f"{wording.CONDITIONAL} Values are rounded; cut_points.csv has them exactly.", "note")
            forest = partial(plots.plot_forest, model, held_out=validation and validation.cut_points)
            html += self._figure("forest", "Hazard ratios", forest, (7.5, 1.3 + 0.27 * min(count, plots.MOST_ROWS)))
            if count > plots.MOST_ROWS:
                html += _p(f"The plot shows the {plots.MOST_ROWS} clearest.", "note")
        if len(model.covariate_table_):
            html += "<h3>Covariates</h3>" + _table(tables.covariates(model.covariate_table_))
            html += _p("A category's levels are compared with the one that is not listed.", "note")
        if self.run.hazards is not None and len(self.run.hazards):
            html += "<details><summary>Tests of proportional hazards</summary>"
            html += _p("A small p suggests that the effect changes over follow-up.", "note")
            html += _table(tables.hazards(self.run.hazards)) + "</details>"
        return html

    def features(self) -> str:
        model = self.model
        run = self.run
        if not model.cut_points_:
            return ""
        names = model.cut_point_table_["feature"].iloc[np.argsort(-wording.strengths(model), kind="stable")].unique()
        blocks = []
        for k, name in enumerate(names, 1):
            stem = f"{k:02}_{re.sub(r'[^A-Za-z0-9]+', '_', name)[:40]}"
            groups = len(model.cut_points_[name]) + 1
            steps = partial(plots.plot_steps, model, name, run.train[0])
            curves = partial(plots.plot_survival, model, name, *(run.test or run.train))
            pair = self._figure(f"steps_{stem}", f"Steps of {name}", steps, (5.2, 3.2))
            pair += self._figure(f"survival_{stem}", f"Survival by {name}", curves, (5.2, 3.2 + 0.16 * groups))
            blocks.append(f'<h3>{escape(name)}</h3><div class="pair">{pair}</div>\n')
        rows = "the held-out rows" if run.test else "the rows that chose the cut-points, so they lie too far apart"
        html = _p(f"The Kaplan-Meier curves are unadjusted, and come from {rows}.", "note")
        html += "".join(blocks[:_OPEN_FEATURES])
        if others := blocks[_OPEN_FEATURES:]:
            html += f"<details><summary>{len(others)} more</summary>{''.join(others)}</details>"
        return html

    def points(self) -> str:
        table = self.run.fit.points.table(self.run.fit.inputs, digits=5)
        if len(table) == 0:
            return ""
        factor = np.exp(self.model.log_risk_per_point_)
        text = f"The small model, to add up by hand. Each point multiplies the hazard by {factor:.3g}."
        return _p(text) + _table(table.assign(points=[f"{points:g}" for points in table["points"]]))

    def stability(self) -> str:
        model = self.model
        if not model.n_resamples:
            return ""
        rows = min(plots.MOST_ROWS, len(model.cut_point_table_) + min(10, len(model.candidates_)))
        html = _p(
            f"The selection was repeated on {model.n_resamples} subsamples. They overlap, so even noise can recur."
        )
        html += self._figure("stability", "Stability", partial(plots.plot_stability, model), (7.5, 1.2 + 0.24 * rows))
        if len(model.candidates_):
            html += "<h3>Weaker candidates</h3>" + _p("Not confirmed: leads for another cohort, not findings.", "note")
            html += _table(tables.candidates(model.candidates_))
        return html

    def performance(self) -> str:
        validation = self.run.validation
        test = self.run.test
        if validation is not None and test is not None:
            html = _p(f"{len(test[0])} rows, with {int(test[1]['event'].sum())} events, played no part in the fit.")
            html += _table(tables.metrics(validation.metrics))
            html += _p("C is 0.5 for a guess and 1 for a perfect order. A lower Brier score is better.", "note")
            return html + _table(tables.held_out(validation.cut_points))
        c_index = self.run.fit.summary.cv_c_index
        html = ""
        if c_index is not None and not np.isnan(c_index):
            html = _p(
                f"Scoring each row by fits that left it out, the risk score has a Harrell's C of {c_index:.2f} "
                "(0.5 is a guess). This is optimistic, because the same rows tuned the score."
            )
        return html + _p(
            "No rows were held out. For figures to publish, run binacox evaluate, or fit with holdout=0.3."
        )

    def strength(self) -> str:
        if self.model.cv_results_ is None:
            return ""
        curve = self._figure("cv", "Cross-validation", partial(plots.plot_cv, self.model), (5.2, 3.4))
        path = self._figure("path", "Path", partial(plots.plot_path, self.model), (5.2, 3.4))
        return f'<div class="pair">{curve}{path}</div>'

    def _figure(self, name: str, description: str, plot: Callable[..., Any], size: tuple[float, float]) -> str:
        figure = Figure(size, dpi=130, layout="constrained")
        file = self.figures / f"{name}.png"
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph")  # the name stands in full in the page's text
            plot(ax=figure.subplots())
            figure.savefig(file)
        data = base64.b64encode(file.read_bytes()).decode()
        return f'<img alt="{escape(description)}" width="{size[0] * 96:.0f}" src="data:image/png;base64,{data}">'


def _p(text: str, kind: str = "") -> str:
    return f'<p class="{kind}">{escape(text)}</p>\n'


def _list(items: list[str]) -> str:
    return "<ul>" + "".join(f"<li>{escape(item)}</li>" for item in items) + "</ul>\n" if items else ""


def _table(table: pd.DataFrame) -> str:
    def row(cells: Any, tag: str) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(str(cell))}</{tag}>" for cell in cells) + "</tr>\n"

    body = "".join(row(cells, "td") for cells in table.itertuples(index=False))
    return f'<div class="table"><table>{row(table.columns, "th")}{body}</table></div>\n' if len(table) else ""

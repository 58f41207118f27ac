"""What a fit or a validation prints: one screen, with the rest left to the report."""

import numpy as np
import pandas as pd

from ..model.cohorts import POOLED
from ..model.findings import HELD_OUT
from ..report import benefit_tables, benefit_wording, cohort_wording, tables, wording
from ..report.run import Run
from .common import show

_MOST_CUTS = 15  # which leave room on a screen for what limits them
_MOST_MARKERS = 3  # at two lines each


def show_summary(done: Run) -> None:
    model = done.model
    if done.is_trial:
        _show_benefit(done)
    print("\n" + wording.headline(done))
    if model.cut_points_ and not done.card_only:
        order = np.argsort(-wording.strengths(model), kind="stable")
        show("Cut-points", _cut_points(done).iloc[np.r_[np.sort(order[:_MOST_CUTS]), order[_MOST_CUTS:]]], _MOST_CUTS)
        if tables.was_chosen(model.cut_point_table_):
            print(wording.STARRED if done.test is None else "* In the training rows, corrected for the search.")
    if not done.card_only:
        for caution in wording.cautions(done) if done.train else wording.about_new_rows(done):
            print(caution)
    if done.train is not None and model.fixed_cuts_ is not None:
        show(wording.of_training(done, "Cuts fixed in advance"), tables.plain_tests(model.fixed_cuts_, done.names))
        print(wording.FIXED)
    if done.train is not None and not model.cut_points_:
        show("Weaker candidates: leads, not findings", tables.candidates(model.candidates_, done.names), 5)
    if (validation := done.validation) is not None:
        show("Held-out performance", tables.metrics(validation.metrics))
        if validation.added_value is not None:
            show("What the features add to the covariates", tables.added_value(validation.added_value))
        if validation.pooled_metrics is not None:
            show("Pooled over the cohorts", cohort_wording.pooled_performance(validation.pooled_metrics))


def _cut_points(done: Run) -> pd.DataFrame:
    """The fit's table. Other rows or cohorts take the place of its counts and its uncorrected ratios."""
    found = done.model.cut_point_table_
    cells = tables.cut_points(found, done.names)
    across = done.across_cohorts
    if done.validation is not None or across is not None:
        cells = cells.filter(regex="^cut-point|ratio|^shape")
    if done.validation is not None:
        tests = done.validation.cut_points
        cells["held out (95%)"] = tables.ratio_texts(tests, HELD_OUT)
        cells["its p"] = tables.p_texts(tests["p"])
        cells["verdict"] = tests["verdict"]
    if across is not None:
        cells["pooled (95%)"] = [tables.interval_text(row, ".2f") for row in across.cut_points[POOLED].to_numpy(float)]
        cells["across cohorts"] = (
            across.cut_points["across_cohorts"] + " " + across.cut_points["rests_on"]
        ).str.replace("one ", "")
    return cells


def _show_benefit(done: Run) -> None:
    assert done.fit.benefit is not None
    lines = benefit_wording.effect(done), benefit_wording.crossing(done), benefit_wording.verdict(done)
    print("", *filter(None, lines), *benefit_wording.findings(done), sep="\n")
    best = done.fit.benefit.described.head(_MOST_MARKERS)
    if done.train is not None and len(best):
        title = wording.of_training(done, "The treatment on each side of the best markers")
        show(title, benefit_tables.subgroups(best, done.names))
        print(benefit_wording.about_choice(best))
    for caution in benefit_wording.cautions(done):
        print(caution)

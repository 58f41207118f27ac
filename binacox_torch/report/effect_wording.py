"""A finding's curve and its course over follow-up, in plain words."""

import numpy as np
import pandas as pd

from ..analyses.effects import descriptions as kinds
from ..analyses.effects.periods import RMST
from ..analyses.evaluation.agreement import LEVEL
from ..data.wording import listed
from ..estimator.binacox import Binacox, fit_of
from ..method.inference.hazards import GLOBAL
from ..model.findings import HELD_OUT
from .names import Names, figure, number
from .run import Run
from .tables import interval_text, p_text, span_text, time_form

_CUT = ["feature", "cut_point"]
_MOST_CHANGES = 2  # that a summary spells out; each finding's panel has its own
ABOUT_PERIODS = (
    "Each period's ratios come from the same model, fitted to that period's events, and are not corrected for the "
    "search. The p tests a trend across the periods, and allows for the number of cut-points."
)
ABOUT_IMPUTATION = (
    "Events and rows are in brackets. A complete case has every column of the reported model. "
    "The cut-points are the same in all three, and no ratio here is corrected for the "
    "search. As fitted, a missing value counts as the median, beside a term for its being missing."
)
ABOUT_DECISIONS = (
    "Net benefit is the share of all rows that are treated and would have the event, less the share treated in vain "
    "times the odds of the threshold. A model helps where its line is above the others."
)


def description(model: Binacox, feature: str) -> str:
    """Of its curve on the training rows; empty if it has none."""
    table = model.curve_table_
    if table is None or feature not in set(table["feature"]):
        return ""
    row = table[table["feature"] == feature].iloc[0]
    curve = fit_of(model).findings.effect_curves[feature]
    lower, upper = curve.percentiles[[24, 74]]
    unit = 10.0 ** np.floor(np.log10(upper - lower or np.ptp(curve.percentiles) or np.ptp(curve.knots)))
    position, *limits = row[kinds.POSITION].to_numpy(float)
    where = f"{figure(position)} (95%: {span_text(*limits)})"

    def per_unit(columns: list[str]) -> str:
        return interval_text(row[columns].to_numpy(float) ** (unit / row["per"]), ".2f")

    each = f"for each {number(unit)} more"
    texts = {
        kinds.STEP: "a step, which fits clearly better than a smooth curve",
        kinds.LINE: f"a straight line, with a ratio of {per_unit(kinds.PER_UNIT)} {each}. No bend is shown",
        kinds.BEND: f"a line that bends at {where}; {p_text(row['bend_p'])}. The ratio {each} is "
        f"{per_unit(kinds.BELOW)} below the bend, and {per_unit(kinds.ABOVE)} above",
        kinds.U: f"a U, with the lowest risk at {where}; {p_text(row['bend_p'])}",
        kinds.PEAK: f"an inverted U, with the highest risk at {where}; {p_text(row['bend_p'])}",
        kinds.CURVE: "a curve that is not straight, though no single bend is shown",
    }
    text = "The data cannot tell steps from a smooth change."
    if row["description"] in texts:
        text = f"The data support {texts[row['description']]}."
    if row["description"] in (kinds.CURVE, kinds.UNCLEAR) and upper > lower:
        ratio = interval_text(curve.table(upper, lower)[HELD_OUT].to_numpy(float)[0], ".2f")
        text += f" The upper quartile, {figure(upper)}, has a ratio of {ratio} to the lower, {figure(lower)}."
    return text


def changes(run: Run) -> list[str]:
    """Where proportional hazards fail. Cuts whose periods show it come first."""
    if run.hazards is None:
        return []
    is_global = run.hazards["cut_point"].isna() & (run.hazards["feature"] == GLOBAL)
    failed = run.hazards[(run.hazards["adjusted_p"] < LEVEL) & ~is_global].sort_values("p", kind="stable")
    told = failed[:0]
    if run.periods is not None:
        shown = run.periods[run.periods["change_p"] < LEVEL].sort_values("change_p", kind="stable")
        parts = shown[_CUT].drop_duplicates(), failed.loc[~failed["feature"].isin(shown["feature"]), _CUT]
        failed = pd.DataFrame([row for part in parts for row in part.itertuples(index=False)], columns=_CUT)
        told = failed.dropna().head(_MOST_CHANGES)
    texts = [
        f"{label}. {change(run, *cut) or _doubt(run, *cut)}"
        for label, cut in zip(run.names.cuts(told), told[_CUT].to_numpy(), strict=True)
    ]
    if others := run.names.cuts(failed.drop(told.index)):
        whose = "its" if len(others) == 1 else "each"
        also = "also " * bool(texts)
        texts.append(f"Proportional hazards {also}fail for {listed(others)}, so {whose} ratio is an average.")
    return texts


def change(run: Run, feature: str, cut: float) -> str:
    """Of one cut-point; empty if its ratio is not shown to change."""
    if run.periods is None or not (own := _periods_of(run, feature, cut))["change_p"].iloc[0] < LEVEL:
        return ""
    text = (
        f"The uncorrected ratio changes over follow-up ({p_text(own['change_p'].iloc[0])}): {_course(own, run.names)}."
    )
    return f"{text} {_restricted_mean(own.iloc[0], run.names)}".strip()


def _doubt(run: Run, feature: str, cut: float) -> str:
    course = _course(_periods_of(run, feature, cut), run.names)
    return f"It fails the test of proportional hazards, though its trend over the periods is not significant: {course}."


def _periods_of(run: Run, feature: str, cut: float) -> pd.DataFrame:
    table = run.periods
    assert table is not None
    return table[(table["feature"] == feature) & (table["cut_point"] == cut)]


def _course(periods: pd.DataFrame, names: Names) -> str:
    ratios = ["too few events" if np.isnan(ratio) else f"{ratio:.2f}" for ratio in periods["hazard_ratio"]]
    ends = [f" up to {names.when(end)}" for end in periods["end"].iloc[:-1]]
    return ", then ".join(ratio + end for ratio, end in zip(ratios, [*ends, ""], strict=True))


def _restricted_mean(row: pd.Series, names: Names) -> str:
    time, *difference = row[RMST].to_numpy(float)
    if not np.isfinite(difference).all():
        return ""
    what = "restricted mean survival"
    if names.competes:
        what, difference = "the time lost to this event", [-difference[k] for k in (0, 2, 1)]
    amount = interval_text(np.array(difference) / names.per, time_form(time / names.per))
    unit = "" if names.unit is None else f" {names.unit}"
    return f"Up to {names.when(time)}, the unadjusted difference in {what} is {amount}{unit}."


def methods(run: Run) -> list[str]:
    model = run.model
    parts = []
    if model.curve_table_ is not None and len(model.curve_table_):
        parts.append(
            "Each curve is a restricted cubic spline with Harrell's knots, beside the other findings. A bend was "
            "tested by Davies's bound against the better of lines in the values and in their normal scores, and a U "
            "also needed a significant fall and rise."
        )
    if run.periods is not None and len(run.periods):
        parts.append(
            "The model was also fitted to each period's events, with a Wald test of trend and Holm's correction."
        )
    if model.time_varying:
        parts.append(
            "Half of alpha went to a second search, for cut-points whose ratio changes over follow-up, by the score "
            "test of proportional hazards with the same allowance for positions and features."
        )
    if run.fit.periods:
        parts.append("The risk score's predicted chances let its slope, and each ratio that changed, differ by period.")
    if run.train is not None and model.imputation_table_ is not None:
        parts.append(
            f"The reported model was refitted on {model.imputations} imputed data sets, and pooled by Rubin's rules. "
            "They came from chained equations with predictive mean matching, on the findings' groups, the covariates, "
            "up to 20 other columns, the event and the Nelson-Aalen cumulative hazard."
        )
    if run.decisions is not None:
        parts.append(f"Decision curves (Vickers) are of {'the held-out rows' if run.test else 'out-of-sample scores'}.")
    return parts

"""The findings and what they rest on, in plain words."""

from collections import Counter

import numpy as np
import pandas as pd

from ..analyses.evaluation.agreement import COMPATIBLE, CONFIRMED, CONTRADICTED, LEVEL, UNTESTED
from ..analyses.evaluation.curves import Incidence
from ..data.outcome import as_outcome
from ..data.wording import counted, listed
from ..estimator.binacox import Binacox
from ..model.cohorts import POOLED
from ..model.findings import HELD_OUT
from ..model.findings import SUBDISTRIBUTION as FINE_GRAY
from ..model.fit import Fit
from . import cohort_wording, effect_wording
from .cohort import described_columns
from .names import Names, number
from .run import Run
from .tables import (
    MODEL_NAMES,
    interval_text,
    is_corrected,
    is_independent,
    is_time_varying,
    reported,
    was_chosen,
)

_IMPRECISE = "compatible but imprecise"
STARRED = "* Corrected for the search: these rows chose the cut-points, so uncorrected ratios are optimistic."
FIXED = "Each is adjusted for the covariates alone, and its p allows for no other test."
FREQUENCY = "Frequency is the share of random subsamples that gave the cut-point again."
VERDICTS = (
    "Confirmed: the interval lies on the fit's side of 1. Contradicted: it does not, and these rows show significantly "
    "less than the fit reported, or the reverse. Compatible: they cannot tell the reported ratio from no effect."
)
CAUSE_SPECIFIC = (
    "Ratios are cause-specific: they compare rows that are still free of both events. A group with a higher one may "
    "yet have fewer events, if the competing event removes its rows first."
)
SUBDISTRIBUTION = (
    "Fine and Gray's subdistribution ratio is over 1 where the group above has more of the event, all told. It can "
    "differ from the cause-specific one, since a group that the competing event spares lives to have more."
)


def headline(run: Run) -> str:
    if not is_no_better(run):
        return _found(run)
    return f"The {'score card' if run.card_only else 'risk score'} is not shown to do better than chance. {_found(run)}"


def is_no_better(run: Run) -> bool:
    """Whether the risk score fails to beat chance: on the held-out rows if there are any, or else out of sample."""
    if run.validation is None:
        return run.fit.summary.beats_chance is False
    return not run.validation.metrics["harrell_low"][0] > 0.5


def _found(run: Run) -> str:
    model = run.model
    summary = run.fit.summary
    if run.train is None and run.validation is not None:
        y = run.judged.y
        rows = f"In {counted(len(y), 'row')} with {counted(int(y['event'].sum()), 'event')}"
        if run.card_only:
            return f"{rows}, only the score card was tested."
        if not model.cut_points_:
            return f"{rows}, only prediction was tested: the model has no cut-point."
        return f"{rows}, {_tally(run.validation.cut_points['verdict'])}"
    searched = len(set(run.fit.inputs.sources))
    among = f"searching {counted(searched, 'column')} in {counted(summary.n, 'row')}"
    among += f" with {counted(summary.events, 'event')}"
    if run.train is not None and (cohorts := run.fit.cohorts_of(run.train.X)) is not None:
        among += f" from {counted(len(set(cohorts)), 'cohort')}"
    if (model.n_searched or 0) > summary.n_features:
        among += f", and allowing for a search of {model.n_searched:,} features"
    if not model.cut_points_:
        reason = "Weak effects may still exist; they need more events."
        if model.gamma != "cv":
            reason = f"Only features that the fit uses at gamma={model.gamma_:g} were tested."
        return f"No cut-point was confirmed, {among}. {reason}"
    columns = len(set(map(run.names.source, model.cut_points_)))
    found = f"{counted(summary.cut_points, 'cut-point')} on {counted(columns, 'column')}"
    if model.selection == "paper":
        return f"The paper's procedure selected {found}, {among}. It tests none of them, and often keeps too many."
    return f"Found {found}, {among}."


def _tally(verdicts: pd.Series) -> str:
    count = Counter(verdicts)
    why = "for lack of values, or of events on one side"
    if count[UNTESTED] == len(verdicts):
        return f"no cut-point could be tested, {why}."
    if len(verdicts) == 1:
        fates = {CONFIRMED: "held", COMPATIBLE: f"is {_IMPRECISE}", CONTRADICTED: "is contradicted"}
        return f"the model's one cut-point {fates[verdicts.iloc[0]]}."
    text = f"{count[CONFIRMED]} of the model's {counted(len(verdicts), 'cut-point')} held."
    for verdict, fate in (COMPATIBLE, _IMPRECISE), (CONTRADICTED, "contradicted"):
        text += f" {count[verdict]} {'is' if count[verdict] == 1 else 'are'} {fate}." * bool(count[verdict])
    return text + f" {count[UNTESTED]} could not be tested, {why}." * bool(count[UNTESTED])


def finding(run: Run, k: int) -> str:
    """A few sentences on the k-th cut-point."""
    table = run.model.cut_point_table_
    names = run.names
    row = table.iloc[k]
    ratio = interval_text(row[reported(table)].to_numpy(float), ".2f")
    text = f"{names.comparisons(table)[k]}: {'corrected ' * was_chosen(table)}{names.ratio} {ratio}"
    parts = [of_training(run, f"{text}, on average." if is_time_varying(table)[k] else f"{text}.")]
    if is_time_varying(table)[k]:
        parts.append("It was found by its change over follow-up, and is judged by that.")
    elif not is_independent(table)[k]:
        parts.append("It is not independent: other columns carry much the same signal.")
    if not np.isnan(row["frequency"]):
        parts.append(f"It was found again in {row['frequency']:.0%} of subsamples.")
    latest = row
    if run.validation is not None:
        latest = run.validation.cut_points.iloc[k]
        parts.append(held_out_verdict(latest, interval_text(latest[HELD_OUT].to_numpy(float), ".2f")))
        if (gaps := run.validation.case_mix) is not None and row["feature"] in set(gaps["feature"]):
            parts.append("They lack part of its range, so a group may hold other patients than in the training rows.")
    if not np.isnan(latest.get(FINE_GRAY[0], np.nan)):
        ratio = interval_text(latest[FINE_GRAY].to_numpy(float), ".2f")
        parts.append(f"Fine and Gray's ratio {'there' if run.test else 'for the incidence, uncorrected,'} is {ratio}.")
    if run.across_cohorts is not None:
        pooled = run.across_cohorts.cut_points[POOLED].to_numpy(float)[k]
        parts += [f"The pooled ratio is {interval_text(pooled, '.2f')}."] * bool(np.isfinite(pooled).all())
        parts.append(cohort_wording.verdict(run.across_cohorts, k))
    return " ".join(parts)


def held_out_verdict(tested: pd.Series, figures: str) -> str:
    """Of one cut-point or marker of benefit, from its row of a held-out table."""
    if tested["verdict"] == UNTESTED:
        return "The held-out rows cannot test it."
    says = {
        CONFIRMED: "confirm it",
        COMPATIBLE: "are compatible with it, but too imprecise to confirm it",
        CONTRADICTED: "contradict it",
    }
    differs = f" That differs from the training rows (p = {tested['difference_p']:.2g})."
    return f"The held-out rows {says[tested['verdict']]}: {figures}." + differs * bool(tested["difference_p"] < LEVEL)


def case_mix(run: Run) -> str:
    gaps = None if run.validation is None else run.validation.case_mix
    if gaps is None or gaps.empty:
        return ""
    parts = []
    for name, side, value, share in gaps.itertuples(index=False):
        if name in run.fit.encoding.columns:
            parts.append(
                f"none has {run.names.column(name)} {side} {number(value)}, against {share:.0%} of the training rows"
            )
        else:
            who, share = ("none has", share) if side == "over" else ("all have", 1 - share)
            parts.append(f"{who} {run.names.feature(name)}, against {share:.0%} of the training rows")
    return (
        f"The case mix differs. Of these rows, {'; '.join(parts)}. They cannot speak for the patients that they lack."
    )


def prediction(run: Run) -> str:
    if run.validation is None:
        c_index = run.fit.summary.cv_c_index or np.nan
        text = f"By cross-validation, the risk score has a Harrell's C of {c_index:.2f}, where 0.5 is a guess."
        return "" if np.isnan(c_index) else f"{text} That is a little optimistic, since the same rows tuned the score."
    table = run.validation.metrics.dropna(subset="harrell_low").query("model != 'points'")
    parts = [
        f"{row.harrell_c:.2f} ({row.harrell_low:.2f} to {row.harrell_high:.2f}) for the {MODEL_NAMES[row.model]}"
        for row in table.itertuples()
    ]
    return f"On the held-out rows, Harrell's C is {' and '.join(parts)}; 0.5 is a guess." if parts else ""


def strengths(model: Binacox) -> np.ndarray:
    """Each cut-point's Wald statistic up to a factor, for ordering alone."""
    logs = np.log(model.cut_point_table_[["hazard_ratio", "conditional_high"]].to_numpy(float))
    return abs(logs[:, 0]) / (logs[:, 1] - logs[:, 0])


def cautions(run: Run) -> list[str]:
    """What limits the findings, a sentence or two for each kind."""
    table = run.model.cut_point_table_
    names = run.names
    texts = [_unstable(table, names), cohort_wording.positions(table)]
    if is_corrected(table):
        texts = [_shapes(table, names), _markers(table, names), *texts, _stand_ins(table, names)]
    texts += effect_wording.changes(run) if run.train else []
    return [of_training(run, text) for text in texts if text] + about_new_rows(run)


def about_new_rows(run: Run) -> list[str]:
    """What limits a test on other rows."""
    changes = [] if run.train else [f"In these rows: {text}" for text in effect_wording.changes(run)]
    return [text for text in (case_mix(run), *changes) if text]


def of_training(run: Run, text: str) -> str:
    """Beside the figures of held-out rows, those of the fit must say whose they are."""
    return text if run.test is None else f"Training rows: {text}"


def _markers(table: pd.DataFrame, names: Names) -> str:
    markers = table["feature"][~is_independent(table) & ~is_time_varying(table)].unique()
    if not len(markers):
        is_tested = "independent" in table and len(table) > 0 and not is_time_varying(table).any()
        has_others = len(names.encoding.columns) > 1
        return "Each finding is independent: it adds to what the other columns say together." * (
            is_tested and has_others
        )
    return (
        f"Not independent: {listed(map(names.feature, markers))}. {'It' if len(markers) == 1 else 'Each'} marks a "
        "wider signal, and is not shown to add to what other columns say together."
    )


def _unstable(table: pd.DataFrame, names: Names) -> str:
    rare = table[table["frequency"] < 0.5]
    if len(rare) == 0:
        return ""
    return f"Under half of the subsamples gave {listed(names.cuts(rare))} again: another cohort may well pick others."


def _shapes(table: pd.DataFrame, names: Names) -> str:
    if not table["shape"].isin(["gradual", "unclear"]).any():
        return ""
    if not len(steps := table[table["shape"] == "threshold"]):
        return "No cut-point is shown to be a threshold. They summarise risk, which may change smoothly."
    return f"Risk jumps at {listed(names.cuts(steps))}. Claim no other threshold: there it may change smoothly."


def _stand_ins(table: pd.DataFrame, names: Names, most: int = 3) -> str:
    rows = table[table["stand_ins"] != ""].sort_values("frequency", kind="stable").drop_duplicates("feature")
    parts = [f"{row.stand_ins} for {names.feature(row.feature)}" for row in rows.head(most).itertuples()]
    more = f"; and {len(rows) - most} more" if len(rows) > most else ""
    return f"Closely correlated columns might serve as well: {'; '.join(parts)}{more}." if parts else ""


def about_cut_points(table: pd.DataFrame) -> list[str]:
    return [STARRED, FREQUENCY] if was_chosen(table) else [FREQUENCY]


def about_card(run: Run) -> str:
    card = run.fit.the_card
    return (
        f"A predictor on {counted(len(card.encoding.columns), 'column')}, to add up by hand. It imitates the risk "
        "score, so its steps are not findings: none was tested, and other columns might serve as well. Ten points "
        f"multiply the {run.names.hazard} by {np.exp(10 * card.unit):.3g}."
    )


def about_curves(run: Run, training_rows: str) -> str:
    """``training_rows`` describes those, in case none were held out."""
    kind = "Kaplan-Meier curves" if run.fit.competing is None else "cumulative incidences"
    rows = "the held-out rows" if run.test else training_rows
    pooled = "" if run.across_cohorts is None else ", put all cohorts together"
    return (
        f"The {kind} are unadjusted{pooled}, and come from {rows}. Bands are pointwise 95%, and ticks mark censoring."
    )


def about_held_out(run: Run) -> str:
    y = run.judged.y
    rows = f"{counted(len(y), 'row')}, with {counted(int(y['event'].sum()), 'event')}"
    if run.train is None:
        return f"The figures hold as stated only if these {rows}, played no part in the fit."
    return f"{rows}, played no part in the fit."


def in_the_large(run: Run) -> str:
    """The first model's mean prediction beside what was observed."""
    table = run.calibration
    assert table is not None
    own = table[(table["time"] == run.horizon[0]) & (table["model"] == next(iter(table["model"]), ""))]
    if own.empty or "weight" in run.judged.y:
        return ""
    seen = Incidence(as_outcome(run.judged.y)).at(run.horizon)
    return (
        f"By {run.names.when(run.horizon[0])}, the {MODEL_NAMES[own['model'].iloc[0]]} predicts the event in "
        f"{np.average(own['predicted'], weights=own['n']):.0%} of these rows, and it was observed in "
        f"{interval_text(np.r_[seen.value, seen.low, seen.high], '.0%')}."
    )


def about_metrics(fit: Fit, null_brier: float) -> str:
    null = f": one curve for all these rows has {null_brier:.3f}" if null_brier >= 0 else ""
    text = (
        f"C is 0.5 for a guess and 1 for a perfect order. A lower Brier score is better{null}. A calibration slope "
        "under 1 means that predictions are too extreme. The risk score may use every feature, and the points model "
        "only the cut-points and covariates."
    )
    if fit.competing is None:
        return text
    return (
        f"{text} Harrell's C and the slope judge the cause-specific hazard; Uno's C and the Brier score judge the "
        "cumulative incidence."
    )


def about_characteristics(run: Run) -> str:
    text = "Percentages are of the rows with a value."
    if "weight" in run.judged.y:
        text += " Only the median times allow for the weights."
    if len(described_columns(run.fit)) < len(run.fit.inputs.encoding.columns):
        text += " Of the many columns, these are the covariates and those with a cut-point or on the score card."
    return text

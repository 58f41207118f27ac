"""The findings and what they rest on, in plain words."""

from collections import Counter

import numpy as np
import pandas as pd

from ..analyses.evaluation.agreement import COMPATIBLE, CONFIRMED, CONTRADICTED, LEVEL, UNTESTED
from ..data.wording import counted, listed
from ..estimator.binacox import Binacox
from ..method.inference.hazards import GLOBAL
from ..model.findings import CONDITIONAL, CORRECTED, HELD_OUT
from ..model.fit import Fit
from . import cohort_wording
from .cohort import described_columns
from .run import Run
from .tables import (
    MODEL_NAMES,
    cut_labels,
    interval_text,
    is_category,
    is_corrected,
    is_independent,
    level_label,
    number,
    ratio_name,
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
    found = f"{counted(summary.cut_points, 'cut-point')} on {counted(len(model.cut_points_), 'feature')}"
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


def findings(run: Run, most: int = 5) -> list[str]:
    """A sentence for each of the clearest cut-points; for all, if other rows or cohorts have tested them."""
    table = run.model.cut_point_table_
    labels = cut_labels(table)
    plain = is_category(table)
    hazard = ratio_name(run.fit).removesuffix(" ratio")
    sentences = []
    across = run.across_cohorts
    order = np.argsort(-strengths(run.model), kind="stable")
    for k in order[:most] if run.validation is None and across is None else order:
        row = table.iloc[k]
        others = (
            "the levels not listed here" if plain[k] and not _is_ordered(row["feature"]) else "the group just below"
        )
        ratio, low, high = row[CORRECTED if is_corrected(table) else CONDITIONAL]
        sentence = f"Rows with {labels[k]} had {ratio:.2f} times the {hazard} of {others} ({low:.2f} to {high:.2f})"
        sentence += (
            "" if np.isnan(row["frequency"]) else f". It was found again in {row['frequency']:.0%} of subsamples"
        )
        sentence += "" if is_independent(table)[k] else ". It marks a wider signal"
        parts = [f"{sentence}."]
        if run.validation is not None:
            tested = run.validation.cut_points.iloc[k]
            parts.append(held_out_verdict(tested, interval_text(tested[HELD_OUT].to_numpy(float), ".2f")))
        if across is not None:
            parts.insert(1 if run.train else 2, cohort_wording.verdict(across, k))
        sentences.append(of_training(run, " ".join(parts)))
    return sentences


def _is_ordered(indicator: str) -> bool:
    return indicator.partition("=")[0].endswith(">")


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
            parts.append(f"none has {name} {side} {number(value)}, against {share:.0%} of the training rows")
        else:
            who, share = ("none has", share) if side == "over" else ("all have", 1 - share)
            parts.append(f"{who} {level_label(name)}, against {share:.0%} of the training rows")
    return (
        f"The case mix differs. Of these rows, {'; '.join(parts)}. They cannot speak for the patients that they lack."
    )


def prediction(run: Run) -> str:
    if run.validation is None:
        return ""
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
    texts = [_unstable(table), _changing_hazards(run) if run.train else "", cohort_wording.positions(table)]
    if is_corrected(table):
        texts = [_markers(table), _gradual(table), _unclear(table), *texts, _stand_ins(table)]
    return [of_training(run, text) for text in texts if text] + about_new_rows(run)


def about_new_rows(run: Run) -> list[str]:
    """What limits a test on other rows."""
    changing = "" if run.train else _changing_hazards(run)
    return [text for text in (case_mix(run), changing and f"In these rows: {changing}") if text]


def of_training(run: Run, text: str) -> str:
    """Beside the figures of held-out rows, those of the fit must say whose they are."""
    return text if run.test is None else f"Training rows: {text}"


def _markers(table: pd.DataFrame) -> str:
    names = table["feature"][~is_independent(table)].unique().tolist()
    if not names:
        return ""
    subject = "It marks" if len(names) == 1 else "Each marks"
    return (
        f"Not independent: {listed(names)}. {subject} a wider signal: it predicts survival, but is not shown to add to "
        "what other columns say together."
    )


def _unstable(table: pd.DataFrame) -> str:
    rare = table[table["frequency"] < 0.5]
    if len(rare) == 0:
        return ""
    return f"Under half of the subsamples gave {listed(cut_labels(rare))} again: another cohort may well pick others."


def _gradual(table: pd.DataFrame) -> str:
    gradual = table[table["shape"] == "gradual"]
    if len(gradual) == 0:
        return ""
    return f"Risk changes gradually around {listed(cut_labels(gradual))}: report no threshold there."


def _unclear(table: pd.DataFrame) -> str:
    if not (table["shape"] == "unclear").any():
        return ""
    return "Where the shape is unclear, these rows cannot tell a step from a smooth change: claim no threshold."


def _stand_ins(table: pd.DataFrame, most: int = 3) -> str:
    rows = table[table["stand_ins"] != ""].sort_values("frequency", kind="stable").drop_duplicates("feature")
    parts = []
    for row in rows.head(most).itertuples():
        together = "" if np.isnan(row.group_frequency) else f" (group frequency {row.group_frequency:.0%})"
        parts.append(f"{row.feature} for {row.stand_ins}{together}")
    more = f"; and {len(rows) - most} more" if len(rows) > most else ""
    return f"A feature may stand in for its close correlates: {'; '.join(parts)}{more}." if parts else ""


def _changing_hazards(run: Run) -> str:
    if run.hazards is None:
        return ""
    is_global = run.hazards["cut_point"].isna() & (run.hazards["feature"] == GLOBAL)
    doubtful = run.hazards[(run.hazards["adjusted_p"] < 0.05) & ~is_global]
    if len(doubtful) == 0:
        return ""
    return (
        f"Proportional hazards fail for {listed(cut_labels(doubtful))} (adjusted p < 0.05): the effect changes over "
        "follow-up, so its ratio is an average."
    )


def about_cut_points(table: pd.DataFrame) -> list[str]:
    return [STARRED, FREQUENCY] if was_chosen(table) else [FREQUENCY]


def about_card(fit: Fit) -> str:
    card = fit.the_card
    hazard = ratio_name(fit).removesuffix(" ratio")
    return (
        f"A predictor on {counted(len(card.encoding.columns), 'column')}, to add up by hand. It imitates the risk "
        "score, so its steps are not findings: none was tested, and other columns might serve as well. Ten points "
        f"multiply the {hazard} by {np.exp(10 * card.unit):.3g}."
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


def about_metrics(fit: Fit) -> str:
    text = (
        "C is 0.5 for a guess and 1 for a perfect order. A lower Brier score is better. A calibration slope under 1 "
        "means that predictions are too extreme. The risk score may use every feature, and the points model only the "
        "cut-points and covariates."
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

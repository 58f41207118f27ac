"""Tests of a fitted model on given rows."""

import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...choices import Ties
from ...data.outcome import Outcome
from ...errors import FitWarning
from ...model.fit import Fit
from ...model.inputs import Table
from ...model.outcome import subset
from ...model.scores import Scores
from .curves import Incidence
from .grouping import NO_FAIR_GROUPS
from .metrics import (
    Estimate,
    auc_interval,
    calibration_slope,
    harrell_c,
    harrell_interval,
    integrated_brier,
    uno_interval,
)

_COLUMNS = ["model", "harrell_c", "uno_c", "integrated_brier", "calibration_slope"]
DETAILS = ["harrell_low", "harrell_high", "uno_low", "uno_high", "slope_low", "slope_high", "null_brier"]
_EVENTS_A_GROUP = 20  # of a calibration plot


class _Pair(NamedTuple):
    cut_points: pd.DataFrame
    metrics: pd.DataFrame


class Validation(_Pair):
    """It unpacks as a pair. The further tables are None where they do not apply."""

    auc: pd.DataFrame | None = None
    added_value: pd.DataFrame | None = None
    restricted_means: pd.DataFrame | None = None
    treatment_effect: pd.DataFrame | None = None
    benefit: pd.DataFrame | None = None
    absolute_benefit: pd.DataFrame | None = None
    proportional_hazards: pd.DataFrame | None = None
    period_table: pd.DataFrame | None = None
    case_mix: pd.DataFrame | None = None
    cohort_table: pd.DataFrame | None = None
    cohort_metrics: pd.DataFrame | None = None
    pooled_metrics: pd.DataFrame | None = None


def metrics(scores: list[Scores], outcome: Outcome, ties: Ties) -> pd.DataFrame:
    """Uno's C and the Brier score reach to the 90th percentile of these rows' times, or the end of the model's curves.

    Their censoring weights come from these rows too, so that they hold for a cohort with other follow-up. The weights
    are not valid under delayed entry, where both are NaN. Under competing risks both judge the predicted incidence,
    while Harrell's C and the slope judge the cause-specific hazard. ``null_brier`` gives every row these rows' curve.
    """
    first, last = np.quantile(outcome.time, [0.1, 0.9])
    last = min(last, scores[0].end)
    times = np.linspace(first, last, 50)
    has_weights = outcome.entry is None and last > first
    null_brier = integrated_brier(Incidence(outcome).value_at(times)[None], times, outcome) if has_weights else np.nan
    table = []
    for own in scores:
        uno = Estimate()
        brier = np.nan
        if has_weights:
            incidence = predicted_chances(own, times, outcome)
            uno = uno_interval(own.log_risk if own.competing is None else incidence[:, -1], outcome, last)
            brier = integrated_brier(incidence, times, outcome)
        harrell = harrell_interval(own.log_risk, outcome)
        slope = calibration_slope(own.log_risk, outcome, ties)
        table.append(
            (
                own.model,
                harrell_c(own.log_risk, outcome),
                uno.value,
                brier,
                slope.value,
                *harrell[1:],
                *uno[1:],
                *slope[1:],
                null_brier,
            )
        )
    return pd.DataFrame(table, columns=[*_COLUMNS, *DETAILS])


def auc(scores: list[Scores], outcome: Outcome, times: np.ndarray) -> pd.DataFrame | None:
    """For each model and time. Like Uno's C, it judges the incidence if an event competes, and needs no late entry."""
    if outcome.entry is not None:
        return None
    table = []
    for own in scores:
        risks = [own.log_risk] * len(times) if own.competing is None else predicted_chances(own, times, outcome).T
        table += [
            (own.model, time, *auc_interval(risk, outcome, time)) for time, risk in zip(times, risks, strict=True)
        ]
    return pd.DataFrame(table, columns=["model", "time", "auc", "low", "high"])


def calibration(scores: list[Scores], outcome: Outcome, times: np.ndarray) -> pd.DataFrame:
    """For each model and time, the predicted and the observed chance of the event, in groups of rising prediction."""
    count = int(np.clip(outcome.event.sum() // _EVENTS_A_GROUP, 4, 10))
    table = []
    for own in scores:
        for time, predicted in zip(times, predicted_chances(own, times, outcome).T, strict=True):
            known = ~np.isnan(predicted) & (outcome.case_weights > 0)
            if not known.any():
                continue
            groups = np.searchsorted(np.quantile(predicted[known], np.arange(1, count) / count), predicted)
            for group in np.unique(groups[known]):
                rows = known & (groups == group)
                seen = Incidence(subset(outcome, rows)).at(np.array([time]))
                mean = np.average(predicted[rows], weights=outcome.case_weights[rows])
                table.append((own.model, time, rows.sum(), mean, seen.value[0], seen.low[0], seen.high[0]))
    return pd.DataFrame(table, columns=["model", "time", "n", "predicted", "observed", "low", "high"])


def risk_groups(fit: Fit, X: Table, outcome: Outcome, times: np.ndarray) -> pd.DataFrame:
    """A row for each of the card's risk groups and each time. Chances are of the event, whether or not any competes.

    What was observed in the training rows comes from groups of the same sizes, made by out-of-sample scores.
    """
    card = fit.the_card
    groups = card.risk_group_of(fit.card_totals(X))
    fair_totals = fit.fair_totals(X, outcome)
    fair_groups = groups if fair_totals is None else card.risk_group_of(fair_totals)
    predicted = predicted_chances(fit.scores(X, "card"), times, outcome)
    table = []
    for name, points in zip(card.risk_groups, card.ranges, strict=True):
        rows, fair_rows = ((own == name) & (outcome.case_weights > 0) for own in (groups, fair_groups))
        if not (rows.any() and fair_rows.any()):
            continue
        curve = Incidence(subset(outcome, fair_rows))
        about = (name, *points, fair_rows.sum(), outcome.event[fair_rows].sum(), *curve.median_interval())
        seen = curve.at(times)
        means = np.average(predicted[rows], axis=0, weights=outcome.case_weights[rows])
        table += [(*about, *row) for row in zip(times, means, seen.value, seen.low, seen.high, strict=True)]
    columns = ["risk_group", "points_from", "points_to", "n", "events", "median", "median_low", "median_high"]
    frame = pd.DataFrame(table, columns=[*columns, "time", "predicted", "observed", "low", "high"])
    if fair_totals is None:
        warnings.warn(NO_FAIR_GROUPS, FitWarning, stacklevel=4)
        frame[["events", "median", "median_low", "median_high", "observed", "low", "high"]] = np.nan
    return frame


def predicted_chances(scores: Scores, times: np.ndarray, outcome: Outcome) -> np.ndarray:
    """NaN if the rows have a stratum that the model has no curve for, as when whole hospitals are held out."""
    strata = outcome.pooled.strata
    if strata is not None and not scores.baseline.covers(strata):
        return np.full((len(outcome.time), len(times)), np.nan)
    return scores.incidence(times, strata)

"""Tests of a fitted model on given rows."""

import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..data.outcome import Outcome
from ..errors import InputError
from . import baseline
from .dataset import risk_sets_of
from .groups import Groups
from .metrics import harrell_c, integrated_brier, uno_c
from .predictor import MODELS, Predictor, Rows


class Validation(NamedTuple):
    cut_points: pd.DataFrame
    metrics: pd.DataFrame


def metrics(fitted: Predictor, rows: Rows, outcome: Outcome) -> pd.DataFrame:
    """Uno's C and the Brier score reach to the 90th percentile of these rows' times, or the end of the model's curves.

    Their censoring weights come from these rows too, so that they hold for a cohort with other follow-up. The weights
    are not valid under delayed entry, where both are NaN.
    """
    curves = fitted.state["baselines"]
    first, last = np.quantile(outcome.time, [0.1, 0.9])
    last = min(last, *(curve["end"] for curve in curves["risk"]["curves"].values()))
    weighs = outcome.entry is None and last > first
    times = np.linspace(first, last, 50)
    table = []
    for model in MODELS:
        risk = fitted.log_risk(rows, model)
        uno = np.nan
        brier = np.nan
        if weighs:
            uno = uno_c(risk, outcome, last)
            brier = integrated_brier(baseline.survival(curves[model], risk, times, outcome.strata), times, outcome)
        table.append((model, harrell_c(risk, outcome), uno, brier))
    return pd.DataFrame(table, columns=["model", "harrell_c", "uno_c", "integrated_brier"])


def cut_point_tests(fitted: Predictor, rows: Rows, outcome: Outcome, ties: str) -> pd.DataFrame:
    small = fitted.state["points"]
    cuts = dict(zip(small["features"], small["cuts"], strict=True))
    groups = Groups(fitted.inputs, rows, fitted.layer._medians, cuts, risk_sets_of(outcome, ties))
    names = pd.DataFrame(fitted.state["tables"]["cut_points"])[["feature", "cut_point"]]
    table = pd.concat([names, groups.counts()], axis=1)
    estimable = (table[["events_below", "events_above"]].to_numpy() > 0).all(1, keepdims=True)
    estimates = np.column_stack([groups.hazard_ratios()[1], groups.wald_p()])
    table[["hazard_ratio", "low", "high", "p"]] = np.where(
        estimable & ~groups.steadied[len(groups.slopes) :, None], estimates, np.nan
    )
    return table.assign(logrank_p=groups.logrank_p())


def proportional_hazards_tests(fitted: Predictor, rows: Rows, outcome: Outcome) -> pd.DataFrame:
    from lifelines import CoxPHFitter  # slow to import, and only this needs it
    from lifelines.exceptions import ConvergenceError
    from lifelines.statistics import proportional_hazard_test

    if outcome.entry is not None:
        raise InputError("lifelines cannot test proportional hazards under delayed entry.")
    small = fitted.state["points"]
    groups = fitted.group_numbers(rows)
    terms = list(zip(fitted.inputs.covariates, [np.nan] * rows[1].shape[1], rows[1].T.numpy(), strict=True))
    for feature, cuts, numbers in zip(small["features"], small["cuts"], groups.T, strict=True):
        terms += [(fitted.inputs.features[feature], cut, 1.0 * (numbers > k)) for k, cut in enumerate(cuts)]
    table = pd.DataFrame([term[:2] for term in terms], columns=["feature", "cut_point"])
    if not terms:
        return table.assign(statistic=[], p=[])
    keys = [f"term{k}" for k in range(len(terms))]  # users' names could be misread as a formula
    weights = np.ones(len(groups)) if outcome.weights is None else outcome.weights
    frame = pd.DataFrame({key: term[2] for key, term in zip(keys, terms, strict=True)})
    frame = frame.assign(time=outcome.time, event=outcome.event, weight=weights * weights.sum() / (weights @ weights))
    strata = None if outcome.strata is None else ["strata"]
    frame = (frame.assign(strata=outcome.strata) if strata else frame)[weights > 0]
    try:
        with warnings.catch_warnings(action="ignore"):
            fit = CoxPHFitter().fit(frame, "time", "event", weights_col="weight", strata=strata)
            tests = proportional_hazard_test(fit, frame, time_transform="km").summary.loc[keys]
    except (ConvergenceError, np.linalg.LinAlgError):
        raise InputError(
            "lifelines cannot refit these groups to test proportional hazards: one has too few events."
        ) from None
    return table.assign(statistic=tests["test_statistic"].to_numpy(), p=tests["p"].to_numpy())

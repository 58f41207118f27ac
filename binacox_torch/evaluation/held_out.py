"""Tests of a fitted model on given rows."""

from typing import NamedTuple, get_args

import numpy as np
import pandas as pd

from ..choices import ModelName, Ties
from ..data.outcome import Outcome
from ..inference.groups import Groups
from ..model.fit import Fit
from ..model.inputs import Rows
from ..model.outcome import risk_sets_of
from .metrics import harrell_c, integrated_brier, uno_c


class Validation(NamedTuple):
    cut_points: pd.DataFrame
    metrics: pd.DataFrame


def metrics(fit: Fit, rows: Rows, outcome: Outcome) -> pd.DataFrame:
    """Uno's C and the Brier score reach to the 90th percentile of these rows' times, or the end of the model's curves.

    Their censoring weights come from these rows too, so that they hold for a cohort with other follow-up. The weights
    are not valid under delayed entry, where both are NaN.
    """
    first, last = np.quantile(outcome.time, [0.1, 0.9])
    last = min(last, fit.baselines["risk"].end)
    times = np.linspace(first, last, 50)
    table = []
    for model in get_args(ModelName):
        risk = fit.log_risk(rows, model)
        uno = brier = np.nan
        if outcome.entry is None and last > first:
            uno = uno_c(risk, outcome, last)
            brier = integrated_brier(fit.baselines[model].survival(risk, times, outcome.strata), times, outcome)
        table.append((model, harrell_c(risk, outcome), uno, brier))
    return pd.DataFrame(table, columns=["model", "harrell_c", "uno_c", "integrated_brier"])


def cut_point_tests(fit: Fit, rows: Rows, outcome: Outcome, ties: Ties) -> pd.DataFrame:
    groups = Groups(fit.inputs, rows, fit.points.cuts, risk_sets_of(outcome, ties))
    table = pd.concat([fit.findings.cut_points[["feature", "cut_point"]], groups.counts()], axis=1)
    has_events = (table[["events_below", "events_above"]].to_numpy() > 0).all(1)
    estimable = has_events & ~groups.steadied[len(groups.slopes) :]
    estimates = np.column_stack([groups.hazard_ratios()[1], groups.wald_p()])
    table[["hazard_ratio", "low", "high", "p"]] = np.where(estimable[:, None], estimates, np.nan)
    return table.assign(logrank_p=groups.logrank_p())

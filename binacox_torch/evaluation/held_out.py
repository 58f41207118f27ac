"""Tests of a fitted model on given rows."""

from typing import NamedTuple, get_args

import numpy as np
import pandas as pd

from ..choices import ModelName
from ..data.outcome import Outcome
from ..model.fit import Fit
from ..model.inputs import Rows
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

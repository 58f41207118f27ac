"""Whether the hazard ratios stay the same over follow-up."""

import warnings

import numpy as np
import pandas as pd

from ..choices import Ties
from ..data.outcome import Outcome
from ..errors import InputError
from ..model.fit import Fit
from ..model.inputs import Rows


def proportional_hazards_tests(fitted: Fit, rows: Rows, outcome: Outcome, ties: Ties) -> pd.DataFrame:
    from lifelines import CoxPHFitter  # slow to import, and only this needs it
    from lifelines.exceptions import ConvergenceError
    from lifelines.statistics import proportional_hazard_test

    if outcome.entry is not None:
        raise InputError("lifelines cannot test proportional hazards under delayed entry.")
    small = fitted.points.cuts
    groups = small.groups(rows.values)
    terms = list(
        zip(fitted.inputs.covariates, [np.nan] * rows.covariates.shape[1], rows.covariates.T.numpy(), strict=True)
    )
    for feature, cuts, numbers in zip(small.features, small.values, groups.T, strict=True):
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

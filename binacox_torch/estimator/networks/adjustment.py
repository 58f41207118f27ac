"""The estimator's own search for cut-points, given the parts of a network's out-of-sample score."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from sklearn.base import clone

from ...choices import Ties
from ...data.outcome import Outcome
from ...method.inference.regression import cox_regression
from ...model.baseline import Baseline
from ...model.fit import Fit
from ..binacox import Binacox, fit_of
from .parts import Parts

_CLEAR = 1.645  # a one-sided test at 5%
_ROUNDING = 1e-4  # a part with less spread is the rounding error of one that is absent
_TAIL = 0.005  # of a part is clipped at each end, so that a few wild scores cannot set its slope


class Retested(NamedTuple):
    model: Binacox  # whose last covariates are the parts
    parts: list[str]


def tested_given(parts: Parts, alone: Binacox, X: pd.DataFrame, outcome: Outcome) -> Retested:
    """Fit ``alone`` again, with each part that predicts the outcome beyond its cut-points as a covariate.

    Any other part is left out. It could only stand in for a true step; or, since a fold's network leans towards the
    other folds' noise and so away from its own fold's, take a negative slope that inflates a false one.
    """
    found = alone.predict(X, model="points")
    columns = {}
    for name, part in parts._asdict().items():
        clipped = part.clip(*np.quantile(part, [_TAIL, 1 - _TAIL]))
        if evidence_for(clipped, found, outcome, alone.ties) > _CLEAR:
            columns[name.replace("_", " ")] = clipped
    if not columns:
        return Retested(alone, [])
    named = {f"(network: {name})": column for name, column in columns.items()}
    inputs = fit_of(alone).inputs
    covariates = [inputs.encoding.sources[column] for column in inputs.covariate_columns]
    model = clone(alone).set_params(covariates=[*dict.fromkeys(covariates), *named])
    model.fit(X.assign(**named), outcome, check_input=False)
    return Retested(model, list(columns))


def with_cut_points(alone: Fit, tested: Binacox, X: pd.DataFrame, outcome: Outcome) -> Fit:
    """The fit on ``X`` alone, with the tested cut-points and their points in place of its own."""
    given = fit_of(tested)
    covariates = given.findings.covariates
    covariates = covariates[covariates["covariate"].isin(alone.inputs.covariates)]
    points = replace(given.points, covariate_points=given.points.covariate_points[: len(alone.points.covariate_points)])
    baseline = Baseline.fit(points.log_risk(alone.inputs.read(X), alone.inputs), outcome, tested.ties)
    return replace(
        alone,
        findings=replace(given.findings, covariates=covariates),
        points=points,
        baselines=alone.baselines | {"points": baseline},
        summary=replace(alone.summary, cut_points=given.summary.cut_points),
        notes=given.notes,
    )


def evidence_for(score: np.ndarray, known: np.ndarray, outcome: Outcome, ties: Ties) -> float:
    """The z statistic for higher ``(n,)`` scores meaning more risk, beside the ``known`` log-risks."""
    slope, error = slope_of(score, known, outcome, ties)
    return slope / error


def slope_of(score: np.ndarray, known: np.ndarray, outcome: Outcome, ties: Ties) -> tuple[float, float]:
    """The Cox coefficient of ``(n,)`` scores beside the ``known`` log-risks, and its standard error."""
    if score.std() < _ROUNDING:
        return 0.0, np.inf
    columns = np.column_stack([score, known] if known.std() > _ROUNDING else [score])
    fit = cox_regression((columns - columns.mean(0)) / columns.std(0), outcome, ties)
    return float(fit.slopes[0] / score.std()), float(np.sqrt(fit.covariance[0, 0]) / score.std())

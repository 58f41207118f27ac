"""What the reported model says beyond its ratios: curves, periods, missing values and decisions."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..analyses.effects import descriptions
from ..analyses.effects.curves import Vacancy, effect_curve
from ..analyses.effects.imputation import imputation_table
from ..analyses.effects.periods import boundaries, period_models, period_table
from ..analyses.effects.terms import model_terms
from ..analyses.evaluation.agreement import LEVEL
from ..analyses.evaluation.decisions import decision_curves
from ..analyses.evaluation.held_out import predicted_chances
from ..choices import Ties
from ..core.workers import Workers
from ..data.outcome import Outcome
from ..errors import InputError
from ..method.cuts.groups import Groups
from ..method.inference.hazards import proportional_hazards_tests
from ..method.inference.regression import sample_of
from ..model.baseline import Baseline
from ..model.effect_curve import EffectCurve
from ..model.findings import Findings
from ..model.fit import Fit, FittedRows
from ..model.inputs import Rows, Table
from ..model.outcome import Survival, check_outcome
from ..model.scores import Period, Scores
from .alignment import as_fitted
from .cohort import BinnedCohort
from .settings import Settings


class Described(NamedTuple):
    curves: dict[str, EffectCurve]
    table: pd.DataFrame


def with_effects(
    findings: Findings, groups: Groups, cohort: BinnedCohort, settings: Settings, workers: Workers
) -> Findings:
    """A sharp bend can pass for a threshold beside a stiff spline. Where it fits better, the shape becomes unclear."""
    outcome = cohort.outcome
    cuts = findings.cut_points
    periods = workers.start(period_table, groups, outcome, settings.ties, settings.periods, settings.times)
    thresholds = set(cuts["feature"][cuts["shape"] == "threshold"])
    curves, table = described(groups, outcome, thresholds, settings.alpha, workers)
    bent = thresholds.intersection(table["feature"][table["description"] != descriptions.STEP])
    findings = replace(
        findings, cut_points=cuts.assign(shape=cuts["shape"].mask(cuts["feature"].isin(bent), "unclear"))
    )
    imputed = None
    if settings.imputations and len(groups.sizes):
        options = settings.ties, settings.imputations, settings.random_state, workers
        imputed = imputation_table(groups, cohort.matrix, outcome, *options)
    terms = model_terms(groups).table
    return replace(findings, effect_curves=curves, descriptions=table, periods=periods(), imputed=imputed, terms=terms)


def described(groups: Groups, outcome: Outcome, thresholds: set[str], alpha: float, workers: Workers) -> Described:
    """Each finding that has three values or more. The steps of ``thresholds`` have beaten a spline."""
    counts = (len(np.unique(own[~gaps])) for own, gaps in zip(groups.values, groups.missing, strict=True))
    names = [groups.inputs.features[j] for j, count in zip(groups.cuts.features, counts, strict=True) if count > 2]

    def one(name: str) -> tuple[EffectCurve, descriptions.Description]:
        vacancy = Vacancy(groups, outcome, name)
        curve, spline = effect_curve(vacancy)
        return curve, descriptions.describe(vacancy, curve, spline, name in thresholds, alpha)

    results = dict(zip(names, workers.run(one, names), strict=True))
    rows = [(name, *description.cells) for name, (_, description) in results.items()]
    table = pd.DataFrame(rows, columns=["feature", *descriptions.COLUMNS])
    return Described({name: curve for name, (curve, _) in results.items()}, table)


def changing_hazard(groups: Groups, terms: np.ndarray, outcome: Outcome, settings: Settings) -> list[Period]:
    """``terms`` are the risk score, the cuts and the covariates. The first may change, and others if seen to."""
    p_values = proportional_hazards_tests(groups, outcome)["adjusted_p"].to_numpy(float)[:-1]
    varies = np.r_[True, np.roll(p_values < LEVEL, -len(groups.inputs.covariates))]
    return period_models(terms, varies, outcome, settings.ties, boundaries(outcome, settings.periods))


def reported_model(fit: Fit, X: Table | None, y: Survival | None, ties: Ties) -> tuple[Groups, Outcome]:
    """On these rows, or else on the training rows."""
    if X is None and y is None:
        rows, outcome, _ = fitted_rows(fit)
    else:
        X, y = both(X, y)
        outcome = check_outcome(X, y).in_cohorts(fit.cohorts_of(X))
        rows = fit.inputs.read(as_fitted(fit, X))
    return Groups(fit.inputs, rows, fit.points.cuts, sample_of(outcome, ties)), outcome


def both(X: Table | None, y: Survival | None) -> tuple[Table, Survival]:
    if X is None or y is None:
        raise InputError("Pass both X and y, or neither for the training rows.")
    return X, y


def fitted_rows(fit: Fit) -> FittedRows:
    if fit.fitted_rows is None:
        raise InputError(
            "A model that was saved or pickled holds no row of the data, so this needs X and y. Pass them."
        )
    return fit.fitted_rows


def decisions_out_of_sample(fit: Fit, times: np.ndarray, ties: Ties) -> pd.DataFrame:
    """The covariates' few coefficients flatter them little, so their scores are the fit's own."""
    rows, outcome, log_risk = fitted_rows(fit)
    if log_risk is None:
        raise InputError("The fit left no row out, so it has no out-of-sample scores. Pass other rows as X and y.")
    scores = fit.risk_scores(rows, log_risk, outcome.cohort)
    scores = replace(scores, baseline=Baseline.fit(log_risk, outcome, ties), periods=())
    return decisions(fit, [scores], rows, outcome, times)


def decisions(fit: Fit, scores: list[Scores], rows: Rows | None, outcome: Outcome, times: np.ndarray) -> pd.DataFrame:
    """Of these ``scores``, and of the covariates alone if there are ``rows`` to read them from."""
    if outcome.entry is not None:
        raise InputError(
            "Decision curves need rows that are followed from time 0, so they are not given under late entry."
        )
    alone = None if rows is None else fit.covariate_scores(rows, scores[0].cohort)
    chances = {own.model: predicted_chances(own, times, outcome) for own in [*scores, alone] if own}
    tables = [
        decision_curves({name: own[:, k] for name, own in chances.items()}, outcome, time)
        for k, time in enumerate(times)
    ]
    return pd.concat(tables, ignore_index=True)

"""Who benefits, for the estimator: the trial and its markers from a cohort, and what a reader must be told."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ..analyses.benefit.analysis import who_benefits
from ..analyses.benefit.columns import Columns
from ..analyses.benefit.evidence import Search, searched_p
from ..analyses.benefit.held_out import tested_anew
from ..analyses.benefit.prognosis import sharpened
from ..analyses.benefit.trial import Trial
from ..choices import Ties
from ..core.binning import Binning, as_matrix
from ..core.problem import Sample
from ..data.outcome import Outcome
from ..data.wording import listed
from ..method.inference.regression import sample_of
from ..model.fit import Fit
from ..model.inputs import Rows, Table
from ..model.outcome import check_times
from ..model.treatment import Benefit
from .cohort import BinnedCohort
from .settings import Settings

_IMBALANCE = 0.01  # the p, over all columns, under which arms are doubted: one randomised trial in a hundred


def with_benefit(
    fit: Fit, X: Table, matrix: np.ndarray, cohort: BinnedCohort, settings: Settings, out_of_sample: np.ndarray | None
) -> Fit:
    """``matrix`` is ``X`` encoded. A score that has seen a row's outcome cannot stand for its prognosis."""
    plan = cohort.plan
    assert plan is not None
    fit = replace(fit, treatment=plan.treatment)
    log_risk = np.array(fit.risk.slopes) @ cohort.rows.terms if out_of_sample is None else out_of_sample
    trial = _trial(fit, X, cohort.rows, cohort.outcome, cohort.problem.sample, log_risk)
    columns = _all_columns(cohort, matrix, settings.n_cuts)
    trial = sharpened(trial, columns)
    least_rows = settings.least_rows(int(np.count_nonzero(trial.sample.weights)))
    markers = columns.only(np.isin(columns.places, plan.markers))
    benefit = who_benefits(
        trial,
        markers,
        np.unique(check_times(settings.times, fit.baselines["risk"].quartiles)),
        is_fixed=np.isin(markers.places, np.compress(cohort.is_fixed, cohort.inputs.feature_columns)),
        alpha=settings.alpha,
        least_rows=least_rows,
        n_searched=settings.searched(0) if settings.markers is None else 0,
        seed=settings.random_state,
    )
    notes = _about_arms(trial, columns, least_rows) + _about_markers(benefit.markers)
    if out_of_sample is None:
        notes.append(
            "No fit left rows out, so the tests of benefit do without the risk score, and are weaker. "
            "Use gamma='cv', or n_resamples of 10 or more."
        )
    return replace(fit, benefit=benefit, notes=fit.notes + notes)


def held_out_benefit(fit: Fit, X: Table, rows: Rows, outcome: Outcome, ties: Ties, times: np.ndarray) -> Benefit:
    """``rows`` are ``X`` as the model reads it."""
    assert fit.benefit is not None
    trial = _trial(fit, X, rows, outcome, sample_of(outcome, ties), fit.log_risk(rows, "risk"))
    chosen = fit.benefit.described
    encoding = fit.inputs.encoding
    places = [encoding.names.index(name) for name in chosen["feature"]]
    return tested_anew(trial, chosen, encoding.apply(X, [])[:, places], np.unique(times))


def _trial(fit: Fit, X: Table, rows: Rows, outcome: Outcome, sample: Sample, log_risk: np.ndarray) -> Trial:
    treatment = fit.treatment
    assert treatment is not None
    treated = treatment.read(X, fit.inputs.encoding)
    treatment.check_arms(treated, outcome)
    own = fit.inputs.covariates.index(treatment.encoded)
    prognosis = log_risk - fit.risk.slopes[own] * rows.terms[own]
    return Trial(outcome, sample, treated, prognosis - prognosis.mean(), np.delete(rows.covariates.numpy().T, own, 0))


def _all_columns(cohort: BinnedCohort, matrix: np.ndarray, n_cuts: int) -> Columns:
    """The features on their bins, and the covariates on bins of their own."""
    inputs = cohort.inputs
    assert cohort.plan is not None
    bins = cohort.problem.bins
    edges = cohort.binning.edges.numpy()
    covariates = [k for k in inputs.covariate_columns if inputs.encoding.sources[k] != cohort.plan.treatment.column]
    if covariates:
        binning, own = Binning.learn(as_matrix(matrix[:, covariates]), n_cuts, "quantile", None)
        bins = np.vstack([bins, own.numpy()])
        width = max(n_cuts, edges.shape[1])  # given edges may be more or fewer
        edges = np.vstack([_padded(edges, width), _padded(binning.edges.numpy(), width)])
    places = np.array(inputs.feature_columns + covariates)
    names = np.array(inputs.encoding.names, object)[places]
    return Columns(names, bins, edges, places, np.isnan(matrix).any(0)[places], matrix)


def _padded(edges: np.ndarray, width: int) -> np.ndarray:
    return np.pad(edges, [(0, 0), (0, width - edges.shape[1])], constant_values=np.inf)


def _about_arms(trial: Trial, columns: Columns, least_rows: float) -> list[str]:
    """The test of benefit, with the arm in the place of the outcome."""
    search = Search(trial.allocation_residuals(), trial, least_rows, least_in_an_arm=0)
    statistics = search.evidence(columns).whole
    p = searched_p(statistics, max(int(np.sum(~np.isnan(statistics))), 1))
    uneven = [columns.names[j] for j in np.argsort(-statistics) if p[j] < _IMBALANCE]
    if not uneven:
        return []
    return [
        f"Warning: the arms do not look randomised: they differ in {listed(uneven)} (p = {np.nanmin(p):.1g}, over all "
        "columns). If the treatment was chosen, its ratios and thresholds may show who got it, and not what it does. "
        "If a column was measured after randomisation, leave it out."
    ]


def _about_markers(table: pd.DataFrame) -> list[str]:
    notes = []
    if len(untested := table["feature"][table["p"].isna()]):
        notes.append(
            f"Not tested for a change in the benefit: {listed(untested)}. No cut leaves min_group rows, with both "
            "arms, on each side."
        )
    found = table[table["found"]]
    if len(empty := found["feature"][(found.filter(regex="^events_") == 0).any(axis=1)]):
        notes.append(
            f"Warning: on one side of {listed(empty)} an arm has no event. The treatment's ratio there was steadied by "
            "a normal prior with standard deviation 2; do not report it."
        )
    return notes

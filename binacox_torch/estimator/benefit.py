"""Who benefits, for the estimator: the trial and its markers from a cohort, and what a reader must be told."""

import numpy as np
import pandas as pd

from ..analyses.benefit.analysis import who_benefits
from ..analyses.benefit.columns import TrialColumns
from ..analyses.benefit.evidence import Search, searched_p
from ..analyses.benefit.held_out import tested_anew
from ..analyses.benefit.prognosis import sharpened
from ..analyses.benefit.trial import Trial
from ..choices import Ties
from ..core.binning import EdgeRule
from ..core.building import build_design
from ..core.design import ALL
from ..core.matrix import HOST
from ..core.sample import Sample
from ..core.workers import Workers
from ..data.outcome import Outcome
from ..data.wording import listed
from ..method.inference.regression import sample_of
from ..model.fit import Estimates, Fit
from ..model.inputs import Rows, Table
from ..model.outcome import check_times
from ..model.treatment import Benefit, Treatment
from .cohort import BinnedCohort
from .settings import Settings

_IMBALANCE = 0.01  # the p, over all columns, under which arms are doubted: one randomised trial in a hundred


def benefit_of(
    fit: Estimates, cohort: BinnedCohort, settings: Settings, out_of_sample: np.ndarray | None
) -> tuple[Benefit, list[str]]:
    """With notes. A score that has seen a row's outcome cannot stand for its prognosis."""
    plan = cohort.plan
    assert plan is not None
    treatment = plan.treatment
    log_risk = np.array(fit.risk.slopes) @ cohort.rows.terms if out_of_sample is None else out_of_sample
    treated = cohort.matrix[:, fit.inputs.encoding.names.index(treatment.encoded)] == treatment.values[1]
    trial = _trial(fit, treatment, treated, cohort.rows, cohort.outcome, cohort.problem.sample, log_risk)
    columns = _all_columns(cohort, treatment, settings.n_cuts)
    trial = sharpened(trial, columns)
    least_rows = settings.least_rows(int(np.count_nonzero(trial.sample.weights)))
    markers = columns.only(np.flatnonzero(np.isin(columns.places, plan.markers)))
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
    return benefit, notes


def held_out_benefit(fit: Fit, X: Table, rows: Rows, outcome: Outcome, ties: Ties, times: np.ndarray) -> Benefit:
    """``rows`` are ``X`` as the model reads it."""
    assert fit.benefit is not None
    assert fit.treatment is not None
    treated = fit.treatment.read(X, fit.inputs.encoding)
    fit.treatment.check_arms(treated, outcome)
    trial = _trial(fit, fit.treatment, treated, rows, outcome, sample_of(outcome, ties), fit.log_risk(rows, "risk"))
    chosen = fit.benefit.described
    encoding = fit.inputs.encoding
    places = [encoding.names.index(name) for name in chosen["feature"]]
    return tested_anew(trial, chosen, encoding.apply(X, [])[:, places], np.unique(times))


def _trial(
    fit: Estimates,
    treatment: Treatment,
    treated: np.ndarray,
    rows: Rows,
    outcome: Outcome,
    sample: Sample,
    log_risk: np.ndarray,
) -> Trial:
    own = fit.inputs.covariates.index(treatment.encoded)
    prognosis = log_risk - fit.risk.slopes[own] * rows.terms[own]
    return Trial(outcome, sample, treated, prognosis - prognosis.mean(), np.delete(rows.covariates.numpy().T, own, 0))


def _all_columns(cohort: BinnedCohort, treatment: Treatment, n_cuts: int) -> TrialColumns:
    """The features on their bins, and the covariates on bins of their own."""
    inputs = cohort.inputs
    design = cohort.problem.design.on_host(ALL)
    edges = cohort.binning.edges.numpy()
    if covariates := [k for k in inputs.covariate_columns if inputs.encoding.sources[k] != treatment.column]:
        own = build_design(cohort.matrix.only(covariates), EdgeRule(n_cuts, "quantile"), None, 0, HOST, Workers())
        design = design.beside(own.design)  # given edges may be more or fewer
        edges = np.vstack([_padded(edges, design.n_cuts), _padded(own.binning.edges.numpy(), design.n_cuts)])
    places = np.array(inputs.feature_columns + covariates)
    return TrialColumns(np.array(inputs.encoding.names, object)[places], design, edges, places, cohort.matrix)


def _padded(edges: np.ndarray, width: int) -> np.ndarray:
    return np.pad(edges, [(0, 0), (0, width - edges.shape[1])], constant_values=np.inf)


def _about_arms(trial: Trial, columns: TrialColumns, least_rows: float) -> list[str]:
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

"""What a fit gains once it has a risk score: a verdict on it, the card, who benefits, and a competing event's model."""

from dataclasses import replace

import numpy as np

from .. import constants
from ..analyses.evaluation.metrics import harrell_c, harrell_interval
from ..core.least_squares import LeastSquares
from ..core.refit import Refit
from ..data.outcome import Outcome
from ..data.wording import listed
from ..method.cuts.groups import Groups
from ..method.inference.intervals import Z
from ..method.inference.ratios import subdistribution_ratios
from ..method.prediction.card import choose_card
from ..model.baseline import Baseline
from ..model.competing import CompetingCause
from ..model.findings import CONDITIONAL, SUBDISTRIBUTION, Findings
from ..model.fit import COVARIATES, Estimates, Fit, FittedRows, Summary
from ..model.inputs import Inputs
from ..model.labels import Labels
from ..model.training_rows import TrainingRows
from .benefit import benefit_of
from .cohort import BinnedCohort
from .effects import changing_hazard, with_effects
from .fixed_cuts import with_fixed_cuts
from .pipeline import Pipeline
from .settings import Settings
from .several_cohorts import with_cohorts

_FEWEST_COMPETING = 10  # events, for a risk score of their own
_WIDEST = 1e12  # standard deviation at which a ratio per unit, which is 1 to 12 places, keeps three digits


def finished(
    estimates: Estimates,
    cohort: BinnedCohort,
    settings: Settings,
    out_of_sample: np.ndarray | None,
    log_risk: np.ndarray | None = None,
) -> Fit:
    """The whole fit, with a card that imitates ``(n,)`` log-risks: by default, those of its own risk score.

    ``out_of_sample`` are that score's ``(n,)`` values from fits that left each row out.
    """
    outcome = cohort.outcome
    design = cohort.problem.design
    if log_risk is None:
        log_risk = cohort.log_risk(estimates.risk)
    card = choose_card(estimates, cohort.matrix, design, log_risk, outcome.case_weights, settings.card_size)
    groups = card.groups(cohort.matrix, estimates.inputs.encoding)
    totals = card.totals(groups)
    findings = with_fixed_cuts(estimates.findings, cohort, settings.searched(int((design.n_bins > 1).sum())))
    findings, notes = _without_lost_ratios(findings, estimates.inputs)
    sizes = np.log(findings.cut_points["hazard_ratio"].to_numpy(float))
    workers = cohort.workers(settings.n_jobs, progress=False)
    with workers.at_work():
        reported = Groups(estimates.inputs, cohort.rows, estimates.points.cuts, cohort.problem.sample, sizes)
        findings = with_effects(findings, reported, cohort, settings, workers)
    baselines = estimates.baselines | {"card": Baseline.fit(card.unit * totals, outcome, settings.ties)}
    terms = {"points": estimates.points.terms(cohort.rows), "card": card.terms(groups)}
    benefit = competing = cohorts = covariates_alone = None
    if len(cohort.rows.terms):
        covariates_alone = Refit(cohort.problem).x
        terms[COVARIATES] = cohort.rows.terms.T
        baselines[COVARIATES] = Baseline.fit(terms[COVARIATES] @ covariates_alone, outcome, settings.ties)
    periods = []
    if settings.time_varying and outcome.competing is None:
        periods = changing_hazard(reported, np.c_[log_risk, terms["points"]], outcome, settings)
    if cohort.plan is not None:
        benefit, about_benefit = benefit_of(estimates, cohort, settings, out_of_sample)
        notes += about_benefit
    if outcome.competing is not None:
        competing, about_competing = _competing_cause(terms, cohort, settings)
        findings = _with_subdistribution(findings, reported, outcome)
        notes += about_competing
    if settings.cohort is not None:
        findings, cohorts = with_cohorts(findings, reported, cohort, settings)
    named = findings.cut_points, findings.candidates, findings.fixed, benefit and benefit.described
    return Fit(
        inputs=estimates.inputs,
        penalised=estimates.penalised,
        risk=estimates.risk,
        points=estimates.points,
        baselines=baselines,
        findings=findings,
        tuning=estimates.tuning,
        summary=estimates.summary if out_of_sample is None else _judged(estimates.summary, out_of_sample, outcome),
        notes=estimates.notes + notes,
        versions=estimates.versions,
        card=card,
        competing=competing,
        training_rows=TrainingRows.of(totals, outcome, out_of_sample),
        distributions=cohort.distributions,
        covariates_alone=covariates_alone,
        treatment=None if cohort.plan is None else cohort.plan.treatment,
        benefit=benefit,
        cohorts=cohorts,
        periods=periods,
        labels=Labels.learn(
            named, [name for name in card.encoding.columns if name not in card.encoding.levels], cohort.column
        ),
        fitted_rows=FittedRows(cohort.rows, outcome, out_of_sample),
    )


def _without_lost_ratios(findings: Findings, inputs: Inputs) -> tuple[Findings, list[str]]:
    """In a unit far from a covariate's spread, its ratio per unit rounds to 0, 1 or infinity."""
    table = findings.covariates.copy()
    ratio = table[CONDITIONAL[0]].to_numpy(float)
    lost = (ratio == 0) | np.isinf(ratio) | (np.array(inputs.scales) > _WIDEST)
    if not lost.any():
        return findings, []
    table.loc[lost, CONDITIONAL] = np.nan
    note = (
        f"Warning: the fit is adjusted for {listed(table['covariate'][lost])}, but a hazard ratio per unit is beyond "
        "what a number can hold, and was left empty. To get it, use a unit in which the values are nearer to 1."
    )
    return replace(findings, covariates=table), [note]


def _judged(summary: Summary, out_of_sample: np.ndarray, outcome: Outcome) -> Summary:
    c_index, low, _ = harrell_interval(out_of_sample, outcome)
    beats_chance = bool(c_index - 0.5 > constants.CONVINCING * np.nan_to_num(c_index - low) / Z)
    return replace(summary, cv_c_index=float(harrell_c(out_of_sample, outcome)), beats_chance=beats_chance)


def _competing_cause(
    terms: dict[str, np.ndarray], cohort: BinnedCohort, settings: Settings
) -> tuple[CompetingCause, list[str]]:
    """With notes. ``terms`` has all that each small model knows of each row."""
    outcome = cohort.outcome
    assert outcome.competing is not None
    other = replace(outcome, event=outcome.competing, competing=outcome.event)
    notes = ["An event competes, so cut-points and hazard ratios are cause-specific, and chances are incidences."]
    if (other.event & (other.case_weights > 0)).sum() < _FEWEST_COMPETING:
        risk = None
        log_risks = {"risk": np.zeros(len(other.time))}
        notes.append(f"There are under {_FEWEST_COMPETING} competing events, so their hazard is the same for all rows.")
    else:
        plain = replace(settings, selection="refined", solver="newton", n_resamples=0, time_varying=False)
        risk = Pipeline(cohort.with_outcome(other), plain).run().estimates.risk
        log_risks = {"risk": cohort.log_risk(risk)}
    sizes: dict[str, list[float]] = {}
    for model, own in terms.items():
        sizes[model] = LeastSquares(log_risks["risk"], other.case_weights).slopes(own).tolist()
        log_risks[model] = own @ sizes[model]
    baselines = {model: Baseline.fit(log_risk, other, settings.ties) for model, log_risk in log_risks.items()}
    if outcome.entry is not None:
        notes.append(
            "Fine and Gray's ratios and Gray's test are left empty: their weights do not allow for late entry."
        )
    return CompetingCause(risk, sizes, baselines), notes


def _with_subdistribution(findings: Findings, groups: Groups, outcome: Outcome) -> Findings:
    table = findings.cut_points.copy()
    table[SUBDISTRIBUTION] = subdistribution_ratios(groups, outcome)
    return replace(findings, cut_points=table)

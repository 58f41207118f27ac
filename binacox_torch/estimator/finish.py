"""What a fit gains once it has a risk score: a verdict on it, the card, who benefits, and a competing event's model."""

from dataclasses import replace

import numpy as np

from .. import constants
from ..analyses.evaluation.metrics import harrell_c, harrell_interval
from ..core.least_squares import LeastSquares
from ..core.problem import Steps
from ..core.refit import refit
from ..data.outcome import Outcome
from ..data.wording import listed
from ..method.cuts.groups import Groups
from ..method.inference.intervals import Z
from ..method.inference.ratios import subdistribution_ratios
from ..method.prediction.card import choose_card
from ..model.baseline import Baseline
from ..model.competing import CompetingCause
from ..model.distributions import Distributions
from ..model.findings import CONDITIONAL, SUBDISTRIBUTION, Findings
from ..model.fit import Fit, Summary
from ..model.inputs import Table
from ..model.training_rows import TrainingRows
from .benefit import with_benefit
from .cohort import BinnedCohort
from .fixed_cuts import with_fixed_cuts
from .pipeline import Pipeline
from .settings import Settings

_FEWEST_COMPETING = 10  # events, for a risk score of their own
_WIDEST = 1e12  # standard deviation at which a ratio per unit, which is 1 to 12 places, keeps three digits


def finished(
    fit: Fit,
    X: Table,
    cohort: BinnedCohort,
    settings: Settings,
    out_of_sample: np.ndarray | None,
    log_risk: np.ndarray | None = None,
) -> Fit:
    """The fit on ``X``, with a card that imitates ``(n,)`` log-risks: by default, those of its own risk score.

    ``out_of_sample`` are that score's ``(n,)`` values from fits that left each row out.
    """
    outcome = cohort.outcome
    encoding = fit.inputs.encoding
    matrix = encoding.apply(X, [])  # the cohort does not keep it, since it can be a second copy of a wide table
    if log_risk is None:
        log_risk = cohort.log_risk(fit.risk)
    card = choose_card(fit, matrix, cohort.problem, log_risk, outcome.case_weights, settings.card_size)
    totals = card.totals(card.groups(matrix, encoding))
    fit = replace(
        fit,
        card=card,
        baselines=fit.baselines | {"card": Baseline.fit(card.unit * totals, outcome, settings.ties)},
        summary=fit.summary if out_of_sample is None else _judged(fit.summary, out_of_sample, outcome),
        training_rows=TrainingRows.of(totals, outcome, out_of_sample),
        distributions=fit.distributions or Distributions.of(matrix, cohort.device),
        covariates_alone=_covariates_alone(cohort),
    )
    n_searched = settings.searched(int((cohort.problem.n_bins > 1).sum()))
    fit = replace(fit, findings=with_fixed_cuts(fit.findings, cohort, n_searched))
    fit = _without_lost_ratios(fit)
    if cohort.plan is not None:
        fit = with_benefit(fit, X, matrix, cohort, settings, out_of_sample)
    return fit if outcome.competing is None else _with_competing_cause(fit, X, cohort, settings)


def _without_lost_ratios(fit: Fit) -> Fit:
    """In a unit far from a covariate's spread, its ratio per unit rounds to 0, 1 or infinity."""
    table = fit.findings.covariates.copy()
    ratio = table[CONDITIONAL[0]].to_numpy(float)
    lost = (ratio == 0) | np.isinf(ratio) | (np.array(fit.inputs.scales) > _WIDEST)
    if not lost.any():
        return fit
    table.loc[lost, CONDITIONAL] = np.nan
    note = (
        f"Warning: the fit is adjusted for {listed(table['covariate'][lost])}, but a hazard ratio per unit is beyond "
        "what a number can hold, and was left empty. To get it, use a unit in which the values are nearer to 1."
    )
    return replace(fit, findings=replace(fit.findings, covariates=table), notes=[*fit.notes, note])


def _covariates_alone(cohort: BinnedCohort) -> np.ndarray | None:
    count = len(cohort.rows.terms)
    return refit(cohort.problem, Steps.none(count)).x if count else None


def _judged(summary: Summary, out_of_sample: np.ndarray, outcome: Outcome) -> Summary:
    c_index, low, _ = harrell_interval(out_of_sample, outcome)
    beats_chance = bool(c_index - 0.5 > constants.CONVINCING * np.nan_to_num(c_index - low) / Z)
    return replace(summary, cv_c_index=float(harrell_c(out_of_sample, outcome)), beats_chance=beats_chance)


def _with_competing_cause(fit: Fit, X: Table, cohort: BinnedCohort, settings: Settings) -> Fit:
    outcome = cohort.outcome
    assert outcome.competing is not None
    other = replace(outcome, event=outcome.competing, competing=outcome.event)
    notes = ["An event competes, so cut-points and hazard ratios are cause-specific, and chances are incidences."]
    if (other.event & (other.case_weights > 0)).sum() < _FEWEST_COMPETING:
        risk = None
        log_risks = {"risk": np.zeros(len(other.time))}
        notes.append(f"There are under {_FEWEST_COMPETING} competing events, so their hazard is the same for all rows.")
    else:
        plain = replace(settings, selection="refined", solver="newton", n_resamples=0)
        risk = Pipeline(cohort.with_outcome(other), plain).run().fit.risk
        log_risks = {"risk": cohort.log_risk(risk)}
    sizes: dict[str, list[float]] = {}
    for model in ("points", "card"):
        terms = fit.terms(X, model)
        sizes[model] = LeastSquares(log_risks["risk"], other.case_weights).slopes(terms).tolist()
        log_risks[model] = terms @ sizes[model]
    baselines = {model: Baseline.fit(log_risk, other, settings.ties) for model, log_risk in log_risks.items()}
    if outcome.entry is not None:
        notes.append(
            "Fine and Gray's ratios and Gray's test are left empty: their weights do not allow for late entry."
        )
    fit = replace(fit, findings=_with_subdistribution(fit, cohort))
    return replace(fit, competing=CompetingCause(risk, sizes, baselines), notes=fit.notes + notes)


def _with_subdistribution(fit: Fit, cohort: BinnedCohort) -> Findings:
    groups = Groups(fit.inputs, cohort.rows, fit.points.cuts, cohort.problem.sample)
    table = fit.findings.cut_points.copy()
    table[SUBDISTRIBUTION] = subdistribution_ratios(groups, cohort.outcome)
    return replace(fit.findings, cut_points=table)

"""What a fit gains once it has a risk score: the score card, and the model of a competing event."""

from dataclasses import replace

import numpy as np

from ..model.baseline import Baseline
from ..model.competing import CompetingCause
from ..model.fit import Fit
from ..model.inputs import Table
from .card import choose_card
from .cohort import BinnedCohort
from .least_squares import LeastSquares
from .pipeline import Pipeline
from .settings import Settings

_FEWEST_COMPETING = 10  # events, for a risk score of their own


def finished(fit: Fit, X: Table, cohort: BinnedCohort, settings: Settings, log_risk: np.ndarray | None = None) -> Fit:
    """The fit on ``X``, with a card that imitates ``(n,)`` log-risks: by default, those of its own risk score."""
    outcome = cohort.outcome
    encoding = fit.inputs.encoding
    matrix = encoding.apply(X, [])  # the cohort does not keep it, since it can be a second copy of a wide table
    if log_risk is None:
        log_risk = cohort.log_risk(fit.risk)
    card = choose_card(fit, matrix, cohort.problem, log_risk, outcome.case_weights, settings.card_size)
    baseline = Baseline.fit(card.unit * card.totals(card.groups(matrix, encoding)), outcome, settings.ties)
    fit = replace(fit, card=card, baselines=fit.baselines | {"card": baseline})
    return fit if outcome.competing is None else _with_competing_cause(fit, X, cohort, settings)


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
        plain = replace(settings, gamma="cv", selection="refined", solver="newton", n_resamples=0)
        risk = Pipeline(cohort.with_outcome(other), plain).run().risk
        log_risks = {"risk": cohort.log_risk(risk)}
    sizes: dict[str, list[float]] = {}
    for model in ("points", "card"):
        terms = fit.terms(X, model)
        sizes[model] = LeastSquares(log_risks["risk"], other.case_weights).slopes(terms).tolist()
        log_risks[model] = terms @ sizes[model]
    baselines = {model: Baseline.fit(log_risk, other, settings.ties) for model, log_risk in log_risks.items()}
    return replace(fit, competing=CompetingCause(risk, sizes, baselines), notes=fit.notes + notes)

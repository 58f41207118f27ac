"""What a fit gains once it has a risk score: the score card, and the model of a competing event."""

from dataclasses import replace

import numpy as np

from ..data.outcome import Outcome
from ..model.baseline import Baseline
from ..model.competing import CompetingCause
from ..model.fit import Fit
from ..model.inputs import Table
from ..model.step_model import StepModel
from ..nn.bins import as_matrix
from .card import LeastSquares, choose_card
from .cohort import BinnedCohort
from .pipeline import Pipeline
from .settings import Settings

_FEWEST_COMPETING = 10  # events, for a risk score of their own


def finished(fit: Fit, X: Table, outcome: Outcome, settings: Settings, log_risk: np.ndarray | None = None) -> Fit:
    """The fit on ``X``, with a card that imitates ``(n,)`` log-risks: by default, those of its own risk score."""
    encoding = fit.inputs.encoding
    matrix = encoding.apply(X, [])
    if log_risk is None:
        log_risk = fit.log_risk(fit.inputs.split(as_matrix(matrix)), "risk")
    card = choose_card(fit, matrix, log_risk, outcome.case_weights, settings.card_size)
    groups = card.groups(matrix, encoding)
    baseline = Baseline.fit(card.unit * card.totals(groups), outcome, settings.ties)
    fit = replace(fit, card=card, baselines=fit.baselines | {"card": baseline})
    if outcome.competing is None:
        return fit

    other = replace(outcome, event=outcome.competing, competing=outcome.event)
    risk = _competing_risk(X, other, settings)
    log_risk = np.zeros(len(matrix)) if risk is None else risk.log_risk(fit.inputs.read(X), fit.binning)
    steps = card.steps(groups)
    sizes = LeastSquares(log_risk, outcome.case_weights).slopes(steps)
    baselines = (Baseline.fit(own, other, settings.ties) for own in (log_risk, steps @ sizes))
    notes = ["An event competes, so cut-points and hazard ratios are cause-specific, and chances are incidences."]
    if risk is None:
        notes.append(f"There are under {_FEWEST_COMPETING} competing events, so their hazard is the same for all rows.")
    return replace(fit, competing=CompetingCause(risk, sizes.tolist(), *baselines), notes=fit.notes + notes)


def _competing_risk(X: Table, other: Outcome, settings: Settings) -> StepModel | None:
    """A risk score on the same bins, which do not depend on the outcome."""
    if (other.event & (other.case_weights > 0)).sum() < _FEWEST_COMPETING:
        return None
    settings = replace(settings, gamma="cv", selection="refined", solver="newton", n_resamples=0)
    return Pipeline(BinnedCohort.prepare(X, other, settings), settings).run().risk

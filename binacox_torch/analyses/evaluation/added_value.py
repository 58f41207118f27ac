"""What the features add to the covariates alone, on held-out rows."""

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from ...choices import Ties
from ...core.problem import Problem
from ...core.refit import Refit
from ...data.outcome import Outcome
from ...method.inference.regression import sample_of
from ...model.fit import Fit
from ...model.inputs import Rows
from ...model.scores import Scores
from .metrics import harrell_c, harrell_gain

_COLUMNS = ["model", "covariates_c", "harrell_c", "gain", "gain_low", "gain_high", "likelihood_ratio", "p"]


def added_value(fit: Fit, rows: Rows, scores: list[Scores], outcome: Outcome, ties: Ties) -> pd.DataFrame | None:
    """None if the model has no covariate, or was saved without their own fit.

    The gain in C is over the covariates' Cox model from the training rows. The test fits the covariates again, so that
    a model gets no credit for them. The card is left out, because its steps describe the covariates in another way.
    """
    if fit.covariates_alone is None or not outcome.event.any():
        return None
    alone = fit.covariates_alone @ rows.terms
    c_alone = harrell_c(alone, outcome)
    terms = rows.terms - rows.terms.mean(1, keepdims=True)
    sample = sample_of(outcome, ties)
    table = []
    for own in (own for own in scores if own.model != "card"):
        rest = own.log_risk - own.log_risk.mean()
        rest -= np.linalg.lstsq(terms.T, rest)[0] @ terms
        statistic = 0.0
        if rest.std() > 1e-9:
            problem = Problem.of_terms(np.vstack([terms, rest / rest.std()]), sample)
            statistic = Refit(problem).likelihood_ratio(np.array([True]))
        gain = harrell_gain(own.log_risk, alone, outcome)
        table.append((own.model, c_alone, harrell_c(own.log_risk, outcome), *gain, statistic, chdtrc(1, statistic)))
    return pd.DataFrame(table, columns=_COLUMNS)

"""A plain Cox regression on a few columns."""

from typing import NamedTuple

import numpy as np

from ...choices import Ties
from ...core.problem import Problem
from ...core.refit import Refit
from ...core.sample import Sample
from ...data.outcome import Outcome
from ...model.outcome import risk_sets_of


class Slopes(NamedTuple):
    slopes: np.ndarray  # (q,) log hazard ratios
    covariance: np.ndarray  # (q, q), the sandwich under unequal weights or clusters
    likelihood_errors: np.ndarray  # (q,), which are huge where the likelihood has no maximum


def sample_of(outcome: Outcome, ties: Ties) -> Sample:
    clusters = None if outcome.cluster is None else np.unique(outcome.cluster, return_inverse=True)[1]
    return Sample(risk_sets_of(outcome, ties), clusters)


def cox_regression(columns: np.ndarray, outcome: Outcome, ties: Ties) -> Slopes:
    """The fit on ``(n, q)`` columns of about unit scale."""
    fit = Refit(Problem.of_terms(columns.T, sample_of(outcome, ties)))
    return Slopes(fit.x, fit.robust_covariance, np.sqrt(fit.covariance.diagonal()))

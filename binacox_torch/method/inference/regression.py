"""A plain Cox regression on a few columns."""

from typing import NamedTuple

import numpy as np

from ...choices import Ties
from ...core.problem import Problem, Sample, Steps
from ...core.refit import covariance_of, refit
from ...data.outcome import Outcome
from ...model.outcome import risk_sets_of


class Regression(NamedTuple):
    slopes: np.ndarray  # (q,) log hazard ratios
    covariance: np.ndarray  # (q, q), the sandwich under unequal weights or clusters
    likelihood_errors: np.ndarray  # (q,), which are huge where the likelihood has no maximum


def sample_of(outcome: Outcome, ties: Ties) -> Sample:
    clusters = None if outcome.cluster is None else np.unique(outcome.cluster, return_inverse=True)[1]
    return Sample(risk_sets_of(outcome, ties), clusters)


def problem_of(terms: np.ndarray, sample: Sample) -> Problem:
    """Of ``(q, n)`` linear terms of about unit scale, and no bins."""
    no_bins = np.zeros((0, terms.shape[1]), np.uint8)
    return Problem.unpenalised(no_bins, np.zeros(0, int), 1, np.array(terms, float), sample)


def cox_regression(columns: np.ndarray, outcome: Outcome, ties: Ties) -> Regression:
    """The fit on ``(n, q)`` columns of about unit scale."""
    problem = problem_of(columns.T, sample_of(outcome, ties))
    fit = refit(problem, Steps.none(columns.shape[1]))
    return Regression(fit.x, covariance_of(problem, fit), np.sqrt(fit.covariance.diagonal()))

"""A plain Cox regression on a few columns."""

from typing import NamedTuple

import numpy as np
import torch

from ..choices import Ties
from ..data.outcome import Outcome
from ..model.outcome import risk_sets_of
from ..solvers.problem import Problem, Steps
from ..solvers.refit import refit


class Regression(NamedTuple):
    slopes: np.ndarray  # (q,) log hazard ratios
    covariance: np.ndarray  # (q, q)


def cox_regression(columns: np.ndarray, outcome: Outcome, ties: Ties) -> Regression:
    """The fit on ``(n, q)`` columns of about unit scale."""
    n, q = columns.shape
    bins = torch.zeros((0, n), dtype=torch.uint8)
    none = np.zeros((0, 1))
    covariates = torch.tensor(columns, dtype=torch.float64)
    problem = Problem(bins, np.zeros(0, int), none, torch.tensor(none), risk_sets_of(outcome, ties), covariates)
    fit = refit(problem.with_effective_weights(), Steps(np.zeros(0, int), np.zeros(0), np.zeros(q)))
    return Regression(fit.steps.slopes, fit.covariance)

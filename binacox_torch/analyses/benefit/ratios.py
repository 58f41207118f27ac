"""The treatment's hazard ratio in groups of rows, from one Cox model beside the prognosis."""

from functools import cached_property

import numpy as np

from ...constants import STEADYING_RIDGE
from ...core.problem import Problem
from ...core.refit import FAINT_RIDGE, Refit
from ...method.inference.intervals import LIMITS, widening
from .trial import Trial


class GroupRatios:
    """``groups`` are ``(n,)`` numbers from 0, or -1 in the rows that lack the marker, which have terms of their own."""

    def __init__(self, trial: Trial, groups: np.ndarray, *, adjusted: bool = True) -> None:
        self.trial = trial
        self.count = int(groups.max()) + 1
        members = groups == np.c_[[*range(self.count), -1]]
        terms = np.vstack([members & trial.treated, members[1:], trial.prognosis * adjusted])
        events = members[:-1] & trial.sample.is_event
        # An arm with no event leaves the likelihood without a maximum, so its group gets the package's usual prior.
        self.is_steadied = ~((events & trial.treated).any(1) & (events & ~trial.treated).any(1))
        ridge = np.full(len(terms), FAINT_RIDGE)
        ridge[np.flatnonzero(self.is_steadied)] = STEADYING_RIDGE
        self._fit = Refit(Problem.of_terms(terms, trial.sample), ridge=ridge)
        self.logs = self._fit.x[: self.count]

    @cached_property
    def covariance(self) -> np.ndarray:
        """Of ``logs``. An arm with no event has no residuals, so the sandwich would call its ratio certain."""
        whole = self._fit.covariance if self.is_steadied.any() else self._fit.robust_covariance
        return whole[: self.count, : self.count] * widening(self.trial.outcome) ** 2

    @property
    def errors(self) -> np.ndarray:
        return np.sqrt(self.covariance.diagonal())

    def intervals(self) -> np.ndarray:
        """``(groups, 3)`` ratios with 95% Wald limits."""
        return np.exp(self.logs[:, None] + self.errors[:, None] * LIMITS)

    def influence(self, contrast: np.ndarray) -> np.ndarray:
        """``(n,)``: how far each row moves a contrast of ``logs``."""
        return self._fit.influence(np.append(contrast, np.zeros(len(self._fit.x) - self.count)))

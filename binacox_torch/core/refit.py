"""Cox regression on chosen jumps, without the total-variation penalty."""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dposv

from .jumps import Steps
from .kernels.likelihood import score_residuals
from .problem import Problem
from .regression import Hessian, Regression

# The precision of a normal prior with standard deviation 30. It moves an ordinary estimate by a few parts in 100,000,
# and keeps one finite when a group has no event.
FAINT_RIDGE = 1e-3
_SLOW = 0.5  # a step that leaves this share of its gain asks for a new Hessian, which costs many steps
_LONGEST_MOVE = 5.0  # of a coefficient. Where the likelihood is flat, a full step lands far outside the model


class Refit(Regression):
    """The maximum of the partial likelihood under a normal prior on each coefficient. Making it finds that.

    The log-likelihood is the sample's ``n_rows`` times the loss.

    Args:
        problem: the rows and the terms.
        start: the jumps, and the coefficients to start from. By default there is no jump, and all slopes are 0.
        ridge: the precision of the prior on each jump, or a vector of those on the terms and the jumps.
        centre: the priors' means.
        tol: how far the deviance may stay from its minimum.
        near: a Hessian to start with, as for ``Regression``.
    """

    def __init__(
        self,
        problem: Problem,
        start: Steps | None = None,
        *,
        ridge: float | np.ndarray = FAINT_RIDGE,
        centre: float | np.ndarray = 0.0,
        tol: float = 1e-9,
        near: Hessian | None = None,
    ) -> None:
        q = len(problem.terms)
        start = start or Steps.none(q)
        if not isinstance(ridge, np.ndarray):
            ridge = np.array([FAINT_RIDGE] * q + [ridge] * len(start.jumps))
        self._n_rows = problem.sample.n_rows
        self._precision = ridge / self._n_rows
        self._centre = centre
        self._tol = tol
        self._last: _Step | None = None
        self._covariance: np.ndarray | None = None
        super().__init__(problem, start, near)
        if len(self.x):
            self.solve()

    def penalty(self, x: np.ndarray) -> np.float64:
        away = x - self._centre
        return away.dot(self._precision * away) / 2

    def step(self) -> np.ndarray | None:
        gradient = self.regressors.products(self.point.gradient) + self._precision * (self.x - self._centre)
        last = self._last
        model = self._information() if last is None else last.corrected(self.x, gradient)
        move = _solved(model, gradient)
        if last is not None and (self.was_shortened or gradient.dot(move) > _SLOW * last.gain):
            self.take_hessian(exact=self.was_shortened)
            model = self._information()
            move = _solved(model, gradient)
        gain = gradient.dot(move)
        self._last = _Step(self.x, gradient, model, gain)
        if not gain > max(self._tol / self._n_rows, 2e-13 * abs(self.here.value)):
            return None
        return -move if move.dot(move) < _LONGEST_MOVE**2 else move * -min(1.0, _LONGEST_MOVE / abs(move).max())

    @property
    def deviance(self) -> float:
        """Twice the negative log-likelihood, with the prior."""
        return 2 * self._n_rows * self.here.value

    @property
    def covariance(self) -> np.ndarray:
        """The inverse of the information, with the prior's. It is as exact as the coefficients are."""
        if self._covariance is None:  # Python 3.11's cached_property would make the threads wait for each other
            if not self.is_exact or 4 * self.drift() ** 2 > self._tol:
                self.take_hessian(exact=True)
            self._covariance = _solved(self._information(), np.eye(len(self.x)) / self._n_rows)
        return self._covariance

    @cached_property
    def robust_covariance(self) -> np.ndarray:
        """The sandwich under unequal weights or clusters, and otherwise ``covariance``."""
        sample = self.problem.sample
        if not sample.needs_sandwich or not len(self.x):
            return self.covariance
        moves = np.array([np.bincount(sample.units, self.influence(contrast)) for contrast in np.eye(len(self.x))])
        return moves @ moves.T

    def influence(self, contrast: np.ndarray) -> np.ndarray:
        """``(n,)``: how far each row moves an ``(m,)`` contrast of the coefficients."""
        direction = self.regressors.scores(self.covariance @ contrast)
        return self._n_rows * score_residuals(self.problem.sample.sets, self.point, direction)

    def likelihood_ratio(self, tested: np.ndarray) -> float:
        """The test of a mask of the last coefficients, under the faint prior, on the scale of a chi-square.

        Of the terms, only the last can be tested. Under weights or clusters the ratio is divided by the mean ratio of
        the sandwich variance to the model's, as by Rao and Scott. That is never taken under 1, because the sandwich is
        too small in small groups.
        """
        problem = self.problem
        own = np.concatenate([np.zeros(len(self.x) - len(tested), bool), tested])
        q = len(problem.terms)
        precision = np.linalg.pinv(self.covariance[own][:, own], hermitian=True)
        nearest = self.x - self.covariance[:, own] @ precision @ self.x[own]
        smaller = replace(problem, terms=problem.terms[: q - own[:q].sum()])
        reduced = Refit(smaller, Steps.of(self.jumps[~own[q:]], nearest[~own]), tol=1e-3, near=self.hessian)
        ratio = max(2 * self._n_rows * (reduced.point.loss - self.point.loss), 0.0)
        inflation = np.trace(precision @ self.robust_covariance[own][:, own]) / tested.sum()
        return float(ratio / max(inflation, 1.0) / bartlett_factor(self._n_rows, len(self.x)))

    def _information(self) -> np.ndarray:
        """The objective's Hessian."""
        information = self.curvature().copy()
        information.ravel()[:: len(information) + 1] += self._precision
        return information


class _Step(NamedTuple):
    """Where the latest one began."""

    x: np.ndarray
    gradient: np.ndarray
    model: np.ndarray  # the Hessian that it went by
    gain: float

    def corrected(self, x: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        """The model, made to agree with how the gradient changed along the step: the update of BFGS."""
        move = x - self.x
        seen = gradient - self.gradient
        foreseen = self.model.dot(move)
        if not (curvature := seen.dot(move)) > 0:
            return self.model
        return self.model + seen[:, None] * (seen / curvature) - foreseen[:, None] * (foreseen / (foreseen.dot(move)))


def _solved(matrix: np.ndarray, right: np.ndarray) -> np.ndarray:
    """By Cholesky's factor. Where rounding hides the prior that makes a matrix positive, its diagonal grows."""
    if not len(matrix):
        return right
    _, solution, has_failed = dposv(matrix, right)
    share = 1e-14
    while has_failed and share < 1:
        _, solution, has_failed = dposv(matrix + share * matrix.trace() * np.eye(len(matrix)), right)
        share *= 100
    return np.ascontiguousarray(solution)


def bartlett_factor(n_rows: float | np.ndarray, coefficients: int) -> np.ndarray:
    """As in a linear regression, a likelihood ratio runs high by about the share of the rows that the fit uses up."""
    return 1 + np.divide(1 + coefficients, n_rows)

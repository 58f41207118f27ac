"""The fit under the total-variation penalty: proximal Newton steps on a working set of jumps."""

from typing import NamedTuple

import numpy as np

from .jumps import Jumps, Steps
from .kernels.lasso import fill_slopes, solve_lasso, survey
from .kernels.likelihood import CoxPoint
from .newton import Position
from .problem import Problem
from .regression import Regression

_STALE_DRIFT = 0.25  # the Hessian is taken afresh when the scores have moved by this standard deviation
_CHEAP = 150  # coefficients. A larger Hessian costs more than a few further steps, and is kept for longer
_LEAST_USED = 0.85  # of the working set


class _Sums(NamedTuple):
    """Of a point's gradient, over the bins of some features. The last of one strength serve the first of the next."""

    point: CoxPoint
    features: np.ndarray
    by_bin: np.ndarray


class PenalisedFit(Regression):
    """Solves one problem at any sequence of strengths; a falling one is fastest. ``weights`` is ``(p, n_cuts)``."""

    def __init__(self, problem: Problem, weights: np.ndarray, start: Steps) -> None:
        self._all_weights = weights
        self._weights = np.concatenate([0 * start.slopes, weights[start.jumps.cells]])
        self._gamma = 0.0
        self._needs_all_rows = False
        self._sums: _Sums | None = None
        super().__init__(problem, start)

    @property
    def steps(self) -> Steps:
        steps = super().steps
        return steps.only(steps.sizes != 0)

    def penalty(self, x: np.ndarray) -> np.float64:
        return self._gamma * self._weights.dot(abs(x))

    def aim(self, features: np.ndarray, gamma: float, tol: float) -> None:
        """At the optimum over sorted ``features``, which include the working ones: no violation is over ``tol``."""
        self._features = features
        self._gamma = gamma
        self._tol = tol
        self._previous = self._when_taken = np.inf  # the worst violation at the latest step, and the latest Hessian
        x, _, scored = self.here
        self.here = Position(x, scored.cox.loss + self.penalty(x), scored)

    def survey(self) -> tuple[float, Jumps]:
        """The worst violation of a jump, and those that should join the working set.

        Most violators will not be once the worst have joined, so the set grows by half at most.
        """
        x, _, (_, point) = self.here
        design = self.problem.design
        keys = self.jumps.keys
        if self._sums is None or self._sums.point is not point or self._sums.features is not self._features:
            self._sums = _Sums(point, self._features, design.sums(point.gradient, self._features).cpu().numpy())
        tables = self._sums.by_bin, self._features, self._all_weights, design.n_bins
        worst, violators, excesses = survey(*tables, keys, x[len(x) - len(keys) :], self._gamma, self._tol / 2)
        if len(violators) > (room := 20 + len(keys) // 2):
            violators = violators[np.lexsort((violators, -excesses))[:room]]
        return worst, Jumps(violators)

    def step(self) -> np.ndarray | None:
        worst, joining = self.survey()
        terms = self.problem.terms
        slopes = terms.dot(self.point.gradient)
        if len(terms):
            worst = max(worst, abs(slopes).max() / self._gamma)
        if worst <= self._tol:
            return None
        has_stalled = worst > 0.5 * self._previous and not len(joining)
        is_stale = has_stalled or self.drift() > _STALE_DRIFT * max(1.0, len(self._weights) / _CHEAP)
        self._take_on(joining, least_used=1.0 if is_stale else _LEAST_USED)
        self._needs_all_rows |= self.was_shortened or (has_stalled and worst > 0.5 * self._when_taken)
        if is_stale or (self._needs_all_rows and not self.is_exact):
            self.take_hessian(exact=self._needs_all_rows)
        if is_stale:
            self._when_taken = worst
        self._previous = worst

        assert self._sums is not None
        x = self.x
        keys = self.jumps.keys
        gradient = np.empty(len(x))
        gradient[: len(terms)] = slopes
        fill_slopes(self._sums.by_bin, self._features, keys, gradient[len(terms) :])
        goal = x.copy()
        accuracy = max(self._tol / 3, min(worst, 1.0) / 30)
        solve_lasso(self.curvature(), gradient, goal, self._weights, keys, self._gamma, accuracy)
        return goal - x

    def _take_on(self, joining: Jumps, least_used: float) -> None:
        """Add some jumps to the working set, and forget those that are 0 if too few are not."""
        x, value, scored = self.here
        steps = Steps.of(self.jumps, x)
        q = len(steps.slopes)
        if q + np.count_nonzero(steps.sizes) < least_used * len(x):
            steps = steps.only((steps.sizes != 0) | (self._weights[q:] == 0))
        elif not len(joining):
            return
        steps = steps.with_jumps(joining)
        self.jumps = steps.jumps
        self.regressors = self.problem.design.regressors(self.problem.terms, steps.jumps)
        self._weights = np.concatenate([self._weights[:q], self._all_weights[steps.jumps.cells]])
        self.here = Position(steps.x, value, scored)

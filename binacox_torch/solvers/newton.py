"""Proximal Newton on a working set, warm-started from one strength to the next."""

import warnings

import numpy as np

from ..errors import ConvergenceWarning
from ..kernels.quadratic import solve_lasso, survey
from .problem import Problem, Steps
from .refit import refit

_MAX_ITERATIONS = 200
_STALE_DRIFT = 0.25  # the Hessian is rebuilt when the scores have moved by this standard deviation


class NewtonSolver:
    """Solves one problem at any sequence of strengths; a falling one is fastest.

    Work is done at three sizes. Newton steps move a few jumps. Each step tests all the jumps of some candidate
    features. When those pass, one scan tests every feature, which certifies the solution.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self._free = np.flatnonzero(problem.is_edge & (problem.penalty_weights == 0))
        start = refit(problem, Steps(self._free, np.zeros(len(self._free)), np.zeros(problem.n_covariates)), ridge=1e-6)
        self._jumps = self._free
        self._x = np.r_[start.steps.slopes, start.steps.sizes]
        self._scores = start.scores
        self.point = start.point
        self._steepest = problem.steepest(self.point)
        self.gamma_max = self._gamma = float(self._steepest.max())
        self._rebuild()

    @property
    def steps(self) -> Steps:
        q = self.problem.n_covariates
        kept = np.flatnonzero(self._x[q:])
        kept = kept[np.argsort(self._jumps[kept])]
        return Steps(self._jumps[kept], self._x[q:][kept], self._x[:q].copy())

    def solve(self, gamma: float, tol: float) -> Steps:
        """The optimum at ``gamma``: no jump of any feature violates the optimality test by more than ``tol``."""
        while gamma < 0.6 * self._gamma and self._gamma > 1e-6 * self.gamma_max:  # a long way is quicker in stages
            self._solve(0.7 * self._gamma, 0.1)
        if not self._solve(gamma, tol):
            message = f"The Newton solver missed its optimality test at gamma={gamma:.3g}. Raise gamma or tol."
            if self.problem.n_covariates:
                message += " A covariate that orders the events perfectly has no finite effect; leave it out."
            warnings.warn(message, ConvergenceWarning, stacklevel=2)
        return self.steps

    def _solve(self, gamma: float, tol: float) -> bool:
        chosen = self._steepest > np.clip(2 * gamma - self._gamma, 0.9 * gamma, gamma)  # the strong rule
        self._gamma = gamma
        while True:
            chosen[self._jumps // self.problem.n_cuts] = True
            converged = self._descend(np.flatnonzero(chosen), gamma, tol)
            self._steepest = self.problem.steepest(self.point)
            if not converged or not (self._steepest[~chosen] > gamma * (1 + tol)).any():
                return converged
            chosen |= self._steepest > 0.95 * gamma

    def _descend(self, features: np.ndarray, gamma: float, tol: float) -> bool:
        problem = self.problem
        q = self.problem.n_covariates
        previous = np.inf
        for _ in range(_MAX_ITERATIONS):
            sums = problem.jump_sums(self.point.gradient, features)
            linear = problem.covariate_sums(self.point.gradient)
            worst, joining = survey(
                sums, features, problem.penalty_weights, problem.n_bins, self._jumps, self._x[q:], gamma, tol
            )
            if q:
                worst = max(worst, abs(linear).max() / gamma)
            if worst <= tol:
                return True
            joining = joining[: 20 + len(self._jumps) // 2]
            stalled = worst > 0.5 * previous and len(joining) == 0
            if stalled or float((self._scores - self._built_scores).std()) > _STALE_DRIFT:
                self._rebuild()
            self._extend(joining)
            feature, edge = np.divmod(self._jumps, problem.n_cuts)
            gradient = sums[np.searchsorted(features, feature), edge]
            weights = problem.penalty_weights[feature, edge]
            if q:
                gradient = np.r_[linear, gradient]
                weights = np.r_[np.zeros(q), weights]
            accuracy = max(tol / 3, min(worst, 1.0) / 30)
            goal = solve_lasso(self._hessian, gradient, self._x, weights, self._jumps, problem.n_cuts, gamma, accuracy)
            self._move_towards(goal, gradient, gamma * weights)
            previous = worst
        return False

    def _move_towards(self, goal: np.ndarray, gradient: np.ndarray, limits: np.ndarray) -> None:
        """Halve the step until the objective falls by a share of what the model promised."""
        q = self.problem.n_covariates
        x = self._x
        penalty = limits @ abs(x)
        objective = self.point.loss + penalty
        promise = gradient @ (goal - x) + limits @ abs(goal) - penalty
        for _ in range(40):
            scores = self.problem.scores(Steps(self._jumps, goal[q:], goal[:q]))
            point = self.problem.point(scores)
            if point.loss + limits @ abs(goal) <= objective + 0.1 * promise + 1e-13 * abs(objective):
                self._x = goal
                self._scores = scores
                self.point = point
                return
            goal = (x + goal) / 2
            promise = promise / 2

    def _rebuild(self) -> None:
        """Forget the jumps that are 0, and take the Hessian at the current point."""
        q = self.problem.n_covariates
        kept = self._x != 0
        kept[: q + len(self._free)] = True
        self._jumps = self._jumps[kept[q:]]
        self._x = self._x[kept]
        self._built_scores = self._scores
        self._built_point = self.point
        self._hessian = self.problem.hessian(self.point, self._jumps)

    def _extend(self, joining: np.ndarray) -> None:
        if len(joining) == 0:
            return
        old = len(self._x)
        size = len(self._x) + len(joining)
        if size > len(self._hessian):
            roomy = np.empty((size + size // 4 + 16,) * 2)
            roomy[:old, :old] = self._hessian[:old, :old]
            self._hessian = roomy
        self._jumps = np.concatenate([self._jumps, joining])
        self._x = np.concatenate([self._x, np.zeros(len(joining))])
        columns = self.problem.hessian_columns(self._built_point, self._jumps, joining)
        self._hessian[:size, old:size] = columns
        self._hessian[old:size, :size] = columns.T

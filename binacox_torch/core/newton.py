"""Proximal Newton on a working set, warm-started from one strength to the next."""

import numpy as np

from .kernels.newton import Penalty, Working, descend
from .problem import Problem, Steps
from .refit import refit

_MAX_ITERATIONS = 200


class NewtonSolver:
    """Solves one problem over some candidate features, at any sequence of strengths; a falling one is fastest."""

    def __init__(self, problem: Problem, start: Steps) -> None:
        self.problem = problem
        self._penalty = Penalty(problem.penalty_weights, problem.n_bins)
        scores = problem.scores(start)
        point = problem.sample.point(scores)
        self._state = Working(start.jumps, start.x, scores, point, np.zeros((0, 0)), scores, point)

    @property
    def steps(self) -> Steps:
        jumps, sizes, slopes = Steps.of(self._state.jumps, self._state.x)
        kept = sizes.nonzero()[0]
        kept = kept[jumps[kept].argsort()]
        return Steps(jumps[kept], sizes[kept], slopes)

    @property
    def gradient(self) -> np.ndarray:
        """``(n,)``, in the scores."""
        return self._state.point.gradient

    @property
    def working_features(self) -> np.ndarray:
        return self._state.jumps // self.problem.n_cuts

    def descend(self, features: np.ndarray, gamma: float, tol: float) -> bool:
        """Move to the optimum over sorted ``features``, which include the working ones. False if it was missed."""
        self._state, converged = descend(
            self.problem.design, self._penalty, features, self._state, gamma, tol, _MAX_ITERATIONS
        )
        return converged


def unpenalised_part(problem: Problem, free: np.ndarray) -> Steps:
    """The optimum under an infinite penalty: a fit of the terms and of the jumps that are ``free`` of it."""
    start = Steps(free, np.zeros(len(free)), np.zeros(len(problem.terms)))
    return Steps.of(free, refit(problem, start, ridge=1e-6).x) if len(start.x) else start

"""One Cox regression on a problem's terms and some jumps: what the refit and the penalised fit share."""

from abc import abstractmethod
from typing import NamedTuple

import numpy as np

from .jumps import Jumps, Steps
from .kernels.likelihood import CoxPoint
from .newton import Newton, Position
from .problem import Problem
from .sample import Sample

# A Hessian that only steers needs no more rows than so many for each coefficient: it is then right to about a fifth.
_ROWS_EACH = 30
_FEWEST_ROWS = 3000  # which leave about 50 in a bin


class Scored(NamedTuple):
    scores: np.ndarray  # (n,)
    cox: CoxPoint


class Hessian(NamedTuple):
    """Of the loss, in some terms and jumps, where the rows had some scores."""

    matrix: np.ndarray
    jumps: Jumps
    scores: np.ndarray
    sample: Sample  # the problem's own, or one that stands for it
    point: CoxPoint  # of that sample


class Regression(Newton[Scored]):
    """A Hessian costs many steps. So it is kept while the scores stay near, and gains the columns that it lacks.

    ``near`` is one from another regression on the same rows, whose terms are the first of these or begin with them.
    """

    def __init__(self, problem: Problem, start: Steps, near: Hessian | None = None) -> None:
        self.problem = problem
        self.hessian = near
        self.jumps = start.jumps
        self.regressors = problem.design.regressors(problem.terms, start.jumps)
        self.here = self.at(start.x)

    @abstractmethod
    def penalty(self, x: np.ndarray) -> np.float64:
        """On the scale of the loss."""

    @property
    def x(self) -> np.ndarray:
        """The slopes of the terms, and then the sizes of the jumps."""
        return self.here.x

    @property
    def steps(self) -> Steps:
        return Steps.of(self.jumps, self.x)

    @property
    def scores(self) -> np.ndarray:
        return self.here.point.scores

    @property
    def point(self) -> CoxPoint:
        return self.here.point.cox

    def at(self, x: np.ndarray) -> Position[Scored]:
        scores = self.regressors.scores(x)
        point = self.problem.sample.point(scores)
        return Position(x, point.loss + self.penalty(x), Scored(scores, point))

    def drift(self) -> float:
        """The standard deviation of the change in the scores since the Hessian was taken."""
        if self.hessian is None:
            return np.inf
        change = self.scores - self.hessian.scores
        mean = np.add.reduce(change) / len(change)
        return max(change.dot(change) / len(change) - mean * mean, 0.0) ** 0.5

    @property
    def is_exact(self) -> bool:
        """Whether the Hessian is from all rows."""
        return self.hessian is not None and self.hessian.sample is self.problem.sample

    def take_hessian(self, *, exact: bool) -> None:
        """Where the fit stands. Unless it must be ``exact``, a random part of a tall sample's rows serves."""
        sample = self.problem.sample
        if not exact:
            sample = sample.thinned(max(_ROWS_EACH * len(self.x), _FEWEST_ROWS))
        point = self.point if sample is self.problem.sample else sample.point(self.scores)
        matrix = np.empty((len(self.x), len(self.x)))
        self.regressors.fill_hessian(sample, point, np.arange(len(matrix)), matrix)
        self.hessian = Hessian(matrix, self.jumps, self.scores, sample, point)

    def curvature(self) -> np.ndarray:
        """The ``(m, m)`` Hessian, where the last one was taken."""
        old = self.hessian
        m = len(self.x)
        if old is None or not (self.is_exact or 2 * len(old.sample.rows) >= _ROWS_EACH * m):
            self.take_hessian(exact=False)
            return self.curvature()
        if old.jumps == self.jumps and len(old.matrix) == m:
            return old.matrix
        q = len(old.matrix) - len(old.jumps)
        n_terms = m - len(self.jumps)
        places = self.jumps.places_in(old.jumps)
        if q or n_terms:
            terms = np.arange(n_terms)
            places = np.concatenate([np.where(terms < q, terms, -1), places + q * (places >= 0)])
        wanted = (places < 0).nonzero()[0]
        matrix = old.matrix.take(places, 0).take(places, 1) if len(wanted) < m else np.empty((m, m))
        if len(wanted):
            self.regressors.fill_hessian(old.sample, old.point, wanted, matrix)
        self.hessian = Hessian(matrix, self.jumps, *old[2:])
        return matrix

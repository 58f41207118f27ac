"""Penalised fits of several samples of one cohort, moved together so that one scan of the bins serves them all.

Work is done at three sizes. Newton steps move a few jumps. Each step tests all the jumps of some candidate features.
When those pass, one scan tests every feature, which certifies the solution.
"""

import warnings
from collections.abc import Sequence

import numpy as np

from ..errors import ConvergenceWarning
from .engine import Engine
from .jumps import Steps
from .penalised import PenalisedFit
from .problem import Problem
from .refit import Refit

_FEW = 64  # features, which are all candidates and need no scan
_MARGIN = 1e-3  # for the scan's rounding
_FEWEST_JOINING = 200


class Lane:
    """One sample's fit."""

    def __init__(self, engine: Engine, problem: Problem, start: Steps | None) -> None:
        self.problem = problem
        self.features = engine.allowed(problem)
        if start is None:  # the optimum under an infinite penalty
            start = Steps.none(len(problem.terms)).with_jumps(engine.free_jumps(self.features))
            start = Refit(problem, start, ridge=1e-6).steps
        elif len(self.features) < len(engine.distinct):
            start = start.only(np.isin(start.jumps.features, self.features))
        self.solver = PenalisedFit(problem, engine.weights, start)
        self.needs_scans = len(self.features) > _FEW
        self.steepest = np.zeros(len(self.features))  # at the latest scan
        self.is_candidate = np.ones(len(self.features), bool)
        self.converged = True

    def begin(self, above: float) -> None:
        """Keep as candidates only the features in use, and admit the steepest."""
        if self.needs_scans:
            self.is_candidate[:] = False
            self.is_candidate[self.features.searchsorted(self.solver.jumps.features)] = True
            self.admit(above)

    def admit(self, above: float) -> None:
        """Most features that are steep now will not be once the steepest have joined, so only some are admitted."""
        steep = np.flatnonzero((self.steepest > above) & ~self.is_candidate)
        room = max(_FEWEST_JOINING, len(self.solver.jumps) // 2)
        if len(steep) > room:
            steep = steep[np.argsort(-self.steepest[steep], kind="stable")[:room]]
        self.is_candidate[steep] = True

    def descend(self, gamma: float, tol: float) -> None:
        self.solver.aim(self.features[self.is_candidate] if self.needs_scans else self.features, gamma, tol)
        self.converged = self.solver.solve()

    def is_done(self, gamma: float, tol: float) -> bool:
        steepest = self.steepest.max(where=~self.is_candidate, initial=0)
        return not self.converged or steepest <= gamma * (1 + tol - _MARGIN)


class LockStep:
    """``start`` is a fit of other rows at about the strength to come. The optimum does not depend on it."""

    def __init__(self, engine: Engine, problems: Sequence[Problem], start: Steps | None = None) -> None:
        self._engine = engine
        self.lanes = engine.workers.run(lambda problem: Lane(engine, problem, start), problems)
        self._scan(self.lanes)
        self.gamma_max = self._steepest(self.lanes[0]) if start is None else 0.0  # of the first problem
        self._gamma = self.gamma_max

    def solve(self, gamma: float, tol: float) -> list[Steps]:
        """Each optimum at ``gamma``: no jump of any feature violates the optimality test by more than ``tol``."""
        while gamma < 0.6 * self._gamma and self._gamma > 1e-6 * self.gamma_max:  # a long way is quicker in stages
            self._solve(0.7 * self._gamma, 0.1)
        self._solve(float(gamma), float(tol))
        if not all(lane.converged for lane in self.lanes):
            message = f"The Newton solver missed its optimality test at gamma={gamma:.3g}. Raise gamma or tol."
            if len(self._engine.problem.terms):
                message += " A covariate that orders the events perfectly has no finite effect; leave it out."
            warnings.warn(message, ConvergenceWarning, stacklevel=2)
        return [lane.solver.steps for lane in self.lanes]

    def go_back(self, start: Steps) -> None:
        """Keep only the first lane, and return it to one of its earlier fits."""
        self.lanes = self.lanes[:1]
        self.lanes[0].solver = PenalisedFit(self.lanes[0].problem, self._engine.weights, start)
        self._scan(self.lanes)
        self._gamma = 0.0

    def _solve(self, gamma: float, tol: float) -> None:
        lanes = self.lanes
        for lane in lanes:
            lane.begin(0.9 * gamma)
        self._gamma = gamma
        while lanes:
            self._engine.workers.run(lambda lane: lane.descend(gamma, tol), lanes)
            self._scan(lanes)
            lanes = [lane for lane in lanes if lane.needs_scans and not lane.is_done(gamma, tol)]
            for lane in lanes:
                lane.admit(0.93 * gamma)

    def _scan(self, lanes: list[Lane]) -> None:
        lanes = [lane for lane in lanes if lane.needs_scans]
        if not lanes:
            return
        scans = self._engine.opening_gammas([lane.solver.point.gradient for lane in lanes])
        for lane, steepest in zip(lanes, scans, strict=True):
            lane.steepest = steepest if len(lane.features) == len(steepest) else steepest[lane.features]

    def _steepest(self, lane: Lane) -> float:
        near = lane.features[lane.steepest >= (1 - _MARGIN) * lane.steepest.max()]
        return self._engine.opening_gamma(lane.solver.point.gradient, near)

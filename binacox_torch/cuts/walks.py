"""From many small jumps, or none, to the few that stand up to a test: relocate, complete, prune."""

from collections.abc import Iterator

import numpy as np

from ..kernels.refit import Refit
from ..solvers.problem import Problem, Steps
from ..solvers.refit import covariance_of, refit
from .compiled.costs import Rules, costs_of, price_of, tariff_of
from .compiled.pruning import prune
from .compiled.recutting import recut
from .compiled.tallies import Tallies, by_boundary
from .constants import RIDGE, STAGES

_MOST_ROUNDS = 8  # a guard: a walk ends sooner, when it meets a set again
_TOL = 0.05  # of a refit's deviance, which is little beside a threshold of 5 or more


class Walks:
    """Each walk goes from set to set of cuts. The best set has the least deviance plus thresholds."""

    def __init__(self, problem: Problem, tallies: Tallies, rules: Rules) -> None:
        self._problem = problem
        self._tallies = tallies
        self._tariff = tariff_of(rules, problem.n_cuts, tallies.processes)
        self._empty = refit(problem, Steps.none(len(problem.terms)), tol=_TOL)

    def thorough(self, start: Steps) -> Refit:
        """The best of three walks: from the start, in stages; from nothing; and from nothing, in turn."""
        fit = self._pruned(self._empty, start, STAGES[0])
        for stage in STAGES:
            fit = self._pruned(fit, self._recut(fit, stage, in_turn=False), stage)
        met: set[bytes] = set()  # the first two take the same steps from a set that both meet
        sets = [*self._walk(fit, met, in_turn=False), *self._walk(self._empty, met, in_turn=False)]
        return min(self._empty, *sets, self._descended(self._empty), key=self._value)

    def short(self, start: Steps) -> Refit:
        """One walk from the start, in turn."""
        fit = self._pruned(self._empty, start._replace(slopes=self._empty.x), 1.0)
        return min(self._empty, self._descended(fit), key=self._value)

    def _descended(self, fit: Refit) -> Refit:
        """A walk in turn, for as long as it gains."""
        for better in self._walk(fit, set(), in_turn=True):
            if self._value(better) >= self._value(fit):
                break
            fit = better
        return fit

    def _walk(self, fit: Refit, met: set[bytes], *, in_turn: bool) -> Iterator[Refit]:
        for _ in range(_MOST_ROUNDS):
            steps = self._recut(fit, STAGES[-1], in_turn=in_turn)  # its gains ignore that other jumps would adapt
            fit = self._pruned(fit, steps, 1.0)
            if not len(fit.jumps) or fit.jumps.tobytes() in met:
                return
            met.add(fit.jumps.tobytes())
            yield fit

    def _value(self, fit: Refit) -> float:
        return 2 * self._tallies.n_rows * fit.point.loss + price_of(self._tariff, fit.jumps)

    def _recut(self, fit: Refit, stage: float, *, in_turn: bool) -> Steps:
        jumps, sizes, slopes = Steps.of(fit.jumps, fit.x)
        costs = costs_of(self._tariff, jumps, stage)
        old = by_boundary(self._tallies, jumps, sizes)
        new = recut(self._tallies, fit.point.expected, old, costs, self._tariff.rules.most, in_turn)[:, 1:-1].ravel()
        jumps = np.flatnonzero(new != 0)
        return Steps(jumps, new[jumps], slopes)

    def _pruned(self, fit: Refit, steps: Steps, stage: float) -> Refit:
        """Refit and prune until every jump passes. The latest ``fit`` serves again if it has these jumps."""
        while True:
            if steps.jumps.tobytes() != fit.jumps.tobytes():
                fit = refit(self._problem, steps, ridge=RIDGE, tol=_TOL)
            x = fit.x.copy()
            costs = costs_of(self._tariff, fit.jumps, stage)
            kept = prune(self._tallies, fit.jumps, x, self._cautious_covariance(fit), costs)
            if kept.all():
                return fit
            steps = Steps.of(fit.jumps[kept[len(steps.slopes) :]], x[kept])

    def _cautious_covariance(self, fit: Refit) -> np.ndarray:
        """Each variance raised to the sandwich's where that is larger. Alone, that is too small in small groups."""
        if not self._problem.sample.needs_sandwich:
            return fit.covariance.copy()
        inflation = np.sqrt(np.maximum(covariance_of(self._problem, fit).diagonal() / fit.covariance.diagonal(), 1))
        return fit.covariance * np.outer(inflation, inflation)

"""From a set of cuts to a minimum of the criterion, by moves that lower it."""

from typing import NamedTuple

import numpy as np

from ... import constants
from ...core.kernels.refit import Refit
from ...core.problem import Problem, Steps
from ...core.refit import covariance_of, refit
from .compiled.pruning import prune
from .compiled.recutting import recut
from .compiled.segmentation import Limits
from .compiled.tails import processes_of
from .compiled.tallies import OBSERVED, ROWS, Tallies
from .criterion import Criterion, prior_events

_TOL = 0.05  # of a deviance, which is little beside a critical value of 4 or more


class Model(NamedTuple):
    """A set of cuts, fitted."""

    fit: Refit
    value: float  # of the criterion

    @property
    def steps(self) -> Steps:
        return Steps.of(self.fit.jumps, self.fit.x)

    def beats(self, other: "Model") -> bool:
        return self.value < other.value - _TOL


class Descent:
    """``rows`` is ``(p, width)``: how many count towards a group's size, in each bin of the problem."""

    def __init__(self, problem: Problem, rows: np.ndarray, criterion: Criterion) -> None:
        self._problem = problem
        self._criterion = criterion
        self._limits = criterion.limits(problem.sample.weights)
        self._processes = processes_of(rows, self._limits.min_rows)
        totals = np.zeros((len(rows), 3, problem.n_cuts + 2))
        totals[:, ROWS, 1:] = rows.cumsum(1)
        strides = -(-problem.n_bins // constants.TRIED)
        self._tallies = self._with_events(Tallies(problem.bins, totals, problem.n_bins, strides), 1.0)

    def best(self, start: Steps, rng: np.random.Generator | None) -> Model:
        """Descend. With an ``rng``, anneal and descend again, until that has gained nothing several times running."""
        model = self.descended(start)
        failures = 0
        while rng is not None and failures < constants.PATIENCE:
            trial = self.descended(self.annealed(model.steps, rng))
            failures += 1
            if trial.beats(model):
                model = trial
                failures = 0
        empty = self.fitted(Steps(start.jumps[:0], start.sizes[:0], start.slopes))
        return model if model.value < empty.value else empty

    def descended(self, start: Steps) -> Model:
        """Cut anew and drop, for as long as that gains."""
        model = self.fitted(start)._replace(value=np.inf)  # since some of these cuts may fail
        while True:
            costs = self._costs(model.steps, 1)
            steps = self.recut(model.steps, self._tallies, model.fit.point.expected, costs, self._limits)
            trial = self.dropped(steps)
            if not trial.beats(model):
                return model
            model = trial

    def annealed(self, steps: Steps, rng: np.random.Generator) -> Steps:
        """Cut anew on random subsamples that grow to all rows, with critical values that grow to their full size.

        Many features hold each other in place, so there is a round for each that has a cut. No refit follows a
        round, so its groups carry the refit's prior themselves.
        """
        problem = self._problem
        limits = self._limits._replace(prior_events=prior_events(constants.SEARCH_RIDGE))
        rounds = np.count_nonzero(self._counts(steps))
        for share in np.linspace(constants.SUBSAMPLE, 1, rounds, endpoint=False):
            is_drawn = rng.random(problem.bins.shape[1]) < share
            expected = problem.sample.point(problem.scores(steps)).expected * is_drawn
            costs = share**constants.COOLING * self._costs(steps, 1)
            steps = self.recut(steps, self._with_events(self._tallies, is_drawn), expected, costs, limits)
        return steps

    def recut(self, steps: Steps, tallies: Tallies, expected: np.ndarray, costs: np.ndarray, limits: Limits) -> Steps:
        """Add, move and drop: each feature in turn gets its best cuts, with all else held fixed."""
        n_cuts = self._problem.n_cuts
        old = np.zeros((len(self._processes), n_cuts + 2))
        old[steps.jumps // n_cuts, steps.jumps % n_cuts + 1] = steps.sizes
        new = recut(tallies, expected, old, costs, limits)[:, 1:-1].ravel()
        jumps = np.flatnonzero(new != 0)
        return Steps(jumps, new[jumps], steps.slopes)

    def dropped(self, steps: Steps) -> Model:
        """Fit all cuts together, and drop the weakest while it fails."""
        while True:
            model = self.fitted(steps)
            x = model.fit.x.copy()
            covariance = self._cautious_covariance(model.fit)
            kept = prune(self._tallies, steps.jumps, x, covariance, constants.SEARCH_RIDGE, self._costs(steps, 0))
            if kept.all():
                return model
            steps = Steps.of(steps.jumps[kept[len(steps.slopes) :]], x[kept])

    def fitted(self, steps: Steps) -> Model:
        fit = refit(self._problem, steps, ridge=constants.SEARCH_RIDGE, tol=_TOL)
        price = self._criterion.price(self._processes, self._counts(steps))
        return Model(fit, 2 * self._problem.sample.n_rows * fit.point.loss + price)

    def _counts(self, steps: Steps) -> np.ndarray:
        return np.bincount(steps.jumps // self._problem.n_cuts, minlength=len(self._processes))

    def _costs(self, steps: Steps, more: int) -> np.ndarray:
        """The critical values in a model with these cuts, and ``more`` of each kind."""
        features = int(np.count_nonzero(self._counts(steps)))
        return self._criterion.costs(self._processes, features + more, len(steps.jumps) - features + more)

    def _with_events(self, tallies: Tallies, factors: np.ndarray | float) -> Tallies:
        totals = tallies.totals.copy()
        totals[:, OBSERVED, 1:] = self._problem.by_bin(self._problem.sample.observed * factors).cumsum(1)
        return tallies._replace(totals=totals)

    def _cautious_covariance(self, fit: Refit) -> np.ndarray:
        """Each variance raised to the sandwich's where that is larger. Alone, that is too small in small groups."""
        if not self._problem.sample.needs_sandwich:
            return fit.covariance.copy()
        inflation = np.sqrt(np.maximum(covariance_of(self._problem, fit).diagonal() / fit.covariance.diagonal(), 1))
        return fit.covariance * np.outer(inflation, inflation)

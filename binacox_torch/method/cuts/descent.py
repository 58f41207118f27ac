"""From a set of cuts to a minimum of the criterion, by moves that lower it."""

from functools import cache, partial
from typing import NamedTuple

import numpy as np

from ... import constants
from ...core.jumps import Jumps, Steps
from ...core.problem import Problem
from ...core.refit import Refit
from ...core.regression import Hessian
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
        return self.fit.steps

    def beats(self, other: "Model") -> bool:
        return self.value < other.value - _TOL


class Descent:
    """Among the features of a problem on the host. Rows that lack a feature do not count towards a group's size."""

    def __init__(self, problem: Problem, criterion: Criterion) -> None:
        self._problem = problem
        self._criterion = criterion
        self._limits = criterion.limits(problem.sample.weights)
        self._hessian: Hessian | None = None  # of the latest fit, which the next one starts with
        design = problem.design
        is_counted = 1.0 * (problem.sample.weights > 0)
        rows = design.without_gaps(design.sums(is_counted), design.tensor(is_counted)).numpy()
        self._processes = processes_of(rows, self._limits.min_rows)
        self._costs_with = cache(partial(criterion.costs, self._processes))
        totals = np.zeros((len(rows), 3, design.n_cuts + 2))
        totals[:, ROWS, 1:] = rows.cumsum(1)
        strides = -(-design.n_bins // constants.TRIED)
        self._tallies = self._with_events(Tallies(design.indexes(), totals, design.n_bins, strides), 1.0)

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
        if not len(model.fit.jumps):
            return model
        self._hessian = None
        empty = self.fitted(Steps.none(0)._replace(slopes=start.slopes))
        return model if model.value < empty.value else empty

    def descended(self, start: Steps) -> Model:
        """Cut anew and drop, for as long as that gains."""
        model = Model(self._refitted(start), np.inf)  # since some of these cuts may fail
        while True:
            costs = self._costs(model.steps, 1)
            steps = self.recut(model.steps, self._tallies, model.fit.point.expected, costs, self._limits)
            if model.value < np.inf and steps.jumps == model.fit.jumps:
                return model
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
            is_drawn = rng.random(problem.design.n_rows) < share
            expected = problem.sample.point(problem.scores(steps)).expected * is_drawn
            costs = share**constants.COOLING * self._costs(steps, 1)
            steps = self.recut(steps, self._with_events(self._tallies, is_drawn), expected, costs, limits)
        return steps

    def recut(self, steps: Steps, tallies: Tallies, expected: np.ndarray, costs: np.ndarray, limits: Limits) -> Steps:
        """Add, move and drop: each feature in turn gets its best cuts, with all else held fixed."""
        old = np.zeros(tallies.totals[:, ROWS].shape)
        old[:, 1:][steps.jumps.cells] = steps.sizes
        new = recut(tallies, expected.copy(), old, costs, limits)[:, 1:]
        jumps = Jumps.where(new != 0)
        return Steps(jumps, new[jumps.cells], steps.slopes)

    def dropped(self, steps: Steps) -> Model:
        """Fit all cuts together, and drop the weakest while it fails."""
        while True:
            fit = self._refitted(steps)
            x = fit.x.copy()
            covariance = self._cautious_covariance(fit)
            self._hessian = fit.hessian
            costs = self._costs(steps, 0)
            kept = prune(self._tallies.totals, *steps.jumps.cells, x, covariance, constants.SEARCH_RIDGE, costs)
            if kept.all():
                return self._valued(fit)
            steps = Steps.of(steps.jumps[kept[len(steps.slopes) :]], x[kept])

    def fitted(self, steps: Steps) -> Model:
        return self._valued(self._refitted(steps))

    def _refitted(self, steps: Steps) -> Refit:
        fit = Refit(self._problem, steps, ridge=constants.SEARCH_RIDGE, tol=_TOL, near=self._hessian)
        self._hessian = fit.hessian
        return fit

    def _valued(self, fit: Refit) -> Model:
        price = self._criterion.price(self._processes, self._counts(fit.steps))
        return Model(fit, 2 * self._problem.sample.n_rows * fit.point.loss + price)

    def _counts(self, steps: Steps) -> np.ndarray:
        return np.bincount(steps.jumps.features, minlength=len(self._processes))

    def _costs(self, steps: Steps, more: int) -> np.ndarray:
        """The critical values in a model with these cuts, and ``more`` of each kind."""
        features = int(np.count_nonzero(self._counts(steps)))
        return self._costs_with(features + more, len(steps.jumps) - features + more)

    def _with_events(self, tallies: Tallies, factors: np.ndarray | float) -> Tallies:
        totals = tallies.totals.copy()
        totals[:, OBSERVED, 1:] = self._problem.design.sums(self._problem.sample.observed * factors).numpy().cumsum(1)
        return tallies._replace(totals=totals)

    def _cautious_covariance(self, fit: Refit) -> np.ndarray:
        """Each variance raised to the sandwich's where that is larger. Alone, that is too small in small groups."""
        if not self._problem.sample.needs_sandwich:
            return fit.covariance.copy()
        inflation = np.sqrt(np.maximum(fit.robust_covariance.diagonal() / fit.covariance.diagonal(), 1))
        return fit.covariance * np.outer(inflation, inflation)

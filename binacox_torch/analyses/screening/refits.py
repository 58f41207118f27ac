"""Each feature's best cut, fitted together with the covariates: a block of features at a time, or else one.

A block's Newton steps take the terms' information from the null model. They move each cut along its *direction*: its
indicator, less the part that the terms explain. The curvature along it is then the cut's own information.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from ...constants import LOOSE_ERROR, STEADYING_RIDGE
from ...core.batch import Points, product
from ...core.design import Design
from ...core.jumps import Jumps, Steps
from ...core.newton import Newton, Position
from ...core.refit import FAINT_RIDGE, Refit
from .null_model import NullModel

_TOL = 2e-3  # of a last step in the log-risks, which is still taken; errors are then a tenth of this or less
_MOST_STEPS = 8  # the few fits that need more are made one by one
_LARGEST_SIZE = 4.0  # and so are those that may have no maximum


class Start(NamedTuple):
    """The null model of each of ``k`` features, on the rows that have it."""

    known: Tensor | None  # (n, k); None if all rows have them all
    slopes: Tensor | None  # (q, k) changes to the null model's
    loss: Tensor  # (k,); NaN where the fit failed


class Refitted(NamedTuple):
    size: Tensor
    deviance: Tensor  # the likelihood ratio; NaN where the fit failed
    variance: Tensor
    robust: Tensor  # the sandwich variance under weights or clusters, and otherwise the same


class _NearNull(Newton[Points]):
    """A batch of models whose coefficients are ``(q, k)`` changes to the null model's, each on its ``known`` rows."""

    rounding = 1e-6

    def __init__(self, null: NullModel, known: Tensor | None, x: Tensor) -> None:
        self.null = null
        self.known = known
        self.here = self.at(x)

    def scores(self, x: Tensor) -> Tensor:
        return product(self.null.terms.T, x.float())

    def at(self, x: Tensor) -> Position[Points]:
        points = Points(self.null, self.scores(x), self.known)
        return Position(x, points.loss, points)

    def step(self) -> Tensor | None:
        slopes, loss, points = self.here
        gradient = self.null.gradient(points)
        move = -gradient / self.null.share(points)
        is_done = self.null.spread(move) < _TOL / 2
        is_exact = not (
            self.null.sets.get_scale < 0
        ).any()  # under Efron's rule, a gap changes the terms of tied events
        loss = torch.where(is_done & is_exact, loss + (gradient * move).sum(0) / 2, torch.nan)
        self.start = Start(self.known, (slopes + move).nan_to_num().float(), loss)
        return None if is_done.all() else move


def start_of(null: NullModel, known: Tensor | None, k: int) -> Start:
    if known is None:
        return Start(None, None, null.point.loss.expand(k))
    models = _NearNull(null, known, null.term_weight.new_zeros(len(null.terms), k))
    models.solve(_MOST_STEPS)
    return models.start


def refit_block(null: NullModel, start: Start, above: Tensor, size: Tensor, leanings: Tensor) -> Refitted:
    """From ``(n, k)`` indicators, ``(k,)`` rough log ratios, and the ``(q, k)`` slopes of the first on the terms."""
    models = _WithCuts(null, start, above, size.clamp(-_LARGEST_SIZE, _LARGEST_SIZE).double(), leanings)
    models.solve(_MOST_STEPS)
    return Refitted(*models.results)


class _WithCuts(_NearNull):
    """Each model has a cut too, whose size is its last coefficient. It leaves the batch when it has its result."""

    def __init__(self, null: NullModel, start: Start, above: Tensor, size: Tensor, leanings: Tensor) -> None:
        self._above = above
        self._leanings = leanings
        self._null_loss = start.loss
        self._open = torch.arange(len(size), device=size.device)
        self.results = size.new_full((len(Refitted._fields), len(size)), torch.nan)
        slopes = -leanings * size + (0 if start.slopes is None else start.slopes)
        super().__init__(null, start.known, torch.cat([slopes, size[None]]))

    def scores(self, x: Tensor) -> Tensor:
        return super().scores(x[:-1]).addcmul_(self._above, x[-1].float())

    def step(self) -> Tensor | None:
        null = self.null
        n_rows = null.problem.sample.n_rows
        x, value, points = self.here
        gradient = null.gradient(points)
        share = null.share(points)
        direction = product(null.terms.T, -self._leanings.float()).add_(self._above)
        means = points.means(direction)
        bent = points.hessian_times(direction, means)
        slope = (points.term_weight * means).sum(0) - points.at_events(direction)
        leanings = product(null.terms, bent) / share
        shared = leanings.square().sum(0) * share
        information = (bent * direction).sum(0) - shared
        step = (((leanings * gradient).sum(0) - slope) / information).clamp(-1.5, 1.5)
        move = -gradient / share - leanings * step
        size = x[-1] + step

        loss = value + (slope * step + (gradient * move).sum(0)) / 2
        deviance = 2 * n_rows * (self._null_loss[self._open] - loss)
        variance = 1 / (n_rows * information)
        robust = variance
        if null.problem.sample.needs_sandwich:
            robust = _sandwich(null, points, direction, means, bent) / information**2
        is_done = (step.abs() < _TOL) & (null.spread(move) < _TOL) & (shared < _TOL * information)
        self.results[:, self._open] = torch.where(is_done, torch.stack([size, deviance, variance, robust]), torch.nan)

        left = (~is_done & (size.abs() < _LARGEST_SIZE) & deviance.isfinite()).nonzero()[:, 0]
        if not len(left):
            return None
        move = torch.cat([move - self._leanings * step, step[None]])
        self._leanings = (self._leanings + leanings)[:, left]
        if len(left) < len(size):
            self._open = self._open[left]
            self._above = self._above.index_select(1, left)
            self.known = None if self.known is None else self.known.index_select(1, left)
            self.here = Position(x[:, left], value[left], points)
        return move[:, left]


def refit_one(null: NullModel, above: np.ndarray, known: np.ndarray, size: float) -> tuple[float, float, float, float]:
    """The same of ``(n,)`` masks. A cut whose likelihood has no maximum gets a prior, for its size and variance."""
    problem = replace(null.problem, design=Design(above[None].astype(np.uint8), np.array([2]), 1))
    without = null.fit
    if not known.all():
        problem = replace(problem, sample=problem.sample.reweighted(known))
        without = Refit(problem, without.steps, tol=1e-7)
    start = Steps(Jumps.of([0], [0]), np.clip([size], -_LARGEST_SIZE, _LARGEST_SIZE), without.x)
    fit = Refit(problem, start, tol=1e-7)
    deviance = without.deviance - fit.deviance + FAINT_RIDGE * fit.x[-1] ** 2
    if fit.covariance[-1, -1] <= LOOSE_ERROR**2:
        return fit.x[-1], deviance, fit.covariance[-1, -1], fit.robust_covariance[-1, -1]
    # A group with no event has no residuals, so the sandwich would call its ratio certain.
    steadied = Refit(problem, start, ridge=STEADYING_RIDGE)
    return steadied.x[-1], deviance, steadied.covariance[-1, -1], steadied.covariance[-1, -1]


def _sandwich(null: NullModel, points: Points, direction: Tensor, means: Tensor, bent: Tensor) -> Tensor:
    """``(k,)`` sums of the clusters' squared score residuals."""
    ties = null.tensor(np.unique(null.sets.get[0], return_inverse=True)[1])
    counts = torch.zeros_like(null.term_weight).index_add_(0, ties, torch.ones_like(null.term_weight))
    means = (torch.zeros_like(means).index_add_(0, ties, means) / counts.clamp(min=1))[ties]  # they differ under Efron
    at_events = points.event_weight * (direction.index_select(0, null.event_rows) - means)
    residuals = (-bent).index_add_(0, null.event_rows, at_events.float())
    clusters = null.problem.sample.clusters
    if clusters is not None:
        residuals = torch.zeros_like(residuals).index_add_(0, null.tensor(clusters), residuals)
    return residuals.square().sum(0).double()

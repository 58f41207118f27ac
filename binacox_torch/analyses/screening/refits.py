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
from ...core.kernels.refit import FAINT_RIDGE
from ...core.problem import Problem, Steps
from ...core.refit import covariance_of, refit
from .null_model import NullModel, Points, product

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


def start_of(null: NullModel, known: Tensor | None, k: int) -> Start:
    if known is None:
        return Start(None, None, null.point.loss.expand(k))
    slopes = known.new_zeros(len(null.terms), k)
    for _ in range(_MOST_STEPS):
        points = Points(null, product(null.terms.T, slopes), known)
        move = (-points.gradient / points.share).float()
        slopes += move
        if (is_done := _spread(null, move) < _TOL / 2).all():
            break
    loss = points.loss + (points.gradient * move).sum(0) / 2
    is_exact = not (null.sets.get_scale < 0).any()  # under Efron's rule, a gap changes the terms of tied events
    return Start(known, slopes.nan_to_num(), torch.where(is_done & is_exact, loss, torch.nan))


def refit_block(null: NullModel, start: Start, above: Tensor, size: Tensor, leanings: Tensor) -> Refitted:
    """From ``(n, k)`` indicators, ``(k,)`` rough log ratios, and the ``(q, k)`` slopes of the first on the terms."""
    n_rows = null.problem.sample.n_rows
    results = torch.full((4, len(size)), torch.nan, dtype=torch.float64, device=size.device)
    active = torch.arange(len(size), device=size.device)
    known = start.known
    direction = above.sub_(product(null.terms.T, leanings))
    size = size.clamp(-_LARGEST_SIZE, _LARGEST_SIZE).double()
    shifts = direction * size.float()
    if start.slopes is not None:
        shifts += product(null.terms.T, start.slopes)
    for _ in range(_MOST_STEPS):
        points = Points(null, shifts, known)
        means = points.means(direction)
        bent = points.bent(direction, means)
        slope = (points.term_weight * means).sum(0) - points.at_events(direction)
        leanings = product(null.terms, bent) / points.share
        shared = leanings.square().sum(0) * points.share
        information = (bent * direction).sum(0) - shared
        step = (((leanings * points.gradient).sum(0) - slope) / information).clamp(-1.5, 1.5)
        move = -points.gradient / points.share - leanings * step
        size = size + step

        loss = points.loss + (slope * step + (points.gradient * move).sum(0)) / 2
        deviance = 2 * n_rows * (start.loss[active] - loss)
        variance = 1 / (n_rows * information)
        robust = variance
        if null.problem.sample.needs_sandwich:
            robust = _sandwich(null, points, direction, means, bent) / information**2
        is_done = (step.abs() < _TOL) & (_spread(null, move) < _TOL) & (shared < _TOL * information)
        results[:, active] = torch.where(is_done, torch.stack([size, deviance, variance, robust]), torch.nan)

        left = (~is_done & (size.abs() < _LARGEST_SIZE) & deviance.isfinite()).nonzero()[:, 0]
        if not len(left):
            break
        active = active[left]
        size = size[left]
        direction = direction.index_select(1, left)
        known = None if known is None else known.index_select(1, left)
        shifts = shifts.index_select(1, left).addcmul_(direction, step[left].float())
        shifts += product(null.terms.T, move[:, left].float())
        direction -= product(null.terms.T, leanings[:, left].float())
    return Refitted(*results)


def refit_one(null: NullModel, above: np.ndarray, known: np.ndarray, size: float) -> tuple[float, float, float, float]:
    """The same of ``(n,)`` masks. A cut whose likelihood has no maximum gets a prior, for its size and variance."""
    problem = Problem.unpenalised(
        above[None].astype(np.uint8), np.array([2]), 1, null.problem.terms, null.problem.sample
    )
    without = null.fit
    if not known.all():
        problem = replace(problem, sample=problem.sample.reweighted(known))
        without = refit(problem, Steps.of(without.jumps, without.x), tol=1e-7)
    start = Steps(np.zeros(1, int), np.clip([size], -_LARGEST_SIZE, _LARGEST_SIZE), without.x)
    fit = refit(problem, start, tol=1e-7)
    deviance = without.deviance - fit.deviance + FAINT_RIDGE * fit.x[-1] ** 2
    if fit.covariance[-1, -1] <= LOOSE_ERROR**2:
        return fit.x[-1], deviance, fit.covariance[-1, -1], covariance_of(problem, fit)[-1, -1]
    # A group with no event has no residuals, so the sandwich would call its ratio certain.
    steadied = refit(problem, start, ridge=STEADYING_RIDGE)
    return steadied.x[-1], deviance, steadied.covariance[-1, -1], steadied.covariance[-1, -1]


def _spread(null: NullModel, move: Tensor) -> Tensor:
    """``(k,)``: the standard deviation, within risk sets, of what a ``(q, k)`` move adds to the log-risks."""
    return (move.square().sum(0) / null.term_weight.sum()).sqrt()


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

"""A ridge Cox model on the ranks of the bins: a gentle staircase on every feature.

The penalised fit keeps a few strong steps and drops the many weak, smooth effects that real cohorts are full of. This
model keeps just those, and is a step function on the same bins.
"""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from ... import constants
from ...core.batch import CoxBatch, Points, product
from ...core.engine import Engine
from ...core.kernels.runtime import chunks
from ...core.newton import Newton, Position
from ...core.refit import FAINT_RIDGE
from ...core.sample import Sample
from ..cross_validation import Fold, added_loss

_TOL = 1e-3  # of a deviance
_LEFT = 0.01  # of a step's gain, at which conjugate gradients stop


class Component(NamedTuple):
    """A part of the risk score."""

    table: Tensor  # (p, width) bin weights, on the design's device
    held_out: np.ndarray  # (n,) each row's score from fits that did not see it


def fit_ramps(engine: Engine, folds: list[Fold], allowed: list[np.ndarray]) -> Component:
    """``allowed`` holds the features that all rows may use, and then those of each fold. The folds choose the ridge."""
    problem = engine.problem
    samples = [problem.sample, *(fold.train.sample for fold in folds)]
    if all(np.array_equal(own, allowed[0]) for own in allowed):
        models = [_Ridge(engine, allowed[0], samples)]
    else:
        pairs = zip(allowed, samples, strict=True)
        models = [_Ridge(engine, own, [sample]) for own, sample in pairs]
    lowest = np.inf
    worse = 0
    for ridge in constants.RAMP_RIDGES:
        steps, scores = (
            np.concatenate(parts) for parts in zip(*(model.scores_under(ridge) for model in models), strict=True)
        )
        loss = sum(
            added_loss(fold, own, fold.train.sample.point(own).loss)
            for fold, own in zip(folds, scores[1:], strict=True)
        )
        worse += 1
        if not loss >= lowest:
            lowest = loss
            weights = models[0].here.x[:, 0]
            held_out = (steps[1:] * [fold.held_out for fold in folds]).sum(0)
            worse = 0
        if worse == constants.PATIENCE:
            break
    return Component(models[0].axes.table(weights), held_out)


class _Axes:
    """The principal axes of some features' ranks. ``columns`` has the ``(n, k)`` place of each row along them."""

    def __init__(self, engine: Engine, features: np.ndarray) -> None:
        self._design = design = engine.design
        self._features = features
        n_bins = design.n_bins[features]
        penalty = engine.weights.sum(1)[features] / np.maximum(n_bins - 1, 1)
        spreads = 1 / np.maximum(penalty / (penalty.mean() or 1.0), 0.1)  # a heavier penalty, a narrower prior
        spreads /= np.sqrt(max(spreads**2 @ (n_bins > 1), 1e-6))
        self._ranks = engine.ranks.index_select(0, design.tensor(features)).mul_(design.tensor(spreads)[:, None])
        count = min(design.n_rows, constants.RAMP_ROWS)
        self._landmarks = None if len(features) <= count else np.linspace(0, design.n_rows - 1, count).astype(int)
        if self._landmarks is None:
            columns = design.only(features).each(self._ranks).T
            gram = product(columns.T, columns)
        else:
            columns = self._products_with(design.tensor(self._landmarks))
            gram = columns.index_select(0, design.tensor(self._landmarks))
        sizes, axes = torch.linalg.eigh(gram)
        kept = (sizes > 1e-6 * sizes.max().clamp(min=1e-6)).nonzero()[:, 0]
        self._axes = axes[:, kept] / (1 if self._landmarks is None else sizes[kept].sqrt())
        self.columns = product(columns, self._axes)

    def table(self, weights: Tensor) -> Tensor:
        """The ``(p, width)`` bin weights that give the same scores as weights that begin with the axes'."""
        design = self._design
        slopes = self._axes.double() @ weights[: self._axes.shape[1]]
        if self._landmarks is not None:
            by_row = np.bincount(self._landmarks, slopes.cpu().numpy(), design.n_rows)
            slopes = design.sums(by_row, self._features).mul_(self._ranks).sum(1)
        table = self._ranks.new_zeros(design.n_features, design.n_cuts + 1)
        return table.index_copy_(0, design.tensor(self._features), slopes[:, None] * self._ranks)

    def _products_with(self, rows: Tensor) -> Tensor:
        """``(n, len(rows))`` products of the ranks of each row with those of some rows."""
        n = self._design.n_rows
        products = torch.zeros(n, len(rows), dtype=torch.float32, device=rows.device)
        for part in chunks(len(self._features), min(8 * n, 2**16)):
            block = self._design.only(self._features[part]).each(self._ranks[part])
            products += product(block.T, block if len(rows) == n else block.index_select(1, rows))  # symmetry halves it
        return products


class _Ridge(Newton[tuple[Tensor, Points]]):
    """Several samples of the same rows, as a batch. Along the axes, the Hessian is nearly diagonal."""

    rounding = 1e-7

    def __init__(self, engine: Engine, features: np.ndarray, samples: list[Sample]) -> None:
        design = engine.design
        whole = engine.problem.sample
        self.axes = _Axes(engine, features)
        terms = engine.problem.terms
        self._terms = design.tensor(terms - terms.mean(1, keepdims=True)).float().T
        self._columns = torch.cat([self.axes.columns, self._terms], 1) if len(terms) else self.axes.columns
        self._batch = CoxBatch(whole.sets, whole.weights, design.device)
        self._known = design.tensor(np.column_stack([sample.weights > 0 for sample in samples])).float()
        self._factors = design.tensor(np.array([whole.total_weight / sample.total_weight for sample in samples]))
        self._factors *= design.n_rows  # which turn the batch's losses into log-likelihoods
        self._curvature = self._columns.norm(dim=0).double()[:, None] ** 2 * (whole.n_events / design.n_rows)
        self._precision = torch.full_like(self._curvature, FAINT_RIDGE)
        self.here = self.at(self._curvature.new_zeros(len(self._curvature), len(samples)))

    def scores_under(self, ridge: float) -> tuple[np.ndarray, np.ndarray]:
        """``(len(samples), n)`` scores at the optimum, without the terms and with them."""
        k = self.axes.columns.shape[1]
        self._precision[:k] = ridge
        self.here = self.here._replace(value=self._value(self.here.x, self.here.point[1]))
        if len(self._precision):
            self.solve()
        scores = self.here.point[0]
        steps = scores - product(self._terms, self.here.x[k:].float())
        return steps.T.double().cpu().numpy(), scores.T.double().contiguous().cpu().numpy()

    def at(self, x: Tensor) -> Position[tuple[Tensor, Points]]:
        scores = product(self._columns, x.float())
        points = Points(self._batch, scores, self._known)
        return Position(x, self._value(x, points), (scores, points))

    def step(self) -> Tensor | None:
        """By conjugate gradients, which need the Hessian only as a product."""
        x, _, (_, points) = self.here
        diagonal = self._curvature + self._precision
        rest = -self._in_weights(points.gradient(), x)
        direction = rest / diagonal
        gain = (rest * direction).sum(0)
        if not (gain > _TOL).any():
            return None
        enough = (gain * _LEFT).clamp(min=_TOL / 2)
        move = torch.zeros_like(x)
        for _ in range(len(x)):
            change = product(self._columns, direction.float())
            image = self._in_weights(points.hessian_times(change, points.means(change)), direction)
            length = gain / (direction * image).sum(0).clamp(min=1e-300)
            move += length * direction
            rest -= length * image
            gain, before = (rest * rest / diagonal).sum(0), gain
            if not (gain > enough).any():
                break
            direction = rest / diagonal + gain / before.clamp(min=1e-300) * direction
        return move

    def _value(self, x: Tensor, points: Points) -> Tensor:
        return self._factors * points.loss + (self._precision * x**2).sum(0) / 2

    def _in_weights(self, in_scores: Tensor, x: Tensor) -> Tensor:
        """A derivative of the objective, from that of the loss in the scores."""
        return self._factors * product(self._columns.T, in_scores) + self._precision * x

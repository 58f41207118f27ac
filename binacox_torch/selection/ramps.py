"""A ridge Cox model on the ranks of the bins: a gentle staircase on every feature.

The penalised fit keeps a few strong steps and drops the many weak, smooth effects that real cohorts are full of. This
model keeps just those, and is a step function on the same bins.
"""

from typing import NamedTuple

import numpy as np
import torch
from scipy.optimize import minimize
from torch import Tensor

from ..kernels.runtime import chunks
from ..solvers.problem import Problem
from .cross_validation import Fold, added_loss

_RIDGES = 100 * 0.5 ** np.arange(14)  # one over the prior variance of the log-risk
_MOST_COLUMNS = 2000  # with more rows and features than this, a span of this many rows stands for all


class Component(NamedTuple):
    """A part of the risk score."""

    table: np.ndarray  # (p, width) bin weights
    held_out: np.ndarray  # (n,) each row's score from fits that did not see it


def fit_ramps(problem: Problem, features: np.ndarray, folds: list[Fold], screened: list[np.ndarray]) -> Component:
    """``features`` and ``screened`` passed the screens of all rows and of each fold. The folds choose the ridge."""
    trains = [problem, *(fold.train for fold in folds)]
    if len(features) == len(problem.n_bins):
        models = [_Ridge(problem, trains)]
    else:
        models = [_Ridge(problem.restricted(own), [t]) for own, t in zip([features, *screened], trains, strict=True)]
    best = (np.inf, np.zeros(0), torch.zeros(0))
    worse = 0
    for ridge in _RIDGES:
        steps, scores = (torch.cat(parts) for parts in zip(*(model.solve(ridge) for model in models), strict=True))
        loss = sum(added_loss(fold, scores[k]) for k, fold in enumerate(folds, 1))
        best, worse = ((loss, models[0].weights[0].copy(), steps[1:]), 0) if loss < best[0] else (best, worse + 1)
        if worse == 2:
            break
    table = np.zeros((len(problem.n_bins), problem.n_cuts + 1))
    table[features] = models[0].table(best[1])
    return Component(table, (best[2].cpu().numpy() * [fold.held_out for fold in folds]).sum(0))


class _Ridge:
    """Several weightings of the same rows, solved together in the principal axes of the ranks."""

    def __init__(self, problem: Problem, trains: list[Problem]) -> None:
        self.problem = problem
        self.trains = trains
        p, n = problem.bins.shape
        shares = problem.by_bin(torch.ones_like(problem.risk_sets.map.weight)) / n
        ranks = shares.cumsum(1) - shares / 2 - 0.5
        ranks /= np.sqrt((shares * ranks**2).sum(1, keepdims=True)).clip(1e-6)
        penalty = problem.penalty_weights.sum(1) / np.maximum(problem.n_bins - 1, 1)
        ranks /= np.maximum(penalty / (penalty.mean() or 1.0), 0.1)[:, None]  # a heavier penalty, a narrower prior
        self.ranks = ranks / np.sqrt(max((shares * ranks**2).sum(), 1e-6))
        self.landmarks = (
            None if p <= min(n, _MOST_COLUMNS) else np.linspace(0, n - 1, min(n, _MOST_COLUMNS)).astype(int)
        )
        if self.landmarks is None:
            columns = self._ranks_of(slice(None)).T
            gram = columns.T @ columns
        else:
            rows = problem.on_device(self.landmarks)
            blocks = (self._ranks_of(part).float() for part in chunks(p, 16 * n))
            columns = sum(block.T @ block.index_select(1, rows) for block in blocks).double()  # type: ignore[union-attr]
            gram = columns.index_select(0, rows)
        sizes, axes = (part.numpy() for part in torch.linalg.eigh(gram.cpu()))
        kept = sizes > 1e-6 * max(sizes.max(), 1e-6)
        self.axes = axes[:, kept] / (1 if self.landmarks is None else np.sqrt(sizes[kept]))
        self.design = torch.cat([columns @ problem.on_device(self.axes), problem.covariates], 1)
        self.penalised = np.arange(self.design.shape[1]) < kept.sum()
        self.weights = np.zeros((len(trains), self.design.shape[1]))

    def solve(self, ridge: float) -> tuple[Tensor, Tensor]:
        """``(len(trains), n)`` scores, without the covariates and with them."""
        problem = self.problem
        precision = np.where(self.penalised, ridge, 1e-3)
        n = len(self.design)
        scale = (self.design.square().mean(0).cpu().numpy() * problem.is_event.sum() + precision) ** -0.5

        def objective(scaled: np.ndarray) -> tuple[float, np.ndarray]:
            weights = scaled.reshape(self.weights.shape) * scale
            scores = problem.on_device(weights) @ self.design.T
            points = [train.point(scores[k]) for k, train in enumerate(self.trains)]
            gradient = n * (torch.stack([point.gradient for point in points]) @ self.design).cpu().numpy()
            value = n * sum(point.loss for point in points) + (precision * weights**2).sum() / 2
            return value, ((gradient + precision * weights) * scale).ravel()

        if self.weights.size:
            found = minimize(
                objective, (self.weights / scale).ravel(), jac=True, method="L-BFGS-B", options={"gtol": 5e-3}
            )
            self.weights = found.x.reshape(self.weights.shape) * scale
        steps, scores = (problem.on_device(w) @ self.design.T for w in (self.weights * self.penalised, self.weights))
        return steps, scores

    def table(self, weights: np.ndarray) -> np.ndarray:
        slopes = self.axes @ weights[self.penalised]
        if self.landmarks is not None:
            by_row = np.bincount(self.landmarks, slopes, len(self.design))
            slopes = (self.problem.by_bin(self.problem.on_device(by_row)) * self.ranks).sum(1)
        return slopes[:, None] * self.ranks

    def _ranks_of(self, features: slice) -> Tensor:
        return self.problem.on_device(self.ranks[features]).gather(1, self.problem.bins[features].long())

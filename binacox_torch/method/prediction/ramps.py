"""A ridge Cox model on the ranks of the bins: a gentle staircase on every feature.

The penalised fit keeps a few strong steps and drops the many weak, smooth effects that real cohorts are full of. This
model keeps just those, and is a step function on the same bins.
"""

from typing import NamedTuple

import numpy as np
import torch
from scipy.optimize import minimize

from ... import constants
from ...core.engine import Engine
from ...core.kernels.lookup import looked_up
from ...core.kernels.runtime import chunks
from ...core.problem import Sample
from ..cross_validation import Fold, added_loss


class Component(NamedTuple):
    """A part of the risk score."""

    table: np.ndarray  # (p, width) bin weights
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
        steps, scores = (np.concatenate(parts) for parts in zip(*(model.solve(ridge) for model in models), strict=True))
        loss = sum(added_loss(fold, scores[k]) for k, fold in enumerate(folds, 1))
        worse += 1
        if not loss >= lowest:
            lowest = loss
            weights = models[0].weights[0]
            held_out = (steps[1:] * [fold.held_out for fold in folds]).sum(0)
            worse = 0
        if worse == constants.PATIENCE:
            break
    table = np.zeros((len(problem.n_bins), problem.n_cuts + 1))
    table[allowed[0]] = models[0].table(weights)
    return Component(table, held_out)


class _Ridge:
    """Several weightings of the same rows, solved together in the principal axes of the ranks."""

    def __init__(self, engine: Engine, features: np.ndarray, samples: list[Sample]) -> None:
        self.problem = problem = engine.problem.restricted(features)
        self.samples = samples
        p, n = problem.bins.shape
        penalty = problem.penalty_weights.sum(1) / np.maximum(problem.n_bins - 1, 1)
        spreads = 1 / np.maximum(penalty / (penalty.mean() or 1.0), 0.1)  # a heavier penalty, a narrower prior
        spreads /= np.sqrt(max(spreads**2 @ (problem.n_bins > 1), 1e-6))
        self.ranks = engine.ranks[features]
        self.ranks *= spreads[:, None]
        count = min(n, constants.RAMP_ROWS)
        self.landmarks = None if p <= count else np.linspace(0, n - 1, count).astype(int)
        if self.landmarks is None:
            columns = looked_up(self.ranks, problem.bins).T.astype(float)
            gram = columns.T @ columns
        else:
            columns = self._products_with(self.landmarks, engine.device)
            gram = columns[self.landmarks]
        sizes, axes = (part.numpy() for part in torch.linalg.eigh(torch.from_numpy(gram)))  # NumPy's would use float64
        kept = sizes > 1e-6 * max(sizes.max(), 1e-6)
        self.axes = axes[:, kept] / (1 if self.landmarks is None else np.sqrt(sizes[kept]))
        self.design = np.concatenate([columns @ self.axes, problem.terms.T], 1, dtype=float)
        self.penalised = np.arange(self.design.shape[1]) < kept.sum()
        self.curvature = np.einsum("ij,ij->j", self.design, self.design) / n * problem.sample.n_events
        self.weights = np.zeros((len(samples), self.design.shape[1]))

    def solve(self, ridge: float) -> tuple[np.ndarray, np.ndarray]:
        """``(len(samples), n)`` scores, without the terms and with them."""
        precision = np.where(self.penalised, ridge, 1e-3)
        n = len(self.design)
        scale = (self.curvature + precision) ** -0.5

        def objective(scaled: np.ndarray) -> tuple[float, np.ndarray]:
            weights = scaled.reshape(self.weights.shape) * scale
            points = list(map(Sample.point, self.samples, weights @ self.design.T))
            gradient = n * np.array([point.gradient for point in points]) @ self.design
            value = n * sum(point.loss for point in points) + (precision * weights**2).sum() / 2
            return value, ((gradient + precision * weights) * scale).ravel()

        if self.weights.size:
            start = (self.weights / scale).ravel()
            found = minimize(objective, start, jac=True, method="L-BFGS-B", options={"gtol": 5e-3})
            self.weights = found.x.reshape(self.weights.shape) * scale
        return (self.weights * self.penalised) @ self.design.T, self.weights @ self.design.T

    def table(self, weights: np.ndarray) -> np.ndarray:
        slopes = self.axes @ weights[self.penalised]
        if self.landmarks is not None:
            slopes = (self.problem.by_bin(np.bincount(self.landmarks, slopes, len(self.design))) * self.ranks).sum(1)
        return slopes[:, None] * self.ranks

    def _products_with(self, rows: np.ndarray, device: torch.device) -> np.ndarray:
        """``(n, len(rows))`` products of the ranks of each row with those of some rows."""
        p, n = self.problem.bins.shape
        parts = chunks(p, 16 * n)
        if len(rows) == n and device.type == "cpu":  # the products are symmetric, which halves the work
            blocks = (looked_up(self.ranks[part], self.problem.bins[part]) for part in parts)
            return np.asarray(sum(block.T @ block for block in blocks))
        products = torch.zeros(n, len(rows), dtype=torch.float32, device=device)
        for part in parts:
            block = looked_up(self.ranks[part], self.problem.bins[part])
            products.addmm_(torch.from_numpy(block).to(device).T, torch.from_numpy(block.take(rows, 1)).to(device))
        return products.cpu().numpy()

"""The path of strengths, and its cross-validation."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from torch import Tensor

from ..errors import InputError
from ..solvers.newton import NewtonSolver
from ..solvers.problem import Problem, Steps
from .workers import Workers

SELECTION_TOL = 1e-3  # of fits that only steer a choice
_RATIO = 0.9  # between neighbouring strengths
_LONGEST = 66  # the default grid ends at a thousandth of gamma_max
_PATIENCE = 5  # strengths past the best before the loss can count as turned
_STRIDE = 3  # strengths that a fold solves between two looks at the mean loss

Screen = Callable[[Problem], np.ndarray]


def default_grid(gamma_max: float) -> np.ndarray:
    """With nothing to gain, as when all features are constant, any strength gives the same empty model."""
    return gamma_max * _RATIO ** np.arange(_LONGEST) if gamma_max > 1e-12 else np.ones(1)


def is_saturated(problem: Problem, steps: Steps) -> bool:
    return len(steps.jumps) >= problem.is_event.sum()


class ScreenedSolver:
    """A Newton solver on the features that pass a screen of its own rows; fits keep the full numbering."""

    def __init__(self, problem: Problem, screen: Screen | None) -> None:
        self.features = np.arange(len(problem.n_bins)) if screen is None else screen(problem)
        self.problem = problem if screen is None else problem.restricted(self.features)
        self._solver = NewtonSolver(self.problem)
        self.gamma_max = self._solver.gamma_max

    def solve(self, gamma: float, tol: float) -> Steps:
        return self.problem.widened(self._solver.solve(gamma, tol), self.features)


@dataclass(frozen=True)
class Fold:
    whole: Problem
    train: Problem
    held_out: np.ndarray  # (n,) bool


def added_loss(fold: Fold, scores: Tensor) -> float:
    """What the held-out rows add to the loss, for each of them: the score of Verweij and van Houwelingen.

    They are judged within the full risk sets, which is steadier with few events than a loss on the fold alone.
    """
    whole = fold.whole
    train = fold.train
    added = whole.total_weight * whole.point(scores).loss - train.total_weight * train.point(scores).loss
    return added / (whole.total_weight - train.total_weight)


def make_folds(problem: Problem, n_folds: int, seed: int) -> list[Fold]:
    """Deal the shuffled events, then the censored rows, in turn."""
    counted = problem.case_weights > 0
    events = int(problem.is_event.sum())
    if events < 2 or counted.sum() < n_folds:
        raise InputError(
            f"Cross-validation in {n_folds} folds needs at least {n_folds} rows and 2 events; there are "
            f"{counted.sum()} and {events}. Lower n_folds, or give gamma a number."
        )
    order = np.random.default_rng(seed).permutation(len(counted))
    order = order[np.lexsort((~problem.is_event[order], ~counted[order]))]
    labels = np.empty(len(order), int)
    labels[order] = np.arange(len(order)) % n_folds
    return [Fold(problem, problem.reweighted(labels != k), labels == k) for k in range(n_folds)]


class CrossValidation(NamedTuple):
    gammas: np.ndarray  # (k,)
    losses: np.ndarray  # (folds, k)
    fits: list[list[Steps]]  # by fold, then by strength
    features: list[np.ndarray]  # that passed each fold's screen

    @property
    def mean(self) -> np.ndarray:
        return self.losses.mean(0)

    @property
    def best(self) -> int:
        return int(self.mean.argmin())

    def excess_error(self) -> np.ndarray:
        """``(k,)`` standard errors of each strength's excess over the best, paired by fold."""
        return (self.losses - self.losses[:, [self.best]]).std(0, ddof=1) / np.sqrt(len(self.losses))

    def has_turned(self) -> bool:
        past = len(self.gammas) - 1 - self.best
        return past >= _PATIENCE and self.mean[-1] - self.mean[self.best] > self.excess_error()[-1]


def cross_validate(
    folds: list[Fold],
    gammas: np.ndarray,
    workers: Workers,
    *,
    stop_early: bool = True,
    screen: Screen | None = None,
    score: Callable[[Fold, Steps], float] = lambda fold, steps: added_loss(fold, fold.whole.scores(steps)),
) -> CrossValidation:
    """Walk all folds down the grid together, until their loss has clearly turned or their models saturate."""
    solvers = workers.run(lambda fold: ScreenedSolver(fold.train, screen), folds)
    fits: list[list[Steps]] = [[] for _ in folds]
    losses: list[list[float]] = [[] for _ in folds]

    def advance(k: int) -> None:
        for gamma in gammas[len(fits[k]) :][:_STRIDE]:
            fits[k].append(solvers[k].solve(gamma, SELECTION_TOL))
            losses[k].append(score(folds[k], fits[k][-1]))

    with workers.bar("Cross-validating", None if stop_early else len(gammas)) as bar:
        while True:
            workers.run(advance, range(len(folds)))
            done = len(fits[0])
            bar.update(done - bar.n)
            result = CrossValidation(gammas[:done], np.array(losses), fits, [solver.features for solver in solvers])
            saturated = any(is_saturated(fold.train, path[-1]) for fold, path in zip(folds, fits, strict=True))
            if done == len(gammas) or (stop_early and (saturated or result.has_turned())):
                return result

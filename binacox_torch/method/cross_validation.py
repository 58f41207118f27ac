"""The path of strengths, and its cross-validation."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .. import constants
from ..core.engine import Engine
from ..core.jumps import Steps
from ..core.lock_step import LockStep
from ..core.penalised import PenalisedFit
from ..core.problem import Problem
from ..core.sample import Sample
from ..errors import InputError

SELECTION_TOL = 1e-2  # of fits that only steer a choice: a tenth of the way to the next strength


def default_grid(gamma_max: float) -> np.ndarray:
    """With nothing to gain, as when all features are constant, any strength gives the same empty model."""
    count = np.log(constants.LEAST_GAMMA) / np.log(constants.GAMMA_RATIO)
    return gamma_max * constants.GAMMA_RATIO ** np.arange(count) if gamma_max > 1e-12 else np.ones(1)


def is_saturated(problem: Problem, steps: Steps) -> bool:
    return len(steps.jumps) >= problem.sample.n_events


@dataclass(frozen=True)
class Fold:
    whole: Problem
    train: Problem
    held_out: np.ndarray  # (n,) bool


def added_loss(fold: Fold, scores: np.ndarray, own_loss: float) -> float:
    """What the held-out rows add to the training rows' own loss, for each: the score of Verweij and van Houwelingen.

    They are judged within the full risk sets, which is steadier with few events than a loss on the fold alone.
    """
    whole = fold.whole.sample
    train = fold.train.sample
    added = whole.total_weight * whole.point(scores).loss - train.total_weight * own_loss
    return added / (whole.total_weight - train.total_weight)


def kinds_of_units(sample: Sample) -> tuple[np.ndarray, np.ndarray]:
    """For each row or cluster, whether it has an event, and whether it has any weight."""
    return np.bincount(sample.units, sample.is_event) > 0, np.bincount(sample.units, sample.weights) > 0


def make_folds(problem: Problem, n_folds: int, seed: int) -> list[Fold]:
    """Deal the shuffled rows or clusters that have an event, then the others, in turn."""
    has_event, counted = kinds_of_units(problem.sample)
    if has_event.sum() < 2 or counted.sum() < n_folds:
        units = "rows" if problem.sample.clusters is None else "clusters"
        cure = "" if problem.sample.clusters is None else " If they are centres or subtypes, make them strata instead."
        raise InputError(
            f"Cross-validation in {n_folds} folds needs at least {n_folds} {units}, and 2 with events; there are "
            f"{counted.sum()} and {has_event.sum()}. Lower n_folds, or give gamma a number.{cure}"
        )
    order = np.random.default_rng(seed).permutation(len(counted))
    order = order[np.lexsort((~has_event[order], ~counted[order]))]
    labels = np.empty(len(order), int)
    labels[order] = np.arange(len(order)) % n_folds
    labels = labels[problem.sample.units]
    return [Fold(problem, problem.reweighted(labels != k), labels == k) for k in range(n_folds)]


class CrossValidation(NamedTuple):
    gamma_max: float
    gammas: np.ndarray  # (k,)
    losses: np.ndarray  # (folds, k)
    path: list[Steps]  # the fits of all rows
    fits: list[list[Steps]]  # by strength, then by fold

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
        jumps = len(self.path[-1].jumps)
        patience = next(strengths for least, strengths in constants.STRENGTHS_BY_JUMPS.items() if jumps >= least)
        errors = 1 if past >= constants.STRENGTHS_BY_JUMPS[0] else 2
        return past >= patience and self.mean[-1] - self.mean[self.best] > errors * self.excess_error()[-1]


def start_folds(engine: Engine, folds: list[Fold]) -> LockStep:
    """All rows in the first lane, and then each fold's training rows."""
    return LockStep(engine, [engine.problem, *(fold.train for fold in folds)])


def cross_validate(
    engine: Engine,
    folds: list[Fold],
    solver: LockStep,
    given: np.ndarray | None = None,
    score: Callable[[Fold, PenalisedFit], float] = lambda fold, fit: added_loss(fold, fit.scores, fit.point.loss),
) -> CrossValidation:
    """Walk down the ``given`` strengths, or the default grid until the loss has clearly turned or a model saturates."""
    gammas = default_grid(solver.gamma_max) if given is None else given
    losses = np.empty((len(folds), len(gammas)))
    path = []
    fits = []
    with engine.workers.bar("Cross-validating", None if given is None else len(gammas)) as bar:
        for k, gamma in enumerate(gammas):
            whole, *parts = solver.solve(gamma, SELECTION_TOL)
            path.append(whole)
            fits.append(parts)
            pairs = list(zip(folds, parts, strict=True))
            losses[:, k] = engine.workers.run(lambda j: score(folds[j], solver.lanes[j + 1].solver), range(len(folds)))
            bar.update()
            result = CrossValidation(solver.gamma_max, gammas[: k + 1], losses[:, : k + 1], path, fits)
            if given is None and (result.has_turned() or any(is_saturated(fold.train, fit) for fold, fit in pairs)):
                break
    return result

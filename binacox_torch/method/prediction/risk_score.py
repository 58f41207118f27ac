"""The risk score: a blend of step functions on the same bins, which is itself one."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from torch import Tensor

from ... import constants
from ...core.jumps import Steps
from ...core.problem import Problem
from ...core.refit import FAINT_RIDGE, Refit
from ..cross_validation import Fold
from ..cuts.resampling import Resample
from .ramps import Component

_FEWEST_RESAMPLES = 10  # with fewer, too many rows are never held out, and the folds' fits serve instead


class Repeat(NamedTuple):
    steps: Steps  # fitted on some of the rows
    held_out: np.ndarray  # (n,) bool


def bagging_strength(problem: Problem, penalised: Steps) -> float:
    """The subsamples' share of the chosen gamma. Averaging removes variance, so each can afford a weaker penalty.

    With hundreds of features in use that adds only noise, and with many rows there is little variance to remove. Yet
    the cost grows with both. So the subsamples of such a fit get the penalty that suits their fewer rows.
    """
    cells = len(np.unique(penalised.jumps.features)) * len(problem.sample.weights)
    return float(np.interp(cells, constants.BAGGING_CELLS, [constants.BAGGED_GAMMA, constants.SUBSAMPLE**-0.5]))


def repeated_fits(resamples: list[Resample], folds: list[Fold], of_folds: Sequence[Steps]) -> list[Repeat]:
    """The penalised fits of the subsamples if there are enough, and otherwise those of any folds."""
    if len(resamples) >= _FEWEST_RESAMPLES:
        return [Repeat(sample.penalised, sample.held_out) for sample in resamples]
    return [Repeat(steps, fold.held_out) for steps, fold in zip(of_folds, folds, strict=True)]


def blended_score(
    problem: Problem, n_linear: int, ramps: Component, penalised: list[Repeat], resamples: list[Resample]
) -> tuple[Tensor, np.ndarray, np.ndarray]:
    """The ``(p, width)`` bin weights, the terms' slopes, and ``(n,)`` scores from fits that left each row out.

    The blend starts from half the ramps and half the penalised fits; the refined fits must earn their share. The terms
    past the first ``n_linear`` bend the covariates' effects, and are shrunk too.
    """
    parts = [ramps, averaged(problem, penalised)]
    if len(resamples) >= _FEWEST_RESAMPLES:
        parts.append(averaged(problem, [Repeat(sample.refined, sample.held_out) for sample in resamples]))
    return _blend(problem, n_linear, parts, [0.5, 0.5, 0.0][: len(parts)])


def averaged(problem: Problem, repeats: list[Repeat]) -> Component:
    """The mean of fits on subsets of the rows."""
    fits, held_out = zip(*repeats, strict=True)
    totals = np.zeros(len(problem.sample.weights))
    for fit, unseen in repeats:
        scores = problem.scores(fit._replace(slopes=0 * fit.slopes))
        totals += (scores - scores.mean()) * unseen
    sizes = np.concatenate([fit.sizes for fit in fits]) / len(fits)
    table = problem.table(Steps.summed([fit.jumps for fit in fits], sizes, np.zeros(0)))
    return Component(table, totals / np.maximum(np.sum(held_out, axis=0), 1))


def _blend(
    problem: Problem, n_linear: int, parts: Sequence[Component], prior: Sequence[float]
) -> tuple[Tensor, np.ndarray, np.ndarray]:
    """Weigh the parts by a Cox fit on their held-out scores, beside the covariates. None gets less than nothing."""
    sample = problem.sample
    q = len(problem.terms)
    columns = np.vstack([*(part.held_out for part in parts), problem.terms])
    centre = np.r_[prior, np.zeros(q)]
    precision = np.full(len(centre), constants.BLEND_SPREAD**-2 * sample.n_rows / len(sample.weights))
    precision[len(parts) : len(parts) + n_linear] = FAINT_RIDGE
    is_used = np.ones(len(centre), bool)
    while True:
        fit = Refit(Problem.of_terms(columns[is_used], sample), ridge=precision[is_used], centre=centre[is_used])
        weights = np.zeros(len(centre))
        weights[is_used] = fit.x
        if weights[: len(parts)].min() >= 0:
            break
        is_used[weights[: len(parts)].argmin()] = False
    table = parts[0].table * weights[0]
    for weight, part in zip(weights[1:], parts[1:], strict=False):
        table.add_(part.table, alpha=weight)
    return table, weights[len(parts) :], fit.scores

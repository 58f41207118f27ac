"""The search for cuts whose effect changes over follow-up, and so may average to nothing."""

from typing import NamedTuple

import numpy as np

from ... import constants
from ...core.kernels.likelihood import hazard_sums
from ...data.outcome import Outcome
from ..inference.hazards import change_statistics, clock_of
from ..inference.positions import DROP
from .cut import Cut, features_of
from .finder import PaperFinder
from .finish import Tested
from .groups import Groups


class Changing(NamedTuple):
    cut: Cut
    statistic: float  # roughly, of its change
    low: float  # the 95% limits of its position
    high: float


def with_changing_cuts(
    finder: PaperFinder, tested: Tested, features: np.ndarray, outcome: Outcome
) -> tuple[Tested, list[Changing]]:
    """Add the cut whose change is clearest, among those of the ``features`` that have none, while it passes."""
    added: list[Changing] = []
    while len(others := np.setdiff1d(features, features_of(tested.cuts))):
        residuals, variances = _residuals(tested.groups, outcome)
        (rough,) = finder.engine.best_z([residuals])[:, others]
        shortlist = others[np.argsort(-rough, kind="stable")[: constants.SHORTLIST]].tolist()
        best = max((_best_cut(finder, j, residuals, variances) for j in shortlist), key=lambda own: own.statistic)
        if best.statistic <= 0:
            break
        trial = finder.finisher.as_they_are(sorted([*tested.cuts, best.cut]))
        number = [cut.feature for cut in trial.cuts].index(best.cut.feature)
        critical = finder.criterion.costs(trial.processes, len(added) + 1, 0)[0, trial.groups.feature[number]]
        if not change_statistics(trial.groups, outcome)[number] > critical:
            break
        tested = trial
        added.append(best)
    return tested, added


def _residuals(groups: Groups, outcome: Outcome) -> tuple[np.ndarray, np.ndarray]:
    """``(n,)`` parts of a cut's score of change that a change in the model's own terms leaves, and their variances."""
    sample = groups.sample
    sets = sample.sets
    clock = clock_of(groups, outcome)
    residuals = np.bincount(sets.term_row, clock * sets.term_weight, len(outcome.time))
    residuals -= hazard_sums(sets, groups.fit.point, clock)
    variances = hazard_sums(sets, groups.fit.point, clock**2)
    columns = np.vstack([np.ones(len(residuals)), groups.problem.terms, groups.above])
    slopes = np.linalg.lstsq((columns * variances) @ columns.T, columns @ residuals, 1e-10)[0]
    return sample.n_rows * (residuals - variances * (slopes @ columns)), sample.n_rows * variances


def _best_cut(finder: PaperFinder, feature: int, residuals: np.ndarray, variances: np.ndarray) -> Changing:
    values, places = finder.grid.distinct(feature)
    weights = finder.engine.problem.sample.weights
    score, variance, rows = (
        np.bincount(places, own, len(values) + 1)[: len(values)].cumsum() for own in (residuals, variances, weights > 0)
    )
    is_allowed = np.minimum(rows, rows[-1:] - rows) >= finder.criterion.limits(weights).min_rows
    if finder.grid.is_pinned[feature]:
        is_allowed &= np.isin(np.arange(len(values)), values.searchsorted(finder.grid.edges(feature), "right") - 1)
    if not is_allowed.any():
        return Changing(Cut(feature, np.nan, np.nan, 0.0), 0.0, np.nan, np.nan)
    share = variance / max(variance[-1], 1e-300)
    statistics = (score - share * score[-1]) ** 2 / (variance * (1 - share)).clip(1e-9)
    best = int((statistics * is_allowed).argmax())
    near = values[(statistics > statistics[best] - DROP) & (rows < rows[-1])]
    value = values[best]
    if finder.grid.is_pinned[feature]:
        value = finder.grid.edges(feature)[finder.grid.edges(feature).searchsorted(value)]
    cut = Cut(feature, float(value), rows[best] / rows[-1], 0.0)
    return Changing(cut, statistics[best] * is_allowed[best], min(near[0], value), max(near[-1], value))

"""The best cut of every feature, with tests and ratios that allow for all the others."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np
from scipy.stats import false_discovery_control

from ..cuts.compiled.thresholds import p_values, threshold
from ..solvers.problem import Problem
from ..solvers.workers import Workers
from .correction import corrected_z, luck_among_splits
from .single_cuts import BestCuts, best_cuts, steadied

_BLOCK = 256  # features in a task
_RIVALS = 2000  # rows of the table that compete for its top


class Screened(NamedTuple):
    cuts: BestCuts
    p: np.ndarray
    q: np.ndarray
    corrected: np.ndarray  # (k, 3) log ratios and their limits


def screen_cuts(
    problem: Problem, missing: np.ndarray, min_rows: float, alpha: float, n_searched: int, workers: Workers
) -> Screened:
    """``missing`` is a ``(p, n)`` mask. Features that were searched but are not here count as having a p of 1."""
    cuts = _search(problem, missing, min_rows, workers)
    p = p_values(cuts.height, cuts.length, cuts.gap)
    n_tests = max(len(p), n_searched)
    q = false_discovery_control(np.r_[p, np.ones(n_tests - len(p))])[: len(p)]
    level = alpha * max(np.sum(q <= alpha), 1) / n_tests
    return Screened(cuts, p, q, _corrected(cuts, p, level, _luck_of_rows(problem, cuts, p), workers))


def _search(whole: Problem, missing: np.ndarray, min_rows: float, workers: Workers) -> BestCuts:
    """Features that lack the same rows, by the ``(p, n)`` mask, are searched together with those rows at weight 0."""
    alike = defaultdict(list)
    for j, has_gaps in enumerate(np.asarray(missing.any(1))):
        alike[np.packbits(missing[j]).tobytes() if has_gaps else b""].append(j)

    def search(features: np.ndarray) -> BestCuts:
        problem = whole.restricted(features)
        known = ~missing[features[0]]
        if not problem.sample.is_event[known].any():
            return BestCuts.none()
        if not known.all():
            problem = problem.reweighted(known)
        cuts = steadied(problem, best_cuts(problem, min_rows))
        return cuts._replace(feature=features[cuts.feature])

    blocks = [np.array(own[k : k + _BLOCK]) for own in alike.values() for k in range(0, len(own), _BLOCK)]
    return BestCuts._make(map(np.concatenate, zip(*workers.run(search, blocks), strict=True)))


def _luck_of_rows(problem: Problem, cuts: BestCuts, p: np.ndarray) -> np.ndarray:
    """``(k,)``: what each z gained by beating other features' to its place in the table."""
    top = np.lexsort((-cuts.height, p))[:_RIVALS]
    splits = problem.bins[cuts.feature[top]] > cuts.edge[top, None]
    luck = np.zeros(len(p))
    luck[top] = luck_among_splits(np.copysign(cuts.height, cuts.z)[top], splits)
    return luck


def _corrected(cuts: BestCuts, p: np.ndarray, level: float, by_rank: np.ndarray, workers: Workers) -> np.ndarray:
    """``(k, 3)`` log ratios and their limits, given that a row is read because its ``p`` is under ``level``.

    A row that falls short is taken to have only just passed: it is read because it ranks as high as it does.
    """
    height = cuts.height
    shortfall = np.ones(len(p))  # the threshold, as a share of the row's chi-square
    for k in np.flatnonzero(p < level):
        shortfall[k] = threshold(level, cuts.length[k], cuts.gap[k]) / height[k] ** 2
    # In a small group at high risk, Wald's z overstates the evidence that the row was chosen on.
    error = np.maximum(cuts.error, np.where(height > 1, abs(cuts.size) / height, 0))
    z = cuts.size / error
    blocks = [slice(k, k + _BLOCK) for k in range(0, len(z), _BLOCK)]
    thresholds = shortfall * z**2
    means = workers.run(lambda own: corrected_z(z[own], thresholds[own], cuts.luck[own], by_rank[own]), blocks)
    return np.vstack([np.zeros((0, 3)), *means]) * error[:, None]

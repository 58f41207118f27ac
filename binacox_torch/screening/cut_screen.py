"""The best cut of every feature, with tests and ratios that allow for all the others."""

from typing import NamedTuple

import numpy as np
from scipy.stats import false_discovery_control

from ..cuts.compiled.thresholds import p_values, threshold
from ..solvers.workers import Workers
from .correction import corrected_z, luck_among_splits
from .markers import Markers
from .single_cuts import BestCuts

_BLOCK = 256  # features in a task
_RIVALS = 2000  # rows of the table that compete for its top
_ROWS = 2000  # of the cohort, which give the correlations of those rows to about 0.02


class Screened(NamedTuple):
    p: np.ndarray
    q: np.ndarray
    corrected: np.ndarray  # (k, 3) log ratios and their limits


def screen_cuts(markers: Markers, cuts: BestCuts, alpha: float, n_searched: int, workers: Workers) -> Screened:
    """Features that were searched but are not here count as having a p of 1."""
    p = p_values(cuts.height, cuts.length, cuts.gap)
    q = q_values(p, n_searched)
    level = alpha * max(int(np.sum(q <= alpha)), 1) / max(len(p), n_searched)
    return Screened(p, q, _corrected(cuts, p, level, _luck_of_rows(markers, cuts, p), workers))


def q_values(p: np.ndarray, n_searched: int) -> np.ndarray:
    """Benjamini and Hochberg's."""
    return false_discovery_control(np.r_[p, np.ones(max(n_searched - len(p), 0))])[: len(p)]


def _luck_of_rows(markers: Markers, cuts: BestCuts, p: np.ndarray) -> np.ndarray:
    """``(k,)``: what each z gained by beating other features' to its place in the table."""
    top = np.lexsort((-cuts.height, p))[:_RIVALS]
    bins = markers.bins[:, :: -(-markers.bins.shape[1] // _ROWS)][cuts.feature[top]]
    splits = (bins > cuts.edge[top, None]) & (bins <= markers.n_cuts)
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

"""The best cut of every feature, with tests and ratios that allow for all the others."""

from typing import NamedTuple

import numpy as np
from scipy.stats import false_discovery_control

from ...method.cuts.compiled.tails import p_values, plain_z
from ...method.inference.shrinkage import Prior
from .single_cuts import BestCuts


class Screened(NamedTuple):
    p: np.ndarray
    q: np.ndarray
    corrected: np.ndarray  # (k, 3) log ratios and their limits


def screen_cuts(cuts: BestCuts, n_searched: int) -> Screened:
    """Features that were searched but are not here count as having a p of 1."""
    p = p_values(cuts.height, cuts.length, cuts.gap)
    plain = plain_z(cuts.height, np.c_[cuts.length, cuts.gap])
    prior = Prior.fit(plain, max(n_searched - len(p), 0))
    return Screened(p, q_values(p, n_searched), prior.corrected(cuts.size, cuts.error, cuts.height, plain))


def q_values(p: np.ndarray, n_searched: int) -> np.ndarray:
    """Benjamini and Hochberg's."""
    return false_discovery_control(np.r_[p, np.ones(max(n_searched - len(p), 0))])[: len(p)]

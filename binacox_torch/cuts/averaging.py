"""Cuts of a crowded model, by averaging over the sets of cuts that fit.

With few events for each cut, the one best set has fitted noise: it holds false cuts, misses true ones, and looks too
sure of their positions. Judging each feature against a Gibbs sample of the others avoids that.
"""

import numpy as np
from scipy.special import gammaln

from ..solvers.problem import Sample, Steps
from ..solvers.refit import refit
from .compiled.posterior import sample_cuts
from .constants import EVENTS_PER_CUT, FEWEST_CUTS, RIDGE, SWEEPS
from .cut import Cut
from .search import Candidates

Ranges = dict[Cut, tuple[float, float]]


def is_crowded(cuts: list[Cut], sample: Sample) -> bool:
    return len(cuts) >= max(FEWEST_CUTS, sample.observed.sum() / EVENTS_PER_CUT - 1e-9)


def average_cuts(candidates: Candidates, cuts: list[Cut], seed: int) -> Ranges:
    """The median cuts of each feature that nearly always has some, with the range of 95% of their draws."""
    rng = np.random.default_rng(seed)
    fit = refit(candidates.problem, candidates.steps(cuts), ridge=RIDGE, tol=0.01)
    orders = np.array([rng.permutation(len(candidates.features)) for _ in range(SWEEPS)])
    log_priors = _log_priors(candidates, Steps.of(fit.jumps, fit.x))
    draws = sample_cuts(candidates.tallies, fit.jumps, fit.x, log_priors, orders, rng)[SWEEPS // 5 :]
    n_cuts = draws.shape[2]
    counts = draws.sum(2)
    ranges = {}
    for row in np.flatnonzero((counts > 0).mean(0) >= 1 - 3 * candidates.rules.alpha):  # most of them are near certain
        is_cut = counts[:, row] > 0
        if not is_cut.any():
            continue
        own = draws[is_cut, row]
        count = np.bincount(counts[is_cut, row]).argmax()
        typical = own[own.sum(1) == count].nonzero()[1].reshape(-1, count)
        for edge in np.quantile(typical, 0.5, axis=0, method="lower"):
            nearest = np.where(own, abs(np.arange(n_cuts) - edge), n_cuts).argmin(1)
            low, high = candidates.binned[row].edges[np.quantile(nearest, [0.025, 0.975], method="nearest")]
            ranges[candidates.cut(int(row), edge, 0.0)] = low, high
    return ranges


def _log_priors(candidates: Candidates, steps: Steps) -> np.ndarray:
    """``(p, most + 1)``: the chance of any cut, and of one more, follow the search's result; positions are uniform."""
    problem = candidates.problem
    rules = candidates.rules
    per_feature = np.bincount(steps.jumps // problem.n_cuts)
    found = np.count_nonzero(per_feature)
    any_cut = min(found / rules.n_features, 0.8)
    one_more = np.clip(1 - found / len(steps.jumps), 0.1, 0.9)
    counts = np.arange(min(rules.most, per_feature.max() + 2) + 1)
    chances = np.where(counts == 0, 1 - any_cut, any_cut * (1 - one_more) * one_more ** (counts - 1.0))
    positions = np.maximum((problem.n_bins[:, None] - 1) * (1 - rules.min_share * (counts + 1)), 1)
    return np.log(chances) - np.maximum(counts * np.log(positions) - gammaln(counts + 1), 0)

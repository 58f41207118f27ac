"""Cut-points of a crowded model, by averaging over the sets of cuts that fit.

With few events for each cut, the one best set has fitted noise: it holds false cuts, misses true ones, and looks too
sure of their positions. Judging each feature against a Gibbs sample of the others avoids that.
"""

import numpy as np
from scipy.special import gammaln

from ..kernels.costs import Rules
from ..kernels.posterior import sample_cuts
from ..solvers.problem import Steps
from .cut_points import Cuts

_FEWEST_CUTS = 10
_EVENTS_PER_CUT = 20
_SWEEPS = 300
_BURN_IN = 60


def is_crowded(cuts: Cuts) -> bool:
    problem = cuts.grid.problem
    events = problem.sample.n_rows * problem.design.sets.event_weight.sum()
    return len(cuts.steps.jumps) >= max(_FEWEST_CUTS, events / _EVENTS_PER_CUT - 1e-9)


def average_cuts(cuts: Cuts, rules: Rules, seed: int) -> tuple[Steps, np.ndarray]:
    """The median cuts of each feature that nearly always has some, and ``(m, 2)`` 95% ranges of their edges."""
    rng = np.random.default_rng(seed)
    start = cuts.steps
    orders = np.array([rng.permutation(len(cuts.grid.features)) for _ in range(_SWEEPS)])
    draws = sample_cuts(cuts.grid.tallies, start.jumps, start.x, _log_priors(cuts, rules), orders, rng)[_BURN_IN:]
    n_cuts = draws.shape[2]
    counts = draws.sum(2)
    jumps = []
    ranges = []
    for feature in np.flatnonzero((counts > 0).mean(0) >= 1 - 3 * rules.alpha):  # most of them are near certain
        is_cut = counts[:, feature] > 0
        if not is_cut.any():
            continue
        own = draws[is_cut, feature]
        count = np.bincount(counts[is_cut, feature]).argmax()
        typical = own[own.sum(1) == count].nonzero()[1].reshape(-1, count)
        for edge in np.quantile(typical, 0.5, axis=0, method="lower"):
            nearest = np.where(own, abs(np.arange(n_cuts) - edge), n_cuts).argmin(1)
            jumps.append(feature * n_cuts + edge)
            ranges.append(np.quantile(nearest, [0.025, 0.975], method="nearest"))
    return Steps(np.array(jumps, int), np.zeros(len(jumps)), start.slopes), np.array(ranges, int).reshape(-1, 2)


def _log_priors(cuts: Cuts, rules: Rules) -> np.ndarray:
    """``(p, most + 1)``: the chance of any cut, and of one more, follow the search's result; positions are uniform."""
    problem = cuts.grid.problem
    per_feature = np.bincount(cuts.steps.jumps // problem.n_cuts)
    found = np.count_nonzero(per_feature)
    any_cut = min(found / rules.n_features, 0.8)
    one_more = np.clip(1 - found / len(cuts.steps.jumps), 0.1, 0.9)
    counts = np.arange(min(rules.most, per_feature.max() + 2) + 1)
    chances = np.where(counts == 0, 1 - any_cut, any_cut * (1 - one_more) * one_more ** (counts - 1.0))
    positions = np.maximum((problem.n_bins[:, None] - 1) * (1 - rules.min_share * (counts + 1)), 1)
    return np.log(chances) - np.maximum(counts * np.log(positions) - gammaln(counts + 1), 0)

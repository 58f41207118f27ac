"""Cut-points of a crowded model, by averaging over the sets of cuts that fit.

With few events for each cut, the one best set has fitted noise: it holds false cuts, misses true ones, and looks too
sure of their positions. Judging each feature against a Gibbs sample of the others avoids that.
"""

import numpy as np
from scipy.special import gammaln

from ..kernels.posterior import draw_levels
from ..solvers.problem import Steps
from .search import Rules
from .tallies import Tallies

_FEWEST_CUTS = 10
_EVENTS_PER_CUT = 20
_SWEEPS = 300
_BURN_IN = 60
_BLOCKS = 10  # of features that are drawn together, between two updates of the expected events


def is_crowded(tallies: Tallies, steps: Steps) -> bool:
    return len(steps.jumps) >= max(_FEWEST_CUTS, tallies.events / _EVENTS_PER_CUT)


def average_cuts(tallies: Tallies, start: Steps, rules: Rules, seed: int) -> tuple[Steps, np.ndarray]:
    """The median cuts of each feature that nearly always has some, and ``(m, 2)`` 95% ranges of their edges."""
    draws = _sample(tallies, start, rules, np.random.default_rng(seed))
    n_cuts = tallies.problem.n_cuts
    jumps = []
    ranges = []
    for feature, own in enumerate(draws):
        own = [edges for edges in own if len(edges)]
        if len(own) < (1 - 3 * rules.alpha) * (_SWEEPS - _BURN_IN):  # most kept features are near certain
            continue
        count = np.bincount([len(edges) for edges in own]).argmax()
        for edge in np.quantile([edges for edges in own if len(edges) == count], 0.5, axis=0, method="lower"):
            nearest = [edges[abs(edges - edge).argmin()] for edges in own]
            jumps.append(feature * n_cuts + edge)
            ranges.append(np.quantile(nearest, [0.025, 0.975], method="nearest"))
    return Steps(np.array(jumps, int), np.zeros(len(jumps)), start.slopes), np.array(ranges, int).reshape(-1, 2)


def _sample(tallies: Tallies, start: Steps, rules: Rules, rng: np.random.Generator) -> list[list[np.ndarray]]:
    """For each feature, the edges of its cuts in each sweep."""
    problem = tallies.problem
    p = len(tallies.rows)
    levels = start.table(p, problem.n_cuts)
    scores = problem.scores(start)
    priors = _log_priors(tallies, start, rules)
    draws: list[list[np.ndarray]] = [[] for _ in range(p)]
    for sweep in range(_SWEEPS):
        for block in np.array_split(rng.permutation(p), min(p, _BLOCKS)):
            before = levels[block]
            for j, totals in zip(block, tallies.totals(problem.point(scores), before, block), strict=True):
                size = problem.n_bins[j]
                own = np.ascontiguousarray(totals[:, : size + 1])
                levels[j, :size] = draw_levels(
                    own, levels[j, :size], tallies.strides[j], tallies.min_rows, priors[j], rng
                )
                levels[j, size:] = levels[j, size - 1]
                if sweep >= _BURN_IN:
                    draws[j].append(np.flatnonzero(np.diff(levels[j])))
            change = np.diff(levels[block]) - np.diff(before)
            rows, edges = change.nonzero()
            moved = Steps(block[rows] * problem.n_cuts + edges, change[rows, edges], 0 * start.slopes)
            scores = scores + problem.scores(moved)
    return draws


def _log_priors(tallies: Tallies, start: Steps, rules: Rules) -> np.ndarray:
    """``(p, most + 1)``: the chance of any cut, and of one more, follow the search's result; positions are uniform."""
    per_feature = np.bincount(start.jumps // tallies.problem.n_cuts)
    found = np.count_nonzero(per_feature)
    any_cut = min(found / rules.n_features, 0.8)
    one_more = np.clip(1 - found / len(start.jumps), 0.1, 0.9)
    counts = np.arange(min(rules.most, per_feature.max() + 2) + 1)
    chances = np.where(counts == 0, 1 - any_cut, any_cut * (1 - one_more) * one_more ** (counts - 1.0))
    positions = np.maximum((tallies.problem.n_bins[:, None] - 1) * (1 - rules.min_share * (counts + 1)), 1)
    return np.log(chances) - np.maximum(counts * np.log(positions) - gammaln(counts + 1), 0)

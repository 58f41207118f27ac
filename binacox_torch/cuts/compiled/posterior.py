"""Cuts and levels drawn from their posterior, one feature at a time given the rest of the fit.

Each group's hazard ratio has a unit exponential prior, which is conjugate to its Poisson likelihood.
"""

import numpy as np

from ...kernels.design import scores_of
from ...kernels.likelihood import cox_point
from ...kernels.runtime import inner, kernel
from .tallies import Tallies, between, by_boundary, expect

_BLOCKS = 10  # of features that are drawn together, between two updates of the expected events


@kernel
def sample_cuts(
    tallies: Tallies,
    jumps: np.ndarray,
    x: np.ndarray,
    log_priors: np.ndarray,
    orders: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """A Gibbs sweep for each order of the features. Returns the ``(sweeps, p, n_cuts)`` mask of the drawn cuts."""
    design = tallies.design
    p = len(tallies.n_bins)
    scores = scores_of(design, jumps, x)
    steps = by_boundary(tallies, jumps, x[len(design.terms) :])
    drawn = np.zeros((len(orders), p, design.n_cuts), np.bool_)
    change = np.zeros(design.n_cuts + 1)
    n_blocks = min(p, _BLOCKS)
    for sweep in range(len(orders)):
        for number in range(n_blocks):
            block = orders[sweep][p * number // n_blocks : p * (number + 1) // n_blocks]
            expect(tallies, cox_point(design.sets, scores).expected, steps, block)
            for j in block:
                old = steps[j][: tallies.n_bins[j] + 1]
                new = draw_steps(tallies.totals[j], old, tallies.strides[j], tallies.min_rows, log_priors[j], rng)
                for boundary in range(1, tallies.n_bins[j]):
                    change[boundary] = change[boundary - 1] + new[boundary] - old[boundary]
                    old[boundary] = new[boundary]
                    drawn[sweep, j, boundary - 1] = new[boundary] != 0
                for i, index in enumerate(design.bins[j]):
                    scores[i] += change[index]
    return drawn


@kernel
def draw_steps(
    totals: np.ndarray,
    steps: np.ndarray,
    stride: int,
    min_rows: float,
    log_prior: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """New ``(width + 1,)`` jumps, one at each boundary. ``log_prior[k]`` is that of one set of ``k`` cuts.

    The cuts are drawn among the current ones and a random comb of boundaries, each tooth standing for ``stride`` of
    them. Then each is drawn again among its neighbours.
    """
    width = len(steps) - 1
    tried = np.empty(width + 1, np.int64)
    log_mass = np.zeros(width + 1)
    size = 0
    tooth = 1 + int(rng.random() * stride)
    for boundary in range(width + 1):
        is_held = boundary == 0 or boundary == width or steps[boundary] != 0
        if is_held or boundary == tooth:
            tried[size] = boundary
            log_mass[size] = 0.0 if is_held else np.log(stride)
            size += 1
        tooth += stride if boundary == tooth else 0
    bounds = _draw_bounds(totals, tried[:size], log_mass, min_rows, log_prior, rng)
    for k in range(1, len(bounds) - 1):
        first = bounds[k] - int(rng.random() * 2 * stride)  # a window placed at random keeps the move reversible
        odds = np.full(2 * stride, -np.inf)
        for cut in range(max(bounds[k - 1] + 1, first), min(bounds[k + 1], first + 2 * stride)):
            below = _evidence(totals, bounds[k - 1], cut, min_rows)
            odds[cut - first] = below + _evidence(totals, cut, bounds[k + 1], min_rows)
        bounds[k] = first + _pick(odds, rng)
    drawn = np.zeros(width + 1)
    level = 0.0
    for k in range(len(bounds) - 1):
        observed, expected, _ = between(totals, bounds[k], bounds[k + 1])
        previous = level
        level = np.log(rng.standard_gamma(observed + 1) / (expected + 1))
        drawn[bounds[k]] = level - previous if k else 0.0
    return drawn


@inner
def _draw_bounds(
    totals: np.ndarray,
    tried: np.ndarray,
    log_mass: np.ndarray,
    min_rows: float,
    log_prior: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """Sum over all partitions forwards, then draw one backwards."""
    size = len(tried)
    group = np.full((size, size), -np.inf)
    up_to = np.full((len(log_prior), size), -np.inf)
    odds = np.empty(max(size, len(log_prior)))
    for stop in range(1, size):
        for start in range(stop):
            group[stop, start] = _evidence(totals, tried[start], tried[stop], min_rows) + log_mass[stop]
        up_to[0, stop] = group[stop, 0]
    for cuts in range(1, len(log_prior)):
        for stop in range(2, size):
            top = -np.inf
            total = 0.0
            for start in range(1, stop):
                top = max(top, up_to[cuts - 1, start] + group[stop, start])
            for start in range(1, stop):
                term = up_to[cuts - 1, start] + group[stop, start] - top
                if term > -12:  # the rest is negligible, and exp is the slow part
                    total += np.exp(term)
            up_to[cuts, stop] = top + np.log(total)
    for cuts in range(len(log_prior)):
        odds[cuts] = up_to[cuts, -1] + log_prior[cuts]
    count = _pick(odds[: len(log_prior)], rng)
    stop = size - 1
    bounds = np.zeros(count + 2, np.int64)
    bounds[-1] = tried[-1]
    for cuts in range(count, 0, -1):
        for start in range(stop):
            odds[start] = up_to[cuts - 1, start] + group[stop, start]
        stop = _pick(odds[:stop], rng)
        bounds[cuts] = tried[stop]
    return bounds


@inner
def _evidence(totals: np.ndarray, start: int, stop: int, min_rows: float) -> float:
    """A group's log marginal likelihood by Stirling's formula, up to terms that all partitions share."""
    observed, expected, rows = between(totals, start, stop)
    if rows < min_rows:
        return -np.inf
    return (observed + 0.5) * np.log(observed + 1) - (observed + 1) * np.log(expected + 1)


@inner
def _pick(log_odds: np.ndarray, rng: np.random.Generator) -> int:
    top = -np.inf
    for value in log_odds:
        top = max(top, value)
    total = 0.0
    for value in log_odds:
        total += np.exp(value - top)
    left = rng.random() * total
    chosen = 0
    for k, value in enumerate(log_odds):
        if left >= 0 and value > -np.inf:
            chosen = k
            left -= np.exp(value - top)
    return chosen

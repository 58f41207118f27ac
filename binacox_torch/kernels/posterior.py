"""One feature's cuts and levels, drawn from their posterior given the rest of the fit.

Each group's hazard ratio has a unit exponential prior, which is conjugate to its Poisson likelihood.
"""

import numpy as np

from .runtime import kernel


@kernel
def draw_levels(
    totals: np.ndarray,
    levels: np.ndarray,
    stride: int,
    min_rows: float,
    log_prior: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """New ``(width,)`` bin levels. ``totals`` is ``(3, width + 1)``; ``log_prior[k]`` is that of one set of ``k`` cuts.

    The cuts are drawn among the current ones and a random comb of boundaries, each tooth standing for ``stride`` of
    them. Then each is drawn again among its neighbours.
    """
    width = len(levels)
    mass = np.zeros(width + 1)
    mass[rng.integers(1, stride + 1) :: stride] = stride
    mass[np.flatnonzero(np.diff(levels)) + 1] = mass[0] = mass[width] = 1
    bounds = _draw_bounds(totals, mass, min_rows, log_prior, rng)
    for k in range(1, len(bounds) - 1):
        odds = np.full(width + 1, -np.inf)
        first = bounds[k] - rng.integers(0, 2 * stride)  # a window placed at random keeps the move reversible
        for cut in range(max(bounds[k - 1] + 1, first), min(bounds[k + 1], first + 2 * stride)):
            odds[cut] = _evidence(totals, bounds[k - 1], cut, min_rows) + _evidence(
                totals, cut, bounds[k + 1], min_rows
            )
        bounds[k] = _pick(odds, rng)
    drawn = np.empty(width)
    for k in range(len(bounds) - 1):
        observed, expected, _ = totals[:, bounds[k + 1]] - totals[:, bounds[k]] + 1
        drawn[bounds[k] : bounds[k + 1]] = np.log(rng.standard_gamma(observed) / expected)
    return drawn - drawn[0]


@kernel
def _draw_bounds(
    totals: np.ndarray, mass: np.ndarray, min_rows: float, log_prior: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Sum over all partitions forwards, then draw one backwards."""
    tried = np.flatnonzero(mass)
    size = len(tried)
    group = np.full((size, size), -np.inf)
    up_to = np.full((len(log_prior), size), -np.inf)
    for stop in range(1, size):
        for start in range(stop):
            group[stop, start] = _evidence(totals, tried[start], tried[stop], min_rows) + np.log(mass[tried[stop]])
    up_to[0] = group[:, 0]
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
    count = _pick(up_to[:, -1] + log_prior, rng)
    stop = size - 1
    bounds = np.zeros(count + 2, np.int64)
    bounds[-1] = tried[-1]
    for cuts in range(count, 0, -1):
        stop = _pick(up_to[cuts - 1, :stop] + group[stop, :stop], rng)
        bounds[cuts] = tried[stop]
    return bounds


@kernel
def _evidence(totals: np.ndarray, start: int, stop: int, min_rows: float) -> float:
    """A group's log marginal likelihood by Stirling's formula, up to terms that all partitions share."""
    if totals[2, stop] - totals[2, start] < min_rows:
        return -np.inf
    observed = totals[0, stop] - totals[0, start] + 1
    expected = totals[1, stop] - totals[1, start] + 1
    return observed * np.log(observed / expected) - np.log(observed) / 2


@kernel
def _pick(log_odds: np.ndarray, rng: np.random.Generator) -> int:
    running = np.cumsum(np.exp(log_odds - log_odds.max()))
    return np.searchsorted(running, rng.random() * running[-1], side="right")

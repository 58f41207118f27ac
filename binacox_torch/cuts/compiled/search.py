"""From the penalised fit's many small jumps to the few that stand up to a test: prune, relocate, complete."""

from typing import NamedTuple

import numpy as np

from ...kernels.dense import dot, joined, masked
from ...kernels.refit import FAINT_RIDGE, Refit, influences, maximise
from ...kernels.runtime import inner, kernel
from ..constants import RIDGE, STAGES
from .costs import Tariff, costs_of, price_of
from .pruning import prune
from .segmentation import best_cuts, log_ratio
from .tallies import Tallies, by_boundary, expect

_MOST_ROUNDS = 8
_TOL = 0.05


class Search(NamedTuple):
    tallies: Tallies
    tariff: Tariff
    clusters: np.ndarray  # (n,) if tests need the sandwich variance, or else empty


@kernel
def best_set(search: Search, jumps: np.ndarray, x: np.ndarray) -> Refit:
    """The best set of cuts, by deviance plus thresholds, of those met from this start and from the empty model."""
    q = len(x) - len(jumps)
    empty = maximise(search.tallies.design, search.tallies.n_rows, jumps[:0], x[:q], np.full(q, FAINT_RIDGE), _TOL)
    fit = _pruned(search, empty, jumps, x, STAGES[0])
    for stage in STAGES:
        jumps, x = _recut(search, fit, stage, np.bool_(False))
        fit = _pruned(search, fit, jumps, x, stage)
    best = empty
    lowest = 2 * search.tallies.n_rows * empty.point.loss
    met = np.zeros(3 * _MOST_ROUNDS, np.int64)
    count = 0
    for walk in range(3):  # from the start; from nothing; and from nothing, one feature at a time
        singly = walk == 2
        fit = fit if walk == 0 else empty
        count = 0 if singly else count  # the first two walks take the same steps from a set that both meet
        for _ in range(_MOST_ROUNDS):
            jumps, x = _recut(search, fit, STAGES[-1], singly)  # this gain ignores that other jumps would adapt
            fit = _pruned(search, fit, jumps, x, 1.0)
            met[count] = _digest(fit.jumps)
            is_new = len(fit.jumps) > 0
            for earlier in met[:count]:
                is_new &= earlier != met[count]
            if not is_new:
                break
            count += 1
            value = 2 * search.tallies.n_rows * fit.point.loss + price_of(search.tariff, fit.jumps)
            if value < lowest:
                best = fit
                lowest = value
    return best


@inner
def _recut(search: Search, fit: Refit, stage: float, singly: bool) -> tuple[np.ndarray, np.ndarray]:
    """Cut every feature anew against the rest of the fit. Returns the jumps and all coefficients.

    ``singly`` admits only the best newcomer. Correlated features that enter together share the credit, and the
    strongest of them may be the first to be pruned.
    """
    tallies = search.tallies
    p = len(tallies.n_bins)
    n_cuts = tallies.design.n_cuts
    q = len(tallies.design.terms)
    costs = costs_of(search.tariff, fit.jumps, stage)
    steps = by_boundary(tallies, fit.jumps, fit.x[q:])
    expect(tallies, fit.point, steps, np.arange(p))
    is_present = np.zeros(p, np.bool_)
    tried = np.empty(n_cuts + 2, np.int64)
    jumps = np.empty(p * n_cuts, np.int64)
    sizes = np.empty(p * n_cuts)
    count = 0
    newcomer = -1
    top = -np.inf
    for j in range(p):
        size = tooth = 0
        for boundary in range(tallies.n_bins[j]):
            if boundary == tooth or steps[j, boundary] != 0:
                tried[size] = boundary
                size += 1
                tooth += tallies.strides[j] if boundary == tooth else 0
                is_present[j] |= steps[j, boundary] != 0
        tried[size] = n_cuts + 1
        totals = tallies.totals[j]
        most = search.tariff.rules.most
        bounds, gain = best_cuts(totals, tried[: size + 1], tallies.min_rows, most, costs[0, j], costs[1, j])
        if gain > top + 1e-9 and not is_present[j]:
            newcomer = j
            top = gain
        for k in range(1, len(bounds) - 1):
            jumps[count] = j * n_cuts + bounds[k] - 1
            sizes[count] = log_ratio(totals, bounds[k], bounds[k + 1]) - log_ratio(totals, bounds[k - 1], bounds[k])
            count += 1
    admitted = np.empty(count, np.bool_)
    for k in range(count):
        j = jumps[k] // n_cuts
        admitted[k] = not singly or is_present[j] or j == newcomer
    return masked(jumps[:count], admitted), joined(fit.x[:q], masked(sizes[:count], admitted))


@inner
def _pruned(search: Search, fit: Refit, jumps: np.ndarray, x: np.ndarray, stage: float) -> Refit:
    """Refit and prune until every jump passes. The latest ``fit`` serves again if it has these jumps."""
    q = len(x) - len(jumps)
    while True:
        if _digest(jumps) != _digest(fit.jumps):
            precision = joined(np.full(q, FAINT_RIDGE), np.full(len(jumps), RIDGE))
            fit = maximise(search.tallies.design, search.tallies.n_rows, jumps, x, precision, _TOL)
        x = fit.x.copy()
        costs = costs_of(search.tariff, jumps, stage)
        kept = prune(search.tallies, jumps, x, _cautious_covariance(search, fit), costs)
        jumps = masked(jumps, kept[q:])
        x = masked(x, kept)
        if len(jumps) == len(fit.jumps):
            return fit


@inner
def _cautious_covariance(search: Search, fit: Refit) -> np.ndarray:
    """Each variance raised to the sandwich's where that is larger. Alone, the sandwich is too small in small groups."""
    covariance = fit.covariance.copy()
    if len(search.clusters):
        moves = influences(search.tallies.design, search.tallies.n_rows, fit, search.clusters)
        for a in range(len(moves)):
            inflation = np.sqrt(max(1.0, dot(moves[a], moves[a]) / fit.covariance[a, a]))
            for b in range(len(moves)):
                covariance[a, b] *= inflation
                covariance[b, a] *= inflation
    return covariance


@inner
def _digest(jumps: np.ndarray) -> int:
    digest = 1
    for jump in jumps:
        digest = digest * 6364136223846793005 + jump + 1
    return digest

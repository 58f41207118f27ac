"""Rank features one at a time. Covariates play no part; weights, strata and delayed entry do."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from ..choices import Screening
from ..core.kernels.binning import quantile_edges
from ..core.kernels.likelihood import CoxPoint, risk_set_sums, risk_set_totals
from ..core.kernels.optimality import violations
from ..core.kernels.runtime import chunks
from ..core.kernels.total_variation import fuse
from ..core.kernels.univariate import expected_by_bin, net_concordance
from ..core.problem import Problem, Sample


class Ranking(NamedTuple):
    order: np.ndarray  # feature indexes, strongest first
    statistic: np.ndarray  # (p,) in the features' own order

    def top(self, count: int) -> np.ndarray:
        return np.sort(self.order[:count])


def rank_features(problem: Problem, values: Tensor, method: Screening) -> Ranking:
    """Rank by the total variation of a binacox fit, the Cox score test's z, or Harrell's C of the binned feature."""
    null = problem.sample.point(np.zeros(len(values)))
    if method == "binacox":
        statistic = _total_variations(problem, null)
        slopes = abs(problem.by_bin(null.gradient).cumsum(1)).max(1)
        return Ranking(np.lexsort((-slopes, -statistic)), statistic)  # flat fits rank by how near they are to a jump
    if method == "cox":
        statistic = _score_tests(problem.sample, null, values)
        return Ranking(np.argsort(-abs(statistic), kind="stable"), statistic)
    statistic = _concordances(problem)
    return Ranking(np.argsort(-abs(statistic - 0.5), kind="stable"), statistic)


def univariate_gamma(sample: Sample) -> float:
    """A noise feature's gradient is a Brownian bridge on this scale, so about a quarter of them get any jump."""
    return float(np.sqrt(sample.weights**2 @ sample.is_event)) / sample.total_weight


def _total_variations(problem: Problem, null: CoxPoint) -> np.ndarray:
    """Proximal Newton steps on every feature at once; alone, a feature has a nearly diagonal Hessian."""
    sets = problem.design.sets
    gamma = univariate_gamma(problem.sample)
    observed = torch.from_numpy(problem.by_bin(sets.event_weight))
    expected = torch.from_numpy(problem.by_bin(null.expected))
    weight = torch.zeros_like(observed)
    n_bins = torch.from_numpy(problem.n_bins)
    variation = np.zeros(len(observed))
    rows = np.arange(len(weight))
    for _ in range(200):
        ones = torch.ones_like(weight)
        unsettled = violations(weight, expected - observed, ones[:, 1:], n_bins, gamma) > 1e-4
        if not unsettled.any():
            break
        rows = rows[unsettled.numpy()]
        weight, expected, observed, n_bins, ones = (
            part[unsettled] for part in (weight, expected, observed, n_bins, ones)
        )
        # Leaning on the observed events keeps a step short in a bin that has far more of them than expected.
        metric = torch.maximum(expected, observed / 3).clamp(min=1e-6 * gamma)
        weight = fuse(weight - (expected - observed) / metric, metric, gamma * ones[:, 1:], 0 * ones, n_bins, weight)
        is_edge = np.arange(1, problem.n_cuts + 1) < problem.n_bins[rows, None]
        variation[rows] = (abs(np.diff(weight.numpy())) * is_edge).sum(1)
        expected = torch.from_numpy(expected_by_bin(problem.bins[rows], weight.numpy(), sets))
    return variation


def _score_tests(sample: Sample, null: CoxPoint, values: Tensor) -> np.ndarray:
    sets = sample.risk_sets.map.arrays

    def test(part: slice) -> np.ndarray:
        x = values[:, part].double()
        if x.sum().isnan():
            x = torch.where(x.isnan(), quantile_edges(x, 1)[1], x)
        columns = (x - x[0]).contiguous().numpy()  # a constant column becomes exactly 0
        means = risk_set_sums(sets, null.risk, columns) / null.totals[:, None]
        square = null.expected @ columns**2
        variance = square - sets.term_weight @ means**2
        return -(null.gradient @ columns) / np.sqrt(np.where(variance > 1e-12 * square, variance, np.inf))

    parts = chunks(values.shape[1], 256 * len(values))  # pieces that fit the cache are several times faster
    return np.concatenate([test(part) for part in parts]) * np.sqrt(sample.n_rows)


def _concordances(problem: Problem) -> np.ndarray:
    risk_sets = problem.sample.risk_sets.with_breslow_ties()
    sets = risk_sets.map.arrays
    outliving = risk_set_totals(sets, np.ones(len(sets.weight))) - risk_sets.tied_events()
    pairs = float(sets.term_weight @ outliving)
    net = net_concordance(problem.bins, problem.n_cuts + 1, sets)
    return 0.5 + net / (2 * pairs if pairs > 0 else np.inf)

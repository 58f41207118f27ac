"""Rank features one at a time. Covariates play no part; weights, strata and delayed entry do."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from ..choices import Screening
from ..kernels.binning import quantile_edges
from ..kernels.histogram import histogram
from ..kernels.optimality import violations
from ..kernels.risk import over_risk_sets
from ..kernels.runtime import chunks, settle
from ..kernels.total_variation import fuse
from ..kernels.univariate import expected_by_bin, net_concordance
from ..solvers.problem import Problem


class Ranking(NamedTuple):
    order: np.ndarray  # feature indexes, strongest first
    statistic: np.ndarray  # (p,) in the features' own order

    def top(self, count: int) -> np.ndarray:
        return np.sort(self.order[:count])


def rank_features(problem: Problem, values: Tensor, method: Screening) -> Ranking:
    """Rank by the total variation of a binacox fit, the Cox score test's z, or Harrell's C of the binned feature."""
    if method == "binacox":
        statistic = _total_variations(problem)
        slopes = problem.steepest(problem.point(torch.zeros_like(problem.risk_sets.map.weight)))
        return Ranking(np.lexsort((-slopes, -statistic)), statistic)  # flat fits rank by how near they are to a jump
    if method == "cox":
        statistic = _score_tests(problem, values)
        return Ranking(np.argsort(-abs(statistic), kind="stable"), statistic)
    statistic = _concordances(problem)
    return Ranking(np.argsort(-abs(statistic - 0.5), kind="stable"), statistic)


def univariate_gamma(problem: Problem) -> float:
    """A noise feature's gradient is a Brownian bridge on this scale, so about a quarter of them get any jump."""
    return float(np.sqrt(problem.case_weights**2 @ problem.is_event)) / problem.total_weight


def _total_variations(problem: Problem) -> np.ndarray:
    """Proximal Newton steps on every feature at once; alone, a feature has a nearly diagonal Hessian."""
    risk_map = problem.risk_sets.map
    width = problem.n_cuts + 1
    gamma = univariate_gamma(problem)
    observed = histogram(problem.bins, risk_map.event_weight, width)
    expected = histogram(problem.bins, problem.point(torch.zeros_like(risk_map.weight)).expected, width)
    weight = torch.zeros_like(observed)
    variation = np.zeros(len(observed))
    rows = np.arange(len(weight))
    bins = problem.bins
    n_bins = problem.on_device(problem.n_bins)
    for _ in range(200):
        ones = torch.ones_like(weight)
        unsettled = violations(weight, expected - observed, ones[:, 1:], n_bins, gamma) > 1e-4
        unsettled_rows = np.flatnonzero(unsettled.cpu().numpy())
        if len(unsettled_rows) == 0:
            break
        keep = problem.on_device(unsettled_rows)
        rows = rows[unsettled_rows]
        tensors = weight, expected, observed, bins, n_bins, ones
        weight, expected, observed, bins, n_bins, ones = (tensor.index_select(0, keep) for tensor in tensors)
        # Leaning on the observed events keeps a step short in a bin that has far more of them than expected.
        metric = torch.maximum(expected, observed / 3).clamp(min=1e-6 * gamma)
        weight = fuse(weight - (expected - observed) / metric, metric, gamma * ones[:, 1:], 0 * ones, n_bins, weight)
        real = torch.arange(1, width, device=weight.device) < n_bins[:, None]
        variation[rows] = (weight.diff(dim=1).abs() * real).sum(1).cpu().numpy()
        expected = expected_by_bin(bins, weight, risk_map)
        settle(weight)
    return variation


def _score_tests(problem: Problem, values: Tensor) -> np.ndarray:
    risk_map = problem.risk_sets.map
    null = problem.point(torch.zeros_like(risk_map.weight))

    def test(part: slice) -> Tensor:
        x = values[:, part].double()
        if x.sum().isnan():
            x = torch.where(x.isnan(), quantile_edges(x, 1)[1], x)
        x = x - x[0]  # a constant column becomes exactly 0
        means = over_risk_sets(risk_map, null.risk[:, None] * x) / null.risk_set_total[:, None]
        square = null.expected @ x.square()
        variance = square - risk_map.term_weight @ means.square()
        return torch.where(variance > 1e-12 * square, -(null.gradient @ x) / variance.sqrt(), 0.0)

    # On the CPU, pieces that fit the cache are several times faster than one large one.
    parts = chunks(values.shape[1], risk_map.get.numel() * (256 if values.is_cpu else 1))
    return torch.cat([test(part) for part in parts]).cpu().numpy() * np.sqrt(problem.total_weight)


def _concordances(problem: Problem) -> np.ndarray:
    risk_sets = problem.risk_sets.with_breslow_ties()
    risk_map = risk_sets.map
    tied = risk_sets.tied_events()
    pairs = float(risk_map.event_weight @ (over_risk_sets(risk_map, risk_map.weight[:, None])[:, 0] - tied))
    return 0.5 + net_concordance(problem.bins, problem.n_cuts + 1, risk_map) / (2 * pairs if pairs > 0 else np.inf)

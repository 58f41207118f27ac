"""Rank features one at a time. Covariates play no part; weights, strata and delayed entry do."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from ..choices import Screening
from ..core.design import Design
from ..core.kernels.binning import Ordered
from ..core.kernels.likelihood import CoxPoint, to_terms
from ..core.kernels.optimality import violations
from ..core.kernels.risk_tensors import RiskSums
from ..core.kernels.runtime import chunks
from ..core.kernels.total_variation import fuse
from ..core.matrix import HOST, Matrix
from ..core.newton import Newton, Position
from ..core.problem import Problem
from ..core.sample import Sample
from ..core.univariate import each_alone, net_concordance


class Ranking(NamedTuple):
    order: np.ndarray  # feature indexes, strongest first
    statistic: np.ndarray  # (p,) in the features' own order

    def top(self, count: int) -> np.ndarray:
        return np.sort(self.order[:count])


def rank_features(problem: Problem, values: Matrix, method: Screening) -> Ranking:
    """Rank by the total variation of a binacox fit, the Cox score test's z, or Harrell's C of the binned feature."""
    sample = problem.sample
    design = problem.design
    null = sample.point(np.zeros(len(values)))
    blocks = map(design.on_host, design.runs())
    if method == "binacox":
        statistic = np.concatenate([_EachAlone(block, sample, null).total_variations() for block in blocks])
        slopes = design.sums(null.gradient).cumsum_(1).abs_().amax(1).cpu().numpy()
        return Ranking(np.lexsort((-slopes, -statistic)), statistic)  # flat fits rank by how near they are to a jump
    if method == "cox":
        statistic = _score_tests(sample, null, values)
        return Ranking(np.argsort(-abs(statistic), kind="stable"), statistic)
    statistic = _concordances(blocks, sample)
    return Ranking(np.argsort(-abs(statistic - 0.5), kind="stable"), statistic)


def univariate_gamma(sample: Sample) -> float:
    """A noise feature's gradient is a Brownian bridge on this scale, so about a quarter of them get any jump."""
    return float(np.sqrt(sample.weights**2 @ sample.is_event)) / sample.total_weight


class _EachAlone(Newton[Tensor]):
    """The penalised fit of each feature of a design, as a batch. Alone, a feature has a nearly diagonal Hessian.

    The coefficients are the ``(n_cuts, k)`` jumps, and a point is the ``(k, width)`` events expected in each bin.
    """

    def __init__(self, design: Design, sample: Sample, null: CoxPoint) -> None:
        self._design = design
        self._sets = sample.sets
        self._gamma = univariate_gamma(sample)
        self._observed = design.sums(sample.sets.event_weight)
        self._open = np.arange(design.n_features)
        self._variations = np.zeros(design.n_features)
        flat = torch.zeros(design.n_cuts, design.n_features, dtype=torch.float64)
        self.here = Position(flat, flat[0] + null.loss, design.sums(null.expected))

    def total_variations(self) -> np.ndarray:
        self.solve()
        return self._variations

    def at(self, x: Tensor) -> Position[Tensor]:
        weight = pad(x.T, (1, 0)).cumsum(1)
        expected, normalisers = map(torch.from_numpy, each_alone(self._design, weight.numpy(), self._sets))
        return Position(x, normalisers - (self._observed * weight).sum(1) + self._gamma * x.abs().sum(0), expected)

    def step(self) -> Tensor | None:
        x, value, expected = self.here
        self._variations[self._open] = x.abs().sum(0).numpy()
        weight = pad(x.T, (1, 0)).cumsum(1)
        n_bins = torch.from_numpy(self._design.n_bins)
        ones = torch.ones_like(weight)
        left = violations(weight, expected - self._observed, ones[:, 1:], n_bins, self._gamma) > 1e-4
        if not left.any():
            return None
        self._open = self._open[left.numpy()]
        self._design = self._design.only(np.flatnonzero(left))
        self._observed = observed = self._observed[left]
        self.here = Position(x[:, left], value[left], expected[left])
        weight, expected, n_bins, ones = (part[left] for part in (weight, expected, n_bins, ones))
        # Leaning on the observed events keeps a step short in a bin that has far more of them than expected.
        metric = torch.maximum(expected, observed / 3).clamp(min=1e-6 * self._gamma)
        goal = fuse(weight - (expected - observed) / metric, metric, self._gamma * ones[:, 1:], 0 * ones, n_bins)
        return (goal.diff() * self._design.is_edge).T - self.here.x


def _score_tests(sample: Sample, null: CoxPoint, values: Matrix) -> np.ndarray:
    sets = sample.sets
    sums = RiskSums(sets, HOST, torch.float64)

    def test(part: slice) -> np.ndarray:
        x = values.take(part).double()
        if x.sum().isnan():
            x = torch.where(x.isnan(), Ordered(x).medians, x)
        columns = (x - x[0]).contiguous().numpy()  # a constant column becomes exactly 0
        means = sums.to_terms(torch.from_numpy(null.risk[:, None] * columns)).numpy() / null.totals[:, None]
        square = null.expected @ columns**2
        variance = square - sets.term_weight @ means**2
        return -(null.gradient @ columns) / np.sqrt(np.where(variance > 1e-12 * square, variance, np.inf))

    parts = chunks(values.shape[1], 256 * len(values))  # pieces that fit the cache are several times faster
    return np.concatenate([test(part) for part in parts]) * np.sqrt(sample.n_rows)


def _concordances(blocks: Iterable[Design], sample: Sample) -> np.ndarray:
    risk_sets = sample.risk_sets.with_breslow_ties()
    sets = risk_sets.map.arrays
    pairs = float(sets.term_weight @ (to_terms(sets, sets.weight) - risk_sets.tied_events()))
    net = np.concatenate([net_concordance(block, sets) for block in blocks])
    return 0.5 + net / (2 * pairs if pairs > 0 else np.inf)

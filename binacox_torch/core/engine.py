"""What all the fits of one cohort share: the cores, the penalty's weights, and the scans over its design."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
import torch
from scipy.stats import rankdata
from torch import Tensor

from ..defaults import MIN_GROUP
from .batch import product
from .design import Design
from .jumps import Jumps, Steps
from .penalised import PenalisedFit
from .problem import Problem
from .workers import Workers

Screen = Callable[[Problem], np.ndarray]


class Engine:
    """``weights`` is the ``(p, n_cuts)`` factor on each jump's penalty. A ``screen`` picks a sample's features."""

    def __init__(self, problem: Problem, weights: np.ndarray, workers: Workers, screen: Screen | None = None) -> None:
        self.problem = problem
        self.design = design = problem.design
        self.weights = weights
        self.workers = workers
        self._screen = screen
        penalty = design.tensor(weights)
        self._by_gamma = torch.where(penalty > 0, 1 / penalty, 0)  # the scale of the gamma under which a jump opens
        self._free = Jumps.of(*(design.is_edge & (penalty == 0)).nonzero().cpu().T)
        self._first_twins = _first_twins(design, penalty, workers)

    def allowed(self, problem: Problem) -> np.ndarray:
        """The sorted features that a fit of these rows may use."""
        if self._screen is None:
            return self.distinct
        return np.unique(self._first_twins[self._screen(problem)])

    @cached_property
    def distinct(self) -> np.ndarray:
        return np.flatnonzero(self._first_twins == np.arange(len(self._first_twins)))

    def free_jumps(self, features: np.ndarray) -> Jumps:
        """Those of some features that have no penalty."""
        return self._free[np.isin(self._free.features, features)] if len(self._free) else self._free

    def opening_gammas(self, gradients: Sequence[np.ndarray]) -> np.ndarray:
        """``(k, p)``: under each ``(n,)`` gradient, the gamma under which each feature gets a jump, to five digits."""
        return self.design.steepest(gradients, self._narrow_by_gamma, self.workers)

    def opening_gamma(self, gradient: np.ndarray, features: np.ndarray) -> float:
        """The highest of those among some features, exactly."""
        return float(self._slopes(gradient, features, self._by_gamma).max())

    def certify(self, steps: Steps, gamma: float, features: np.ndarray) -> tuple[float, float]:
        """A fit's objective, and the worst violation of the optimality test among the jumps of sorted ``features``."""
        fit = PenalisedFit(self.problem, self.weights, steps)
        (opening,) = self.opening_gammas([fit.point.gradient])[:, features]
        near = np.union1d(
            features[opening > 0.99 * gamma], np.r_[steps.jumps.features, self.free_jumps(features).features]
        )
        fit.aim(near, gamma, 0.0)
        return float(fit.here.value), fit.survey()[0]

    def best_z(self, gradients: Sequence[np.ndarray]) -> np.ndarray:
        """``(k, p)``: roughly, the score statistic of each feature's best cut, under each of ``k`` gradients."""
        return self.design.steepest(gradients, self._by_z, self.workers)

    def best_edges(self, gradient: np.ndarray, features: np.ndarray) -> np.ndarray:
        """Where some features have that cut."""
        return self._slopes(gradient, features, self._by_z).argmax(1).cpu().numpy()

    def correlations(self, columns: np.ndarray) -> np.ndarray:
        """``(k, p)`` rank correlations of ``(k, n)`` columns with every feature, over the rows that each column has."""
        design = self.design
        ranks = rankdata(columns, axis=1, nan_policy="omit")
        ranks -= np.nanmean(ranks, axis=1, keepdims=True)
        scales = np.nanstd(ranks, axis=1).clip(1e-6) * np.isfinite(ranks).sum(1)
        targets = design.tensor(np.nan_to_num(ranks / scales[:, None]).astype(np.float32))
        table = self.ranks
        parts = self.workers.run(lambda part: product(targets, design.only(part).each(table[part]).T), design.runs())
        return torch.cat(parts, 1).cpu().numpy()

    @cached_property
    def shares(self) -> Tensor:
        """``(p, width)`` of the rows, in each bin."""
        return self.design.sums(np.ones(self.design.n_rows)) / self.design.n_rows

    @cached_property
    def ranks(self) -> Tensor:
        """``(p, width)`` rank of each bin, with mean 0 and variance 1 over the rows."""
        ranks = self.shares.cumsum(1).sub_(self.shares, alpha=0.5).sub_(0.5)
        return ranks.div_((self.shares * ranks).mul_(ranks).sum(1, keepdim=True).sqrt().clamp(min=1e-6))

    @cached_property
    def _narrow_by_gamma(self) -> Tensor:
        return self._by_gamma.float()

    @cached_property
    def _by_z(self) -> Tensor:
        sample = self.problem.sample
        under = self.shares.cumsum(1)[:, :-1].clamp(MIN_GROUP, 1 - MIN_GROUP)  # a smaller group's z is far from normal
        variances = (1 - under).mul_(under).mul_(sample.sets.event_weight.sum() / sample.n_rows)
        return variances.float().rsqrt_().mul_(self.design.is_edge)

    def _slopes(self, gradient: np.ndarray, features: np.ndarray, scale: Tensor) -> Tensor:
        above = _above(self.design.sums(gradient, features))
        return above.abs() * scale.index_select(0, self.design.tensor(features))


def _above(sums: Tensor) -> Tensor:
    """From ``(k, width)`` sums by bin, the ``(k, n_cuts)`` sums above each edge."""
    below = sums.cumsum(1)
    return below[:, -1:] - below[:, :-1]


def _first_twins(design: Design, penalty: Tensor, workers: Workers) -> np.ndarray:
    """``(p,)``: for each feature, the first that splits the rows as it does, at the same penalty.

    Such features tie in every fit, and rounding would choose among them.
    """
    marks = design.marks

    def keys_of(part: slice) -> Tensor:
        above = _above(design.sums(marks, part))
        splits = torch.minimum(above, marks.sum() - above)  # the same for a mirror image
        return 3 * _hashed(splits) + _hashed(splits * penalty[part])

    keys = torch.cat(workers.run(keys_of, design.runs(16 * design.n_cuts))).cpu().numpy()
    _, firsts, groups = np.unique(keys, return_index=True, return_inverse=True)
    return np.where(design.n_bins == 1, np.arange(design.n_features), firsts[groups])


def _hashed(table: Tensor) -> Tensor:
    """64 bits for the numbers in each row, in any order."""
    bits = table.view(torch.int64)
    bits = (bits ^ (bits >> 32)) * -0x61C8864680B583EB  # Fibonacci hashing
    return (bits ^ (bits >> 32)).sum(1)

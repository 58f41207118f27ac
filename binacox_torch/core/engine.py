"""What all the fits of one cohort share: the cores, the device, and the scan over its bins."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
import torch
from scipy.stats import rankdata

from ..defaults import MIN_GROUP
from .kernels.histogram import jump_sums
from .kernels.lookup import looked_up
from .kernels.runtime import chunks
from .problem import Problem
from .scanner import Scanner, tasks_of
from .workers import Workers

Screen = Callable[[Problem], np.ndarray]


class Engine:
    def __init__(self, problem: Problem, workers: Workers, device: torch.device, screen: Screen | None = None) -> None:
        self.problem = problem
        self.workers = workers
        self.device = device
        self._screen = screen
        weights = problem.penalty_weights
        inverse = np.divide(1, weights, out=np.zeros_like(weights), where=weights > 0)
        self.scanner = Scanner(problem.bins, inverse, workers, device)  # of the gamma under which a jump would open
        self._free = np.flatnonzero(problem.is_edge & (weights == 0))
        self._first_twins = _first_twins(problem)

    def allowed(self, problem: Problem) -> np.ndarray:
        """The sorted features that a fit of these rows may use."""
        if self._screen is None:
            return self.distinct
        return np.unique(self._first_twins[self._screen(problem)])

    @cached_property
    def distinct(self) -> np.ndarray:
        return np.unique(self._first_twins)

    @cached_property
    def ranks(self) -> np.ndarray:
        """``(p, width)`` rank of each bin, with mean 0 and variance 1 over the rows."""
        shares = self.shares
        ranks = shares.cumsum(1) - (shares + 1) / 2
        ranks /= np.sqrt(np.einsum("jb,jb,jb->j", shares, ranks, ranks)).clip(1e-6)[:, None]
        return ranks

    def correlations(self, columns: np.ndarray) -> np.ndarray:
        """``(k, p)`` rank correlations of ``(k, n)`` columns with every feature, over the rows that each column has."""
        bins = self.problem.bins
        ranks = rankdata(columns, axis=1, nan_policy="omit")
        ranks -= np.nanmean(ranks, axis=1, keepdims=True)
        scales = np.nanstd(ranks, axis=1).clip(1e-6) * np.isfinite(ranks).sum(1)
        targets = np.nan_to_num(ranks / scales[:, None]).astype(np.float32)
        table = self.ranks
        return np.hstack(self.workers.run(lambda part: targets @ looked_up(table[part], bins[part]).T, tasks_of(bins)))

    def best_z(self, gradients: list[np.ndarray]) -> np.ndarray:
        """``(k, p)``: roughly, the score statistic of each feature's best cut, under each of ``k`` gradients."""
        return self._by_z.scan(gradients)

    def best_edges(self, gradient: np.ndarray, features: np.ndarray) -> np.ndarray:
        """Where some features have that cut."""
        sums = jump_sums(self.problem.bins, gradient, self.problem.n_cuts, features)[:, :-1]
        return (abs(sums) * self._by_z.scale[features]).argmax(1)

    @cached_property
    def _by_z(self) -> Scanner:
        problem = self.problem
        events = problem.design.sets.event_weight.sum()
        under = self.shares.cumsum(1)[:, :-1].clip(MIN_GROUP, 1 - MIN_GROUP)  # a smaller group's z is far from normal
        scale = problem.is_edge / np.sqrt(under * (1 - under) * events / problem.sample.n_rows)
        return self.scanner.rescaled(scale)

    @cached_property
    def shares(self) -> np.ndarray:
        """``(p, width)`` of the rows, in each bin."""
        n = self.problem.bins.shape[1]
        return self.problem.by_bin(np.ones(n)) / n

    def free_jumps(self, features: np.ndarray) -> np.ndarray:
        """Those of some features that have no penalty."""
        return self._free[np.isin(self._free // self.problem.n_cuts, features)] if len(self._free) else self._free


def _first_twins(problem: Problem) -> np.ndarray:
    """``(p,)``: for each feature, the first that splits the rows as it does, at the same penalty.

    Such features tie in every fit, and rounding would choose among them. Sums of whole numbers are exact in any order.
    """
    p, n = problem.bins.shape
    marks = np.random.default_rng(0).integers(2**52 // n, size=n).astype(float)
    keys = np.empty(p, np.uint64)
    for part in chunks(p, 2**10 * problem.n_cuts):  # whose tables stay in the cache
        above = jump_sums(problem.bins, marks, problem.n_cuts, np.arange(*part.indices(p)))[:, :-1]
        splits = np.minimum(above, marks.sum() - above)  # the same for a mirror image
        keys[part] = 3 * _hashed(splits) + _hashed(splits * problem.penalty_weights[part])
    _, firsts, groups = np.unique(keys, return_index=True, return_inverse=True)
    return np.where(problem.n_bins == 1, np.arange(p), firsts[groups])


def _hashed(table: np.ndarray) -> np.ndarray:
    """64 bits for the numbers in each row, in any order."""
    bits = table.view(np.uint64)
    bits = (bits ^ (bits >> 32)) * np.uint64(0x9E3779B97F4A7C15)  # Fibonacci hashing
    return (bits ^ (bits >> 32)).sum(1)

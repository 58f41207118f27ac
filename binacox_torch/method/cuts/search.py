"""The search among some features."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from ...core.problem import Problem, Steps
from .criterion import Criterion
from .cut import Cut
from .descent import Descent
from .grid import Grid, nearest


class Candidates:
    """Some features on the grid, as a Cox problem with the terms of another."""

    def __init__(self, grid: Grid, features: Collection[int], given: Problem, criterion: Criterion) -> None:
        # Ties go by position. An order by content keeps the order of the columns out of the result.
        listed = sorted(features)
        by_feature = dict(zip(listed, grid.of(listed), strict=True))
        self.features = sorted(listed, key=lambda feature: by_feature[feature].digest)
        self.binned = binned = [by_feature[feature] for feature in self.features]
        self._shares = np.array([own.shares for own in binned])
        n_bins = (self._shares < np.inf).sum(1) + 1
        bins = np.array([own.bins for own in binned])
        self.problem = Problem.unpenalised(bins, n_bins, grid.n_cuts, given.terms, given.sample)
        is_counted = given.sample.weights > 0
        rows = self.problem.by_bin(is_counted)
        for row, own in zip(rows, binned, strict=True):
            if len(own.gaps):  # they share the median's bin, and do not count towards a group's size
                row[own.bins[own.gaps[0]]] -= is_counted[own.gaps].sum()
        self.descent = Descent(self.problem, rows, criterion)

    def steps(self, cuts: list[Cut]) -> Steps:
        """Those of the cuts that lie on these features."""
        rows = {feature: row for row, feature in enumerate(self.features)}
        own = [cut for cut in cuts if cut.feature in rows]
        slopes = np.zeros(len(self.problem.terms))
        return nearest(own, [rows[cut.feature] for cut in own], self._shares, slopes)

    def cut(self, row: int, edge: int, size: float) -> Cut:
        binned = self.binned[row]
        return Cut(self.features[row], float(binned.edges[edge]), float(binned.shares[edge]), size)

    def cuts(self, steps: Steps) -> list[Cut]:
        return sorted(map(self.cut, *np.divmod(steps.jumps, self.problem.n_cuts), steps.sizes.tolist()))

    def best(self, start: list[Cut], rng: np.random.Generator | None) -> Steps:
        return self.descent.best(self.steps(start), rng).steps


@dataclass(frozen=True)
class Searcher:
    """What all the searches of a cohort share."""

    grid: Grid
    criterion: Criterion
    gap_terms: np.ndarray  # (r, n)
    level_terms: np.ndarray  # (s, n) of the adjusted categories
    levels: frozenset[int]  # their features

    def run(
        self, problem: Problem, features: Collection[int], start: list[Cut], rng: np.random.Generator | None
    ) -> list[Cut]:
        """Features are searched beside all the levels of the adjusted categories, and then the levels beside them.

        Without an ``rng``, there is no annealing.
        """
        problem = problem.with_terms(self.gap_terms)
        cuts: list[Cut] = []
        if others := set(features) - self.levels:
            candidates = Candidates(self.grid, others, problem.with_terms(self.level_terms), self.criterion)
            steps = candidates.best(start, rng)
            cuts = candidates.cuts(steps)
        if levels := self.levels.intersection(features):
            if cuts:
                problem = problem.with_terms(candidates.problem.scores(steps._replace(slopes=0 * steps.slopes))[None])
            candidates = Candidates(self.grid, levels, problem, self.criterion)
            cuts += candidates.cuts(candidates.best(start, rng))
        return sorted(cuts)

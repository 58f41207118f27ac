"""The search among some features."""

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np

from ...core.jumps import Steps
from ...core.problem import Problem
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
        self.problem = replace(given, design=grid.design_of(self.features))
        self.descent = Descent(self.problem, criterion)

    def steps(self, cuts: list[Cut], slopes: np.ndarray) -> Steps:
        """Those of the cuts that lie on these features."""
        rows = {feature: row for row, feature in enumerate(self.features)}
        own = [cut for cut in cuts if cut.feature in rows]
        places = [rows[cut.feature] for cut in own]
        return nearest(own, places, self._shares[places], slopes)

    def cut(self, row: int, edge: int, size: float) -> Cut:
        binned = self.binned[row]
        return Cut(self.features[row], float(binned.edges[edge]), float(binned.shares[edge]), size)

    def cuts(self, steps: Steps) -> list[Cut]:
        return sorted(map(self.cut, *steps.jumps.cells, steps.sizes.tolist()))

    def best(self, start: list[Cut], slopes: np.ndarray, rng: np.random.Generator | None) -> Steps:
        return self.descent.best(self.steps(start, slopes), rng).steps


@dataclass(frozen=True)
class Searcher:
    """What all the searches of a cohort share."""

    grid: Grid
    criterion: Criterion
    gap_terms: np.ndarray  # (r, n)
    level_terms: np.ndarray  # (s, n) of the adjusted categories
    levels: frozenset[int]  # their features
    slopes: np.ndarray  # of a problem's terms and then of these, with no cut. Each search starts from them

    def run(
        self, problem: Problem, features: Collection[int], start: list[Cut], rng: np.random.Generator | None
    ) -> list[Cut]:
        """Features are searched beside all the levels of the adjusted categories, and then the levels beside them.

        Without an ``rng``, there is no annealing.
        """
        problem = problem.with_terms(self.gap_terms)
        cuts: list[Cut] = []
        slopes = self.slopes
        if others := set(features) - self.levels:
            candidates = Candidates(self.grid, others, problem.with_terms(self.level_terms), self.criterion)
            steps = candidates.best(start, slopes, rng)
            slopes = steps.slopes
            cuts = candidates.cuts(steps)
        if levels := self.levels.intersection(features):
            slopes = slopes[: len(problem.terms)]
            if cuts:
                slopes = np.append(slopes, 1)
                problem = problem.with_terms(candidates.problem.scores(steps._replace(slopes=0 * steps.slopes))[None])
            candidates = Candidates(self.grid, levels, problem, self.criterion)
            cuts += candidates.cuts(candidates.best(start, slopes, rng))
        return sorted(cuts)

"""The search among some features. Its loops are in ``compiled/search.py``."""

from collections.abc import Collection
from dataclasses import dataclass
from zlib import crc32

import numpy as np

from ..solvers.problem import Problem, Steps
from .compiled.costs import Rules, tariff_of
from .compiled.search import Search, best_set
from .compiled.tallies import tally
from .cut import Cut
from .grid import Binned, Grid, nearest


class Candidates:
    """Some features on the grid, as a Cox problem with the terms of another."""

    def __init__(self, grid: Grid, features: Collection[int], given: Problem, rules: Rules) -> None:
        listed = sorted(features)
        as_listed = grid.of(listed)
        # Ties and random draws go by position. An order by content keeps the order of the columns out of the result.
        order = np.argsort([crc32(row) for row in as_listed.bins], kind="stable")
        self.features = [listed[k] for k in order]
        self.binned = binned = Binned(*(part[order] for part in as_listed))
        self.rules = rules
        n_bins = (binned.edges < np.inf).sum(1) + 1
        self.problem = Problem.unpenalised(binned.bins, n_bins, grid.n_cuts, given.terms, given.sample)
        self.tallies = tally(self.problem.design, given.sample.n_rows, n_bins, rules.min_share, binned.missing)

    def steps(self, cuts: list[Cut]) -> Steps:
        """Those of the cuts that lie on these features."""
        rows = {feature: row for row, feature in enumerate(self.features)}
        own = [cut for cut in cuts if cut.feature in rows]
        slopes = np.zeros(len(self.problem.terms))
        return nearest(own, [rows[cut.feature] for cut in own], self.binned.shares, slopes)

    def cut(self, row: int, edge: int, size: float) -> Cut:
        return Cut(self.features[row], float(self.binned.edges[row, edge]), float(self.binned.shares[row, edge]), size)

    def cuts(self, steps: Steps) -> list[Cut]:
        return sorted(map(self.cut, *np.divmod(steps.jumps, self.problem.n_cuts), steps.sizes.tolist()))

    def best(self, start: list[Cut]) -> Steps:
        sample = self.problem.sample
        tariff = tariff_of(self.rules, self.problem.n_cuts, self.tallies.processes)
        clusters = sample.units if sample.needs_sandwich else np.zeros(0, int)
        steps = self.steps(start)
        best = best_set(Search(self.tallies, tariff, clusters), steps.jumps, steps.x)
        return Steps.of(best.jumps, best.x)


@dataclass(frozen=True)
class Searcher:
    """What all the searches of a cohort share."""

    grid: Grid
    rules: Rules
    gap_terms: np.ndarray  # (r, n)
    level_terms: np.ndarray  # (s, n) of the adjusted categories
    levels: frozenset[int]  # their features

    def run(self, problem: Problem, features: Collection[int], start: list[Cut]) -> list[Cut]:
        """Features are searched beside all the levels of the adjusted categories, and then the levels beside them."""
        problem = problem.with_terms(self.gap_terms)
        cuts: list[Cut] = []
        if others := set(features) - self.levels:
            candidates = Candidates(self.grid, others, problem.with_terms(self.level_terms), self.rules)
            steps = candidates.best(start)
            cuts = candidates.cuts(steps)
        if levels := self.levels.intersection(features):
            if cuts:
                problem = problem.with_terms(candidates.problem.scores(steps._replace(slopes=0 * steps.slopes))[None])
            candidates = Candidates(self.grid, levels, problem, self.rules)
            cuts += candidates.cuts(candidates.best(start))
        return sorted(cuts)

    def candidates(self, problem: Problem, features: Collection[int]) -> Candidates:
        """Of features that are no such levels."""
        terms = np.vstack([self.gap_terms, self.level_terms])
        return Candidates(self.grid, features, problem.with_terms(terms), self.rules)

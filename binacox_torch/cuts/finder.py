"""The search for cut-points on one page."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..model.inputs import Inputs, Rows
from ..solvers.engine import Engine
from ..solvers.lock_step import Lane
from ..solvers.problem import Steps
from .adjustment import gap_terms, level_features, level_terms
from .averaging import Ranges, average_cuts, is_crowded
from .compiled.costs import Rules
from .constants import SHORTLIST
from .cut import Cut, features_of
from .finish import Finisher, Tested
from .grid import Grid
from .independence import Verdict, judge
from .paper import denoise
from .search import Searcher
from .start import nearly_used, strongest


class Found(NamedTuple):
    """The final cuts."""

    tested: Tested
    verdicts: list[Verdict]  # by feature
    ranges: Ranges | None  # of the draws, if the cuts were averaged


class Finder:
    """``refines`` is False for the paper's procedure. ``completes`` admits features that the penalised fit omits."""

    def __init__(
        self, engine: Engine, inputs: Inputs, rows: Rows, grid: Grid, rules: Rules, *, refines: bool, completes: bool
    ) -> None:
        self.engine = engine
        self.inputs = inputs
        self.grid = grid
        self.rules = rules
        self.refines = refines
        self._completes = completes
        self._finisher = Finisher(inputs, rows, engine.problem.sample, grid, rules)
        terms = gap_terms(inputs, rows), level_terms(inputs, rows)
        self._searcher = Searcher(grid, rules, *terms, frozenset(level_features(inputs)))

    def find(self, lane: Lane, penalised: Steps, seed: int) -> Found:
        """On all rows: search, average if crowded, finish, and let markers give way."""
        (evidence,) = self.engine.best_z([lane.solver.gradient])[:, lane.features]
        features, cuts = self._search(self._searcher, lane, penalised, evidence)
        levels = self._searcher.levels
        measured = [cut for cut in cuts if cut.feature not in levels]
        ranges = None
        if not self.refines:
            tested = self._finisher.as_they_are(cuts)
        elif is_crowded(measured, lane.problem.sample):
            ranges = average_cuts(self._searcher.candidates(lane.problem, features - levels), measured, seed)
            tested = self._finisher.confirmed(sorted([*ranges, *(cut for cut in cuts if cut.feature in levels)]))
        else:
            tested = self._finisher.finished(cuts)
        verdicts = self._judge(tested, features_of(tested.cuts))
        if self.refines and ranges is None:
            allowed = set(lane.features.tolist()) if self._completes else features
            settled = self._without_markers(tested, verdicts, allowed)
            if settled is not tested:
                tested = settled
                verdicts = self._judge(tested, features_of(tested.cuts))
        return Found(tested, list(verdicts.values()), ranges)

    def search_subsample(self, lane: Lane, share: float) -> list[Cut]:
        """The short search. An effect's statistic shrinks with the ``share`` of the rows, so thresholds do too."""
        searcher = replace(self._searcher, rules=self.rules._replace(strictness=share), is_short=True)
        return self._search(searcher, lane, lane.solver.steps, lane.steepest)[1]

    def _search(
        self, searcher: Searcher, lane: Lane, penalised: Steps, evidence: np.ndarray
    ) -> tuple[set[int], list[Cut]]:
        """The features searched, and their cuts.

        Most of a large penalised fit is noise, so its weaker features join only if the stronger ones mostly pass.
        """
        problem = lane.problem
        merged = self.grid.from_bins(denoise(penalised, problem.n_cuts))
        used = features_of(merged)
        if not self.refines:
            return set(used), merged
        others = nearly_used(lane, evidence * ~np.isin(lane.features, used)) if self._completes else []
        most = min(len(used), problem.sample.n_events // 10)
        room = 2 * SHORTLIST
        while True:
            start = strongest(merged, room)
            features = {*features_of(start), *others}
            cuts = searcher.run(problem, features, start)
            if room >= most or 2 * len(features_of(cuts)) <= room:
                return features, cuts
            room = min(3 * room, most)

    def _judge(self, tested: Tested, features: list[int], beside: list[int] | None = None) -> dict[int, Verdict]:
        return judge(self.engine, self.grid, tested, features, self.rules, beside)

    def _without_markers(self, tested: Tested, verdicts: dict[int, Verdict], allowed: set[int]) -> Tested:
        """Each feature that is not independent, the weakest first, gives way to the columns that explain it.

        Those are either findings already, or become independent findings in a search without it. Or else it stays.
        """
        markers = [feature for feature, verdict in verdicts.items() if not verdict.is_independent]
        gone: set[int] = set()
        for marker in sorted(markers, key=lambda feature: verdicts[feature].margin):
            found = features_of(tested.cuts)
            if marker not in found:
                continue
            others = [cut for cut in tested.cuts if cut.feature != marker]
            explainers = (verdicts[marker].explainers & allowed) - gone - {*found}
            trial = self._searcher.run(self.engine.problem, {*features_of(others), *explainers}, others)
            newcomers = []
            if explainers.intersection(features_of(trial)):
                finished = self._finisher.finished(trial)
                judged = self._judge(finished, sorted(explainers.intersection(features_of(finished.cuts))))
                newcomers = [feature for feature, verdict in judged.items() if verdict.is_independent]
            if newcomers or not self._judge(tested, [marker], found)[marker].is_independent:
                gone.add(marker)
                is_clean = {*features_of(trial)} <= {*found, *newcomers}
                kept = {*features_of(others), *newcomers}
                tested = self._finisher.finished(
                    trial if is_clean else self._searcher.run(self.engine.problem, kept, others)
                )
        return tested

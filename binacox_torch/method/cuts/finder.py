"""The search for cut-points on one page."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ... import constants
from ...core.engine import Engine
from ...core.jumps import Steps
from ...core.lock_step import Lane
from ...core.problem import Problem
from ...core.refit import Refit
from ...model.inputs import Inputs, Rows
from .adjustment import gap_terms, level_features, level_terms
from .criterion import Criterion
from .cut import Cut, features_of, strongest
from .finish import Finisher, Tested
from .grid import Grid
from .independence import Judge, Verdict
from .paper import denoise
from .search import Searcher


class Found(NamedTuple):
    """The final cuts."""

    tested: Tested
    verdicts: list[Verdict]  # by feature


class PaperFinder:
    """The published procedure, which takes the de-noised jumps of the penalised fit as they are."""

    def __init__(self, engine: Engine, inputs: Inputs, rows: Rows, grid: Grid, criterion: Criterion) -> None:
        self.engine = engine
        self.inputs = inputs
        self.grid = grid
        self.criterion = criterion
        self._judge = Judge(engine, grid, criterion)
        self.finisher = Finisher(inputs, rows, engine.problem.sample, grid, criterion)

    def find(self, features: np.ndarray, penalised: Steps, seed: int) -> Found:
        """On all rows, whose penalised fit could use these sorted ``features``."""
        return self.judged(self.finisher.as_they_are(self.start(penalised)))

    def search_subsample(self, lane: Lane) -> list[Cut]:
        return self.start(lane.solver.steps)

    def too_rare(self) -> np.ndarray:
        """The features that vary, but that could not get a cut."""
        return np.zeros(0, int)

    def start(self, penalised: Steps) -> list[Cut]:
        return self.grid.from_bins(denoise(penalised))

    def judged(self, tested: Tested) -> Found:
        return Found(tested, self._judge.verdicts(tested, features_of(tested.cuts)))


class Finder(PaperFinder):
    """The search. Beside the features of the penalised fit, it may take up any in the ``(p,)`` mask ``offered``."""

    def __init__(
        self, engine: Engine, inputs: Inputs, rows: Rows, grid: Grid, criterion: Criterion, offered: np.ndarray
    ) -> None:
        super().__init__(engine, inputs, rows, grid, criterion)
        self._offered = offered
        terms = gap_terms(inputs, rows), level_terms(inputs, rows)
        slopes = Refit(engine.problem.with_terms(np.vstack(terms)), tol=1e-3).x
        self._searcher = Searcher(grid, criterion, *terms, frozenset(level_features(inputs)), slopes)

    def find(self, features: np.ndarray, penalised: Steps, seed: int) -> Found:
        """Search, finish, swap markers, and judge what is left."""
        problem = self.engine.problem
        start = self.start(penalised)
        (evidence,) = self.engine.best_z([problem.sample.point(problem.scores(penalised)).gradient])[:, features]
        cuts = self._search(self._searcher, problem, start, features, evidence, np.random.default_rng(seed))
        found = self.judged(self.finisher.finished(cuts))
        swapped = self.swapped(found, features[self._offered[features]].tolist() + features_of(start))
        return found if swapped is found.tested else self.judged(swapped)

    def search_subsample(self, lane: Lane) -> list[Cut]:
        """The descent alone. An effect's statistic shrinks with the share of the rows, so critical values do too."""
        searcher = replace(self._searcher, criterion=replace(self.criterion, scale=constants.SUBSAMPLE))
        return self._search(searcher, lane.problem, self.start(lane.solver.steps), lane.features, lane.steepest, None)

    def too_rare(self) -> np.ndarray:
        return self.grid.too_rare(self.criterion.min_share)

    def _search(
        self,
        searcher: Searcher,
        problem: Problem,
        start: list[Cut],
        others: np.ndarray,
        evidence: np.ndarray,
        rng: np.random.Generator | None,
    ) -> list[Cut]:
        """Among the start's strongest features, and the ``others`` with the most ``evidence``, up to twice the room.

        Most of a large penalised fit is noise, so the room grows only while most of it is filled.
        """
        is_offered = self._offered[others]
        others = others[is_offered]
        room = constants.SHORTLIST
        while True:
            kept = strongest(start, room)
            best = others[_highest(evidence[is_offered], 2 * room)].tolist()
            features = list(dict.fromkeys(features_of(kept) + best))[: 2 * room]
            cuts = searcher.run(problem, features, kept, rng)
            if 2 * len(features_of(cuts)) <= room or len(features) >= (len(others) or len(features_of(start))):
                return cuts
            room *= 2

    def swapped(self, found: Found, allowed: list[int]) -> Tested:
        """A marker gives way if, in a search without it, a feature that predicts it is an independent finding.

        The criterion cannot make this move: a column that sums up several causes fits as well, with fewer cuts.
        """
        tested = found.tested
        verdicts = dict(zip(features_of(tested.cuts), found.verdicts, strict=True))
        markers = [feature for feature, verdict in verdicts.items() if not verdict.is_independent]
        usable = set(allowed)
        for marker in sorted(markers, key=lambda feature: verdicts[feature].margin):
            predictors = verdicts[marker].predictors & usable
            if not predictors or marker not in features_of(tested.cuts):
                continue
            rest = [cut for cut in tested.cuts if cut.feature != marker]
            cuts = self._searcher.run(self.engine.problem, {*features_of(rest), *predictors}, rest, None)
            if predictors.isdisjoint(features_of(cuts)):
                continue
            trial = self.finisher.finished(cuts)
            rivals = sorted(predictors.intersection(features_of(trial.cuts)))
            if any(rival.is_independent for rival in self._judge.verdicts(trial, rivals)):
                tested = trial
                usable.discard(marker)
        return tested


def _highest(values: np.ndarray, count: int) -> np.ndarray:
    """The places of so many, the highest first, without sorting them all. Of equal ones, the first."""
    least = np.partition(values, -count)[-count] if len(values) > count else -np.inf
    places = np.flatnonzero(values >= least)
    return places[np.argsort(-values[places], kind="stable")[:count]]

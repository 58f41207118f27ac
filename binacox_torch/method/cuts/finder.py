"""The search for cut-points on one page."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ... import constants
from ...core.engine import Engine
from ...core.lock_step import Lane
from ...core.problem import Steps
from ...model.inputs import Inputs, Rows
from .adjustment import gap_terms, level_features, level_terms
from .criterion import Criterion
from .cut import Cut, features_of, strongest
from .finish import Finisher, Tested
from .grid import Grid
from .independence import Verdict, judge
from .paper import denoise
from .search import Searcher


class Found(NamedTuple):
    """The final cuts."""

    tested: Tested
    verdicts: list[Verdict]  # by feature


class Finder:
    """``refines`` is False for the paper's procedure. ``completes`` admits features that the penalised fit omits."""

    def __init__(
        self,
        engine: Engine,
        inputs: Inputs,
        rows: Rows,
        grid: Grid,
        criterion: Criterion,
        *,
        refines: bool,
        completes: bool,
    ) -> None:
        self.engine = engine
        self.inputs = inputs
        self.grid = grid
        self.criterion = criterion
        self.refines = refines
        self._completes = completes
        self._finisher = Finisher(inputs, rows, engine.problem.sample, grid, criterion)
        terms = gap_terms(inputs, rows), level_terms(inputs, rows)
        self._searcher = Searcher(grid, criterion, *terms, frozenset(level_features(inputs)))

    def find(self, lane: Lane, penalised: Steps, seed: int) -> Found:
        """On all rows: search, finish, swap markers, and judge what is left."""
        start = self.start(penalised)
        if not self.refines:
            return self._judged(self._finisher.as_they_are(start))
        (evidence,) = self.engine.best_z([lane.solver.gradient])[:, lane.features]
        cuts = self._search(self._searcher, lane, start, evidence, np.random.default_rng(seed))
        found = self._judged(self._finisher.finished(cuts))
        swapped = self.swapped(found, lane.features.tolist() if self._completes else features_of(start))
        return found if swapped is found.tested else self._judged(swapped)

    def search_subsample(self, lane: Lane) -> list[Cut]:
        """The descent alone. An effect's statistic shrinks with the share of the rows, so critical values do too."""
        start = self.start(lane.solver.steps)
        searcher = replace(self._searcher, criterion=replace(self.criterion, scale=constants.SUBSAMPLE))
        return self._search(searcher, lane, start, lane.steepest, None) if self.refines else start

    def start(self, penalised: Steps) -> list[Cut]:
        return self.grid.from_bins(denoise(penalised, self.engine.problem.n_cuts))

    def _search(
        self, searcher: Searcher, lane: Lane, start: list[Cut], evidence: np.ndarray, rng: np.random.Generator | None
    ) -> list[Cut]:
        """Among the start's strongest features, and the others with the most ``evidence``, up to twice the room.

        Most of a large penalised fit is noise, so the room grows only while most of it is filled.
        """
        others = lane.features[np.argsort(-evidence, kind="stable")].tolist() if self._completes else []
        room = constants.SHORTLIST
        while True:
            kept = strongest(start, room)
            features = list(dict.fromkeys(features_of(kept) + others[: 2 * room]))[: 2 * room]
            cuts = searcher.run(lane.problem, features, kept, rng)
            if 2 * len(features_of(cuts)) <= room or len(features) >= len(others or features_of(start)):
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
            trial = self._finisher.finished(cuts)
            rivals = sorted(predictors.intersection(features_of(trial.cuts)))
            if any(rival.is_independent for rival in judge(self.engine, self.grid, trial, rivals, self.criterion)):
                tested = trial
                usable.discard(marker)
        return tested

    def _judged(self, tested: Tested) -> Found:
        return Found(tested, judge(self.engine, self.grid, tested, features_of(tested.cuts), self.criterion))

"""One marker: the likelihood ratio of each of its cuts, and the best ones beside cuts that were given."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..core.jumps import Jumps, Steps
from ..core.problem import Problem
from ..core.refit import Refit
from ..data.outcome import Outcome
from ..errors import InputError
from ..method.cuts.compiled.tails import critical_values, p_values, process_of
from .evaluation.metrics import harrell_c, harrell_gain
from .evaluation.splits import make_splits

_MOST_CANDIDATES = 500  # evenly spread over the distinct values; a finer grid moves a cut by next to no row
_CANDIDATES_IN_FOLDS = 100  # a percentile apart, which is well within a cut's uncertainty
_FOLDS = 10
_REPEATS = 3  # of the folds, since a marker's best cut may jump between two places


class Scan(NamedTuple):
    """For one more cut, beside those before it."""

    candidates: np.ndarray
    statistics: np.ndarray
    process: np.ndarray  # (2,) the length and the gap of the search

    @property
    def best(self) -> float:
        return float(self.candidates[self.statistics.argmax()])

    @property
    def p(self) -> float:
        """The chance of as large a statistic at any candidate, if none has an effect."""
        return float(p_values(np.sqrt(self.statistics.max(keepdims=True)), self.process[:1], self.process[1:])[0])

    def critical_value(self, alpha: float) -> float:
        return float(critical_values(np.array([alpha]), self.process[None])[0])


class Marker(NamedTuple):
    values: np.ndarray  # (n,) with no gap
    problem: Problem  # of the covariates alone
    min_share: float  # of the rows, in each group

    def scans(self, count: int) -> list[Scan]:
        """Each cut is the best beside those before it, and stays where it is, so that its p holds."""
        scans: list[Scan] = []
        for _ in range(count):
            cuts = [own.best for own in scans]
            candidates = self._candidates(cuts, _MOST_CANDIDATES)
            if not len(candidates):
                raise InputError(
                    f"The marker has too few distinct values for {count + 1} groups of {self.min_share:.0%} of the "
                    "rows or more. Lower model.min_group, or ask for fewer groups."
                )
            statistics = [fit.likelihood_ratio(np.array([True])) for fit in self._fits(cuts, candidates)]
            scans.append(Scan(candidates, np.array(statistics), self._process(cuts, candidates)))
        return scans

    def compared(self, count: int, known: Sequence[float], outcome: Outcome, seed: int) -> pd.DataFrame:
        """Harrell's C of the best cuts' groups and of the ``known`` ones', in rows that played no part in them."""
        strata = 0 if outcome.strata is None else np.unique(outcome.strata, return_inverse=True)[1]
        units = np.arange(len(self.values)) if outcome.cluster is None else outcome.cluster
        n_folds = max(min(_FOLDS, len(np.unique(units[outcome.event]))), 2)
        results = []
        for repeat in range(_REPEATS):
            found, given, fold = np.zeros((3, len(self.values)))
            splits = make_splits(outcome.event, "folds", n_folds, 0, seed + repeat, outcome.cluster)
            for number, (_, test) in enumerate(splits):
                training = self._replace(problem=self.problem.reweighted(~np.isin(np.arange(len(fold)), test)))
                found[test] = training.log_risks(training.best_cuts(count))[test]
                given[test] = training.log_risks(known)[test]
                fold[test] = number
            within = replace(outcome, strata=_FOLDS * strata + fold.astype(int))  # each fold has its own cuts
            results.append((harrell_c(found, within), harrell_c(given, within), *harrell_gain(found, given, within)))
        return pd.DataFrame([np.mean(results, 0)], columns=["found_c", "known_c", "gain", "gain_low", "gain_high"])

    def best_cuts(self, count: int) -> list[float]:
        cuts: list[float] = []
        while len(cuts) < count and len(candidates := self._candidates(cuts, _CANDIDATES_IN_FOLDS)):
            cuts.append(candidates[np.argmin([fit.deviance for fit in self._fits(cuts, candidates)])])
        return cuts

    def log_risks(self, cuts: Sequence[float]) -> np.ndarray:
        """``(n,)``, of the groups alone."""
        above = self.values > np.reshape(cuts, (-1, 1))
        return Refit(self.problem.with_terms(above), tol=1e-4).x[len(self.problem.terms) :] @ above

    def _fits(self, cuts: list[float], candidates: np.ndarray) -> Iterator[Refit]:
        """Each starts where the one before it ended."""
        problem = self.problem.with_terms(self.values > np.reshape(cuts, (-1, 1)))
        x = np.zeros(len(problem.terms) + 1)
        for candidate in candidates:
            fit = Refit(
                problem.with_terms((self.values > candidate)[None]), Steps.of(Jumps.of(), x.clip(-3, 3)), tol=1e-5
            )
            x = fit.x
            yield fit

    def _under(self, cuts: Sequence[float] | np.ndarray) -> np.ndarray:
        """How many of the rows that count are at or under each."""
        return np.sort(self.values[self.problem.sample.rows]).searchsorted(cuts, "right")

    def _candidates(self, cuts: list[float], most: int) -> np.ndarray:
        rows = self.problem.sample.rows
        values = np.unique(self.values[rows])
        sizes = abs(self._under(values) - np.c_[[0, *self._under(cuts), len(rows)]]).min(0)
        values = values[sizes >= max(self.min_share * len(rows) - 1e-9, 1)]
        return values[np.linspace(0, len(values) - 1, min(most, len(values))).round().astype(int)]

    def _process(self, cuts: list[float], candidates: np.ndarray) -> np.ndarray:
        """Each group so far is searched by itself."""
        under = self._under(candidates)
        bounds = np.r_[0, np.sort(self._under(cuts)), len(self.problem.sample.rows)]
        parts = [np.r_[under[(under > start) & (under < stop)], stop] - start for start, stop in pairwise(bounds)]
        lengths, gaps = np.transpose([process_of(part.astype(float), 1.0) for part in parts])
        return np.array([lengths.sum(), gaps[lengths.argmax()]])

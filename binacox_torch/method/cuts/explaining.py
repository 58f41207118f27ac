"""What other columns say of a target: a forward regression on their lines, parabolas, steps and gaps."""

from collections.abc import Collection, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from ... import constants
from ...core.engine import Engine
from ...core.kernels.histogram import by_bin
from ...core.least_squares import LeastSquares, Moments
from ...model.inputs import Rows
from .grid import Grid

_COVARIATE = -1  # in place of the feature behind a term


class Question(NamedTuple):
    target: np.ndarray  # (n,)
    weights: np.ndarray  # (n,)
    is_allowed: np.ndarray  # (p,) the features that may answer; covariates always may

    @property
    def centred(self) -> np.ndarray:
        """The target less its mean, times the weights."""
        return self.weights * (self.target - np.average(self.target, weights=self.weights))


class Term(NamedTuple):
    """Most are functions of a feature's bins. They are kept so, since a tall cohort's columns would fill memory."""

    owner: int
    values: np.ndarray  # of each bin, or else of each row
    bins: np.ndarray | None = None  # (n,)

    @property
    def column(self) -> np.ndarray:
        return self.values if self.bins is None else self.values.take(self.bins)


class Explanation(NamedTuple):
    fitted: np.ndarray  # (n,) centred
    terms: list[Term]

    @property
    def features(self) -> set[int]:
        return {term.owner for term in self.terms} - {_COVARIATE}


def explain(engine: Engine, grid: Grid, rows: Rows, questions: Sequence[Question]) -> list[Explanation]:
    """Of many features, one scan of the bins finds those that follow each target best."""
    wide = [k for k, question in enumerate(questions) if question.is_allowed.sum() > constants.SHORTLIST]
    scans = dict(zip(wide, engine.best_z([questions[k].centred for k in wide]), strict=True))
    units = engine.problem.sample.units

    def answer(k: int) -> Explanation:
        features = np.flatnonzero(questions[k].is_allowed)
        if k in scans:
            features = features[np.argpartition(-scans[k][features], constants.SHORTLIST)[: constants.SHORTLIST]]
        return _regressed(_Offer(engine, grid, rows, questions[k].centred, features), questions[k], units)

    return engine.workers.run(answer, range(len(questions)))


def normal_scores(engine: Engine, features: Collection[int] | np.ndarray) -> np.ndarray:
    """``(k, n)``: the normal quantile at the middle of each row's bin."""
    table = _scores_by_bin(engine.shares[list(features)])
    return np.take_along_axis(table, engine.problem.bins[list(features)].astype(np.intp), 1)


def _scores_by_bin(shares: np.ndarray) -> np.ndarray:
    return ndtri((shares.cumsum(1) - shares / 2).clip(1e-9, 1 - 1e-9))


class _Offer:
    """The terms that a regression may choose from."""

    def __init__(self, engine: Engine, grid: Grid, rows: Rows, target: np.ndarray, features: np.ndarray) -> None:
        bins = engine.problem.bins
        gappy, gaps = grid.gaps(features)
        scores = _scores_by_bin(engine.shares[features])
        steps = np.arange(scores.shape[1]) > engine.best_edges(target, features)[:, None]
        self.terms = [Term(_COVARIATE, column) for column in (*rows.terms, *rows.absent)]
        self.terms += map(Term, gappy.tolist(), gaps)
        for tables in (scores, scores**2, steps):
            self.terms += [Term(j, table, bins[j]) for j, table in zip(features.tolist(), tables, strict=True)]

        self._is_binned = np.array([term.bins is not None for term in self.terms], bool)
        binned = [term for term in self.terms if term.bins is not None]
        columns = [term.values for term in self.terms if term.bins is None]
        owners, self._places = np.unique(np.array([term.owner for term in binned], int), return_inverse=True)
        self._bins = bins[owners]
        self._tables = np.array([term.values for term in binned], float).reshape(-1, scores.shape[1])
        self._columns = np.array(columns, float).reshape(-1, len(target))

    def moments(self, regression: LeastSquares) -> Moments:
        shares = regression.shares
        means = self._sums(shares)
        return Moments(
            shares @ regression.target**2,
            self._sums(shares * regression.target),
            self._sums(shares, power=2) - means**2,
            cache(lambda number: self._sums(shares * (self.terms[number].column - means[number]))),
        )

    def _sums(self, values: np.ndarray, power: int = 1) -> np.ndarray:
        """Of ``(n,)`` values times a power of each term."""
        columns, tables = (part if power == 1 else part**power for part in (self._columns, self._tables))
        in_bins = by_bin(self._bins, values, tables.shape[1])
        sums = np.empty(len(self.terms))
        sums[self._is_binned] = (tables * in_bins[self._places]).sum(1)
        sums[~self._is_binned] = columns @ values
        return sums


def _regressed(offer: _Offer, question: Question, units: np.ndarray) -> Explanation:
    regression = LeastSquares(question.target, question.weights)
    # The risk inflation criterion: t squared must pass about the largest that so many useless terms would give.
    n_independent = 1 / (np.bincount(units, regression.shares) ** 2).sum()
    least = 2 * np.log(max(len(offer.terms), 3)) / n_independent
    moments = offer.moments(regression)
    chosen = moments.forward(len(offer.terms), least_of_rest=least).tolist()
    terms = [offer.terms[number] for number in chosen]
    fitted = np.zeros(len(question.target))
    for slope, term in zip(moments.slopes(chosen), terms, strict=True):
        fitted += slope * term.column
    return Explanation(fitted - regression.shares @ fitted, terms)

"""What other columns say of a target: a forward regression on their lines, parabolas, steps and gaps."""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from ... import constants
from ...core.design import Design
from ...core.engine import Engine
from ...core.least_squares import LeastSquares, Moments
from ...model.inputs import Rows
from ...model.splines import normal_scores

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
    design: Design | None = None  # of the offered features
    place: int = 0  # of the owner among those

    @property
    def column(self) -> np.ndarray:
        return self.values if self.design is None else self.design.values_of(self.place, self.values)


class Explanation(NamedTuple):
    fitted: np.ndarray  # (n,) centred
    terms: list[Term]

    @property
    def features(self) -> set[int]:
        return {term.owner for term in self.terms} - {_COVARIATE}


def explain(engine: Engine, rows: Rows, questions: Sequence[Question]) -> list[Explanation]:
    """Of many features, one scan of the bins finds those that follow each target best."""
    wide = [k for k, question in enumerate(questions) if question.is_allowed.sum() > constants.SHORTLIST]
    scans = dict(zip(wide, engine.best_z([questions[k].centred for k in wide]), strict=True))
    units = engine.problem.sample.units

    def answer(k: int) -> Explanation:
        features = np.flatnonzero(questions[k].is_allowed)
        if k in scans:
            features = features[np.argpartition(-scans[k][features], constants.SHORTLIST)[: constants.SHORTLIST]]
        return _regressed(_Offer(engine, rows, questions[k].centred, features), questions[k], units)

    return engine.workers.run(answer, range(len(questions)))


def row_scores(engine: Engine, features: Sequence[int]) -> np.ndarray:
    """``(k, n)``: the normal quantile at the middle of each row's bin."""
    design = engine.design.on_host(features)
    return np.array([design.values_of(k, table) for k, table in enumerate(_scores_by_bin(engine, features))])


def _scores_by_bin(engine: Engine, features: Sequence[int] | np.ndarray) -> np.ndarray:
    return normal_scores(engine.shares.index_select(0, engine.design.tensor(np.array(features, int))).cpu().numpy())


class _Offer:
    """The terms that a regression may choose from."""

    def __init__(self, engine: Engine, rows: Rows, target: np.ndarray, features: np.ndarray) -> None:
        self._design = design = engine.design.on_host(features)
        gappy = np.flatnonzero(design.has_gaps)
        scores = _scores_by_bin(engine, features)
        steps = np.arange(scores.shape[1]) > engine.best_edges(target, features)[:, None]
        self._tables = np.array([scores, scores**2, steps])
        self._columns = np.vstack([rows.terms, rows.absent, design.gaps(gappy)])
        owners = [_COVARIATE] * (len(self._columns) - len(gappy)) + features[gappy].tolist()
        self.terms = list(map(Term, owners, self._columns))
        for tables in self._tables:
            self.terms += [Term(j, tables[k], design, k) for k, j in enumerate(features.tolist())]

    def moments(self, regression: LeastSquares) -> Moments:
        shares = regression.shares
        means, squares = self._sums(shares, powers=(1, 2))
        return Moments(
            shares @ regression.target**2,
            self._sums(shares * regression.target)[0],
            squares - means**2,
            cache(lambda number: self._sums(shares * (self.terms[number].column - means[number]))[0]),
        )

    def _sums(self, values: np.ndarray, powers: tuple[int, ...] = (1,)) -> list[np.ndarray]:
        """Of ``(n,)`` values times each term, to each of some powers."""
        in_bins = self._design.sums(values).numpy()
        raised = [(self._columns, self._tables) if k == 1 else (self._columns**k, self._tables**k) for k in powers]
        return [np.append(columns @ values, (tables * in_bins).sum(2)) for columns, tables in raised]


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

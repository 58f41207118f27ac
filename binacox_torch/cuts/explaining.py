"""What other columns say of a target: a forward regression on their lines, parabolas, steps and gaps."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from ..model.inputs import Rows
from ..solvers.engine import Engine
from ..solvers.least_squares import LeastSquares
from .constants import MOST_TERMS, ROUNDS, SHORTLIST

_COVARIATE = -1  # in place of the feature behind a term


class Question(NamedTuple):
    target: np.ndarray  # (n,)
    weights: np.ndarray  # (n,)
    is_allowed: np.ndarray  # (p,) the features that may answer; covariates always may


class Explanation(NamedTuple):
    fitted: np.ndarray  # (n,) centred
    terms: np.ndarray  # (r, n)
    owners: np.ndarray  # (r,)

    @property
    def features(self) -> set[int]:
        return set(self.owners.tolist()) - {_COVARIATE}


def explain(engine: Engine, rows: Rows, questions: Sequence[Question]) -> list[Explanation]:
    """In each round, one scan of the bins finds the features that follow what is left of each target."""
    n = len(rows.values)
    answers = [Explanation(np.zeros(n), np.zeros((0, n)), np.zeros(0, int)) for _ in questions]
    pending = list(range(len(questions)))
    for _ in range(ROUNDS):
        residuals = {k: _residual(questions[k], answers[k]) for k in pending}
        wide = [k for k in pending if questions[k].is_allowed.sum() > SHORTLIST]
        scans = dict(zip(wide, engine.best_z([residuals[k] for k in wide]), strict=True))

        def extended(k: int, residuals: dict = residuals, scans: dict = scans) -> Explanation:
            features = np.flatnonzero(questions[k].is_allowed)
            if k in scans:
                features = features[np.argpartition(-scans[k][features], SHORTLIST)[:SHORTLIST]]
            return _extended(engine, rows, questions[k], answers[k], residuals[k], features)

        grown = []
        for k, answer in zip(pending, engine.workers.run(extended, pending), strict=True):
            if len(answer.terms) > len(answers[k].terms):
                grown.append(k)
            answers[k] = answer
        pending = grown
    return answers


def normal_scores(engine: Engine, features: Collection[int] | np.ndarray) -> np.ndarray:
    """``(k, n)``: the normal quantile at the middle of each row's bin."""
    shares = engine.shares[list(features)]
    table = ndtri((shares.cumsum(1) - shares / 2).clip(1e-9, 1 - 1e-9))
    return np.take_along_axis(table, engine.problem.bins[list(features)].astype(np.intp), 1)


def _residual(question: Question, answer: Explanation) -> np.ndarray:
    left = question.target - answer.fitted
    return question.weights * (left - np.average(left, weights=question.weights))


def _extended(
    engine: Engine, rows: Rows, question: Question, answer: Explanation, residual: np.ndarray, features: np.ndarray
) -> Explanation:
    scores = normal_scores(engine, features)
    steps = engine.problem.bins[features] > engine.best_edges(residual, features)[:, None]
    gaps = np.isnan(rows.values.numpy()[:, features].T)
    has_gaps = gaps.any(1)
    terms = np.vstack([answer.terms, rows.terms, rows.absent, scores, scores**2, steps, gaps[has_gaps]])
    of_covariates = np.full(len(rows.terms) + len(rows.absent), _COVARIATE)
    owners = np.r_[answer.owners, of_covariates, np.tile(features, 3), features[has_gaps]]
    regression = LeastSquares(question.target, question.weights)
    # The risk inflation criterion: t squared must pass about the largest that so many useless terms would give.
    tried = 3 * question.is_allowed.sum() + len(of_covariates)
    least = 2 * np.log(max(tried, 3)) * (regression.shares**2).sum()
    chosen = regression.forward(terms.T, MOST_TERMS, least_of_rest=least)
    slopes = regression.slopes(terms[chosen].T)
    fitted = slopes @ terms[chosen]
    return Explanation(fitted - regression.shares @ fitted, terms[chosen], owners[chosen])

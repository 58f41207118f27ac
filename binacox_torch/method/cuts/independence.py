"""Whether a finding says something of its own, or only marks what other columns say.

Two regressions on the other columns are made for each feature. One predicts the feature and never sees the outcome, as
a propensity score does. The other predicts the outcome, in the model without the feature. The feature is tested beside
both, and the test holds if either regression is good.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri, ndtri

from ... import constants
from ...core.engine import Engine
from ...core.refit import Refit
from ...model.splines import Spline, knots_for
from .compiled.tails import plain_z
from .criterion import Criterion
from .explaining import Explanation, Question, explain, row_scores
from .finish import Tested
from .grid import Grid
from .groups import Groups


class Verdict(NamedTuple):
    margin: float  # the likelihood ratio over its critical value, of the cuts or of the parabola
    predictors: set[int]  # the features that predict this one
    terms: np.ndarray  # (r, n) that it was tested beside
    others: np.ndarray  # the z of each feature that has no cut, in this one's place

    @property
    def is_independent(self) -> bool:
        return self.margin >= 1


class Judge:
    """What predicts a feature does not depend on the model, so it is kept from one verdict on it to the next."""

    def __init__(self, engine: Engine, grid: Grid, criterion: Criterion) -> None:
        self._engine = engine
        self._grid = grid
        self._criterion = criterion
        self._of_features: dict[int, Explanation] = {}

    def verdicts(self, tested: Tested, features: Sequence[int]) -> list[Verdict]:
        """Of some of the features that are cut, beside the covariates and all other features.

        The cuts keep the luck of their positions, so they pay the strictest critical value. A parabola has no such
        luck, and wastes less of a smooth effect: it must pass at ``alpha`` over the features that could have taken its
        place.
        """
        engine = self._engine
        criterion = self._criterion
        groups = tested.groups
        sample = groups.sample
        places = [groups.cuts.features.index(feature) for feature in features]
        gradients = [sample.point(groups.rest(k)).gradient for k in places]
        others = _z_of_others(engine, self._grid, groups, gradients, criterion.min_share)
        sources = groups.inputs.source_numbers
        is_usable = np.isin(np.arange(len(sources)), engine.distinct)
        weights = sample.weights / sample.total_weight
        scores = row_scores(engine, features)
        of_features = {}
        of_outcomes = []
        for k, feature, gradient, own in zip(places, features, gradients, scores, strict=True):
            is_allowed = is_usable & (sources != sources[feature])
            of_outcomes.append(Question(-gradient / np.where(weights > 0, weights, 1), weights, is_allowed))
            if feature not in self._of_features:
                of_features[feature] = Question(own, weights * ~groups.missing[k], is_allowed)
        answers = explain(engine, groups.rows, [*of_outcomes, *of_features.values()])
        self._of_features.update(zip(of_features, answers[len(places) :], strict=True))
        strictest = criterion.costs(tested.processes, 1, 0)[0]

        def verdict(number: int) -> Verdict:
            k = places[number]
            of_feature = self._of_features[features[number]]
            known = ~groups.missing[k]
            curve = _curve(of_feature, known, knots_for(sample.n_events))
            terms = np.vstack([curve, *(term.column for term in answers[number].terms)])
            # Where a finding that explains the feature is missing, the feature may stand in for it as it likes.
            lacking = groups.missing[np.isin(groups.cuts.features, list(of_feature.features))].any(0)
            if lacking.any() and not lacking.all():
                terms = np.vstack([terms, np.array([scores[number], scores[number] ** 2, groups.effect(k)]) * lacking])
            own = groups.feature == k
            margin = groups.statistic(own, terms) / (own.sum() * strictest[k])
            if margin < 1:
                degree = min(engine.design.n_bins[features[number]] - 1, 2)
                trend = scores[number] ** np.c_[1 : degree + 1] * known
                n_rivals = (others[number] > -ndtri(criterion.alpha * constants.FIRST_LEVEL / 2)).sum()
                margin = max(
                    margin, _of_trend(groups, k, trend, terms) / chdtri(degree, criterion.alpha / (1 + n_rivals))
                )
            return Verdict(margin, of_feature.features, terms, others[number])

        return engine.workers.run(verdict, range(len(places)))


def _z_of_others(
    engine: Engine, grid: Grid, groups: Groups, gradients: list[np.ndarray], min_share: float
) -> list[np.ndarray]:
    """Under each gradient, the z of the best cut of each feature that has none, allowing for its positions."""
    features = engine.distinct[~np.isin(engine.distinct, groups.cuts.features)]
    features = features[engine.design.n_bins[features] > 1]
    processes = grid.processes_of_bins(min_share)[features]
    return [plain_z(scan[features], processes) for scan in engine.best_z(gradients)]


def _curve(explanation: Explanation, known: np.ndarray, n_knots: int) -> np.ndarray:
    """``(r, n)`` terms of a spline in the prediction, in the rows that have the feature."""
    none = np.zeros((0, len(known)))
    if not explanation.terms:
        return none
    line = explanation.fitted / (explanation.fitted.std() or 1.0)
    bends = Spline.learn(line[known], n_knots).terms(line) if n_knots else none
    return np.vstack([line, bends]) * known


def _of_trend(groups: Groups, k: int, trend: np.ndarray, beside: np.ndarray) -> float:
    """The likelihood ratio of some terms in place of the k-th feature's cuts."""
    is_other = groups.feature != k
    terms = np.vstack([beside, trend])
    problem = groups.problem.with_terms(terms)
    start = groups.steps.only(is_other)._replace(slopes=np.r_[groups.steps.slopes, np.zeros(len(terms))])
    fit = Refit(problem, start, tol=1e-3, near=groups.maximum.hessian)
    return fit.likelihood_ratio(np.arange(len(trend) + is_other.sum()) < len(trend))

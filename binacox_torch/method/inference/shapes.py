"""Whether a feature's steps are thresholds, or a staircase along a smooth curve."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ... import constants
from ...core.jumps import Jumps, Steps
from ...core.problem import Problem
from ...core.refit import Refit
from ...defaults import ALPHA
from ...model.splines import Ranks, Spline
from ..cuts.compiled.tails import critical_values, p_values
from ..cuts.finder import Found

_KNOTS = 3  # the fewest that a spline can have; with more, it imitates a step
_COEFFICIENT = 2  # its cost in Akaike's criterion, and the lead by which a curve is called better


class Shape(NamedTuple):
    p_values: np.ndarray  # for each cut of the feature, against a smooth effect
    steps_win: bool  # by AIC, against every smooth curve
    is_gradual: bool  # whether a curve clearly wins, with no jump at tied values
    line_fits_as_well: bool


def shape_of(found: Found, feature: int) -> Shape | None:
    """Of the k-th feature that is cut; None if it has just two values."""
    groups = found.tested.groups
    column = groups.values[feature]
    known = np.where(groups.missing[feature], np.nan, column)
    values = np.unique(column)
    if len(values) <= 2:
        return None
    jumps = groups.steps.jumps[groups.feature == feature]
    # The rest of the model is one term here, so that the many fits stay small.
    base = replace(groups.problem, terms=np.vstack([groups.rest(feature), groups.missing[feature]]))

    def aic(fit: Refit) -> float:
        return 2 * groups.sample.n_rows * fit.point.loss + _COEFFICIENT * len(fit.x)

    is_curved = len(values) >= _KNOTS + 2
    curves = _curves(column, known, is_curved)
    smooth = [_fitted(base.with_terms(terms), jumps[:0]) for terms in curves]
    best = int(np.argmin([aic(fit) for fit in smooth]))
    free = aic(_fitted(base, jumps))
    priced = free + constants.POSITION_COST * len(jumps)
    # A curve in the rows' ranks jumps where many share a value, as at zero. One in the distinct values' ranks does not.
    unbroken = (_fitted(base.with_terms(terms), jumps[:0]) for terms in _curves(column, values, is_curved))
    # Where a cut has few places to go, its position may not count in full against it.
    searched = np.ptp(critical_values(np.full(2, ALPHA), found.tested.processes[feature] * np.c_[[0, 1]]))
    steps = free + min(searched, constants.POSITION_COST) * len(jumps)
    to_beat = min(steps, aic(_fitted(base, jumps[:0]))) - _COEFFICIENT

    return Shape(
        _p_of_steps(found, feature, base.with_terms(found.verdicts[feature].terms), curves[-1 if is_curved else 0]),
        steps_win=priced < aic(smooth[best]) - constants.THRESHOLD_LEAD,
        is_gradual=aic(smooth[best]) < priced and any(aic(fit) < to_beat for fit in unbroken),
        line_fits_as_well=min(map(aic, smooth[:2])) <= priced,
    )


def _curves(column: np.ndarray, ranked: np.ndarray, is_curved: bool) -> list[np.ndarray]:
    """The terms of a line in the values, of one in their ranks among the ``ranked``, and of any spline."""
    line = _standardised(column)
    splines = [np.vstack([line, Spline.learn(ranked, _KNOTS).terms(column)])] if is_curved else []
    return [line, _standardised(Ranks.learn(ranked)(column)), *splines]


def _p_of_steps(found: Found, feature: int, base: Problem, curve: np.ndarray) -> np.ndarray:
    """The chance that a smooth effect leaves so large a step beside the ``curve``, given that the search found it.

    A cut's z in the search is the curve's part plus the step's own. Given the first, the second had to reach some
    ``least`` value for the cut to be found, so its tail is taken from there on.
    """
    tested = found.tested
    groups = tested.groups
    own = groups.feature == feature
    jumps = groups.steps.jumps[own]
    last = slice(-len(jumps), None)
    problem = base.with_terms(curve)
    both = _fitted(problem, jumps)
    gains = np.array([both.likelihood_ratio(mask) for mask in np.eye(len(jumps), dtype=bool)])
    heights = np.sqrt(gains) * (both.x[last] * groups.sizes[own] > 0)
    # The share of a step's information that the curve leaves it. The less, the faster its z varies with position.
    left = (_fitted(base, jumps).covariance.diagonal()[last] / both.covariance.diagonal()[last]).clip(1e-3, 1)
    slack = (np.sqrt(groups.statistics[own]) - np.sqrt(tested.critical_values[own])).clip(0)
    least = np.maximum(heights - slack / np.sqrt(left), 0)
    length, gap = tested.processes[feature]
    return p_values(heights, length / left, gap / left) / p_values(least, length / left, gap / left).clip(1e-300)


def _fitted(problem: Problem, jumps: Jumps) -> Refit:
    """The first term is the rest of the model, whose slope is near 1."""
    return Refit(problem, Steps(jumps, np.zeros(len(jumps)), np.eye(len(problem.terms))[0]), tol=1e-3)


def _standardised(column: np.ndarray) -> np.ndarray:
    return ((column - column.mean()) / (column.std() or 1.0))[None]

"""Whether a feature's steps are thresholds, or a staircase along a smooth curve."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.stats import rankdata

from ..model.splines import Ranks, Spline
from ..solvers.problem import Steps
from ..solvers.refit import refit
from .groups import Groups

# Akaike's penalties: for a change-point with its jump, and for any other coefficient
_CUT_COST = 8
_TERM_COST = 2
_MARGIN = 2  # by which one side must win
_FEWEST_EVENTS = 10  # for each cut
_KNOTS = (3, 5)
_PILE = 0.2  # the share of rows at one value of a measurement, as at zero or a limit of detection
_BESIDE = 0.05  # the share of rows between a pile and a cut that only sets it apart
_FEWEST_MEASURED = 12  # distinct values, up to which a feature is a scale of grades
_DRAWN = np.linspace(0.01, 0.99, 60)  # the quantiles at which a curve is kept


class Shape(NamedTuple):
    verdicts: list[str]  # for each cut of the feature
    line_fits_as_well: bool
    curve: np.ndarray  # (2, points): values, and the smooth rival's log ratio to the lowest group
    smooth_effect: np.ndarray | None = None  # (n,) that rival at each row, if it beat the steps


class _Rival(NamedTuple):
    aic: float
    effect: np.ndarray  # (n,) of its own terms


def shape_of(groups: Groups, feature: int) -> Shape:
    """Compare the steps of the k-th feature that is cut with lines and splines, by AIC."""
    own = groups.feature == feature
    column = groups.values[feature]
    known = np.where(groups.missing[feature], np.nan, column)
    distinct = len(np.unique(column))
    if distinct <= 2:
        return Shape(["category"] * own.sum(), False, np.zeros((2, 0)))
    jumps = groups.steps.jumps[own]
    others = Steps(groups.steps.jumps[~own], groups.sizes[~own], groups.steps.slopes)
    # The rest of the model is one term here, so that the many fits stay small.
    rest = np.vstack([groups.problem.scores(others), 0.1 * groups.missing[feature]])
    cut_cost = min(_CUT_COST, _TERM_COST + 2 * np.log(distinct - 1))  # with few positions, there is less to search

    def fitted(terms: np.ndarray, kept: np.ndarray) -> _Rival:
        problem = replace(groups.problem, terms=np.vstack([rest, terms]))
        fit = refit(problem, Steps(kept, np.zeros(len(kept)), np.r_[1, np.zeros(1 + len(terms))]), tol=0.01)
        aic = 2 * problem.sample.n_rows * fit.point.loss + cut_cost * len(kept) + _TERM_COST * len(terms)
        return _Rival(aic, fit.x[2 : 2 + len(terms)] @ terms)

    lines = [_standardised(column), _standardised(Ranks.learn(known)(column))]
    splines = [Spline.learn(known, min(knots, distinct - 1)).terms(column) for knots in _KNOTS if distinct > 3]
    curves = [*lines, *(np.vstack([lines[0], terms]) for terms in splines)]
    smooth = min((fitted(terms, jumps[:0]) for terms in curves), key=lambda rival: rival.aic)
    steps = fitted(rest[:0], jumps).aic
    leads = np.full(len(jumps), smooth.aic - steps)
    for k in range(len(jumps) if len(jumps) > 1 else 0):  # a true step may stand among others that trace a slope
        with_it = min(steps, fitted(lines[1], jumps[k : k + 1]).aic)
        leads[k] = min(smooth.aic, fitted(lines[1], np.delete(jumps, k)).aic) - with_it
    # A curve in the ranks jumps at a pile too, and pays for no search. So it must win without that advantage.
    rebates = (cut_cost - _TERM_COST) * _beside_a_pile(known, groups.cuts.values[feature])
    verdicts = np.select([leads > _MARGIN, leads + rebates < -_MARGIN], ["threshold", "gradual"], "unclear").tolist()
    if groups.problem.sample.n_events < _FEWEST_EVENTS * len(jumps):  # the AIC would only count the coefficients
        verdicts = ["unclear"] * len(jumps)
    values, rows = np.unique(column, return_index=True)
    drawn = np.unique(values.searchsorted(np.nanquantile(known, _DRAWN, method="lower")))
    curve = np.array([values[drawn], smooth.effect[rows[drawn]] + np.mean(groups.effect(feature) - smooth.effect)])
    return Shape(
        verdicts, _line_fits_as_well(groups, others, column), curve, smooth.effect if smooth.aic < steps else None
    )


def _beside_a_pile(column: np.ndarray, cuts: Sequence[float]) -> np.ndarray:
    """Whether each cut sets apart a value that many rows share, in a measurement with many other values."""
    values, counts = np.unique(column[~np.isnan(column)], return_counts=True)
    if len(values) <= _FEWEST_MEASURED:
        return np.zeros(len(cuts), bool)
    shares = np.r_[0, counts.cumsum()] / counts.sum()
    piles = np.flatnonzero(np.diff(shares) >= _PILE)
    borders = shares[np.r_[piles, piles + 1]]
    return (abs(shares[values.searchsorted(cuts, "right"), None] - borders) < _BESIDE).any(1)


def _line_fits_as_well(groups: Groups, others: Steps, column: np.ndarray) -> bool:
    """Does a line in the feature's values or ranks, in place of its steps, have no worse an AIC?"""
    n_rows = groups.problem.sample.n_rows
    limit = 2 * n_rows * groups.fit.point.loss + _CUT_COST * (len(groups.sizes) - len(others.sizes)) - _TERM_COST
    start = others._replace(slopes=np.r_[others.slopes, 0.0])
    problems = (groups.problem.with_terms(_standardised(line)) for line in (rankdata(column), column))
    return any(2 * n_rows * refit(problem, start, tol=0.05).point.loss <= limit for problem in problems)


def _standardised(column: np.ndarray) -> np.ndarray:
    return ((column - column.mean()) / (column.std() or 1.0))[None]

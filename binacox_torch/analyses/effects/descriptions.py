"""Which description of a finding the data support: a step, a line, a line with a bend, or a U.

The rivals are compared by a quadratic approximation of the likelihood at the fitted spline, so one Hessian serves all.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtri, ndtr

from ... import constants
from ...core.refit import FAINT_RIDGE
from ...method.inference.intervals import LIMITS, Z
from ...model.effect_curve import EffectCurve, spline_basis
from ...model.splines import Ranks
from .curves import Filled, Vacancy

STEP, LINE, BEND, U, PEAK, CURVE, UNCLEAR = "step", "line", "bend", "U", "inverted U", "curve", "unclear"
POSITION = ["position", "position_low", "position_high"]
PER_UNIT = ["ratio_per_unit", "low", "high"]
BELOW = ["ratio_below", "low_below", "high_below"]
ABOVE = ["ratio_above", "low_above", "high_above"]
COLUMNS = ["description", "bend_p", *POSITION, "per", *PER_UNIT, *BELOW, *ABOVE]
_PLACES = np.linspace(0.05, 0.95, 31)  # quantiles at which a bend is tried: as far out as a default group allows
_DRAWS = 2000  # of the spline, whose lowest points then give limits to within a percentile or so
_FEWEST_EVENTS = 30  # ten for each coefficient of a line with a bend
_PER_UNIT = 0.1, 1e6  # spans of a column, beyond which a ratio per unit would overflow, or round to 1
_NONE = np.full(3, np.nan)


class Description(NamedTuple):
    kind: str
    bend_p: float = np.nan
    position: np.ndarray = _NONE  # of the bend, or of the lowest or highest risk, with 95% limits
    per: float = np.nan  # how many units the ratios are for
    line: np.ndarray = _NONE  # the ratio of a line, with limits
    below: np.ndarray = _NONE  # and those on each side of a bend
    above: np.ndarray = _NONE

    @property
    def cells(self) -> tuple[object, ...]:
        return *self[:2], *np.hstack(self[2:])


class _Quadratic(NamedTuple):
    """Of the log-likelihood in some columns, where they are all 0 and the rest of the model is at its best."""

    score: np.ndarray
    information: np.ndarray

    def gain(self, contrasts: np.ndarray) -> float:
        """The likelihood ratio of the model whose terms are these ``(r, m)`` sums of the columns."""
        score = contrasts @ self.score
        return float(score @ np.linalg.lstsq(contrasts @ self.information @ contrasts.T, score, 1e-12)[0])

    def each(self, contrasts: np.ndarray) -> np.ndarray:
        """``(r,)``: the same of each term alone; 0 for one of which the rows say nothing."""
        information = (contrasts * (contrasts @ self.information)).sum(1)
        return (contrasts @ self.score) ** 2 / np.where(information > 1e-8, information, np.inf)


def describe(vacancy: Vacancy, curve: EffectCurve, spline: Filled, has_threshold: bool, alpha: float) -> Description:
    known = vacancy.known
    x = vacancy.values
    places = np.unique(np.quantile(known, _PLACES, method="inverted_cdf"))
    places = places[(places > known[0]) & (places < known[-1])]
    if not len(places) or vacancy.problem.sample.n_events < _FEWEST_EVENTS:
        return Description(STEP if has_threshold else UNCLEAR)
    unit = np.ptp(curve.knots)
    lines = np.vstack([(x - curve.median) / unit, Ranks.learn(known)(x)])
    bends = (x - places[:, None]).clip(0) / unit
    quadratic = _quadratic(spline, np.vstack([lines, bends, vacancy.problem.design.above(vacancy.jumps)]))
    line, ranks, hinges, steps = np.split(np.eye(len(quadratic.score)), [1, 2, 2 + len(places)])

    # The bend at each place, beside the straight line
    turns = hinges - np.outer(hinges @ quadratic.information[0] / max(quadratic.information[0, 0], 1e-300), line)
    gains = quadratic.each(turns)
    best = int(gains.argmax())
    bent = quadratic.gain(line) + gains[best]
    simplest = max(quadratic.gain(line), quadratic.gain(ranks))
    priced_steps = quadratic.gain(steps) - (2 + constants.POSITION_COST) * len(steps)
    steps_beat_bend = priced_steps > bent - 6  # by AIC, in which a bend's position is one coefficient
    if has_threshold and steps_beat_bend:
        return Description(STEP)
    length = _length(turns @ quadratic.information @ turns.T)
    p = _tail(bent - simplest, length)
    if p < alpha:  # a claim must stand in the likelihood itself, which is far from quadratic where events are few
        *of_lines, of_bend = (
            vacancy.filled(own).fit.point.loss for own in (*lines[:, None], np.vstack([lines[0], bends[best]]))
        )
        p = max(p, _tail(2 * spline.scale * (min(of_lines) - of_bend), length))

    per = 1.0 if _PER_UNIT[0] < unit < _PER_UNIT[1] else 10 ** np.floor(np.log10(unit))
    if p < alpha:
        near = np.flatnonzero(gains >= gains[best] - Z**2)
        position = np.r_[curve.percentiles[0], places, curve.percentiles[-1]][[best + 1, near[0], near[-1] + 2]]
        below, above = slopes_around(vacancy, places[best])
        one_armed = max(quadratic.each(np.vstack([hinges, line - hinges])).max(), simplest)
        if below[0] * above[0] < 0 and bent - one_armed > chdtri(1, alpha):
            return Description(U if above[0] > 0 else PEAK, p, _extreme(curve, np.sign(above[0]), position))
        if not steps_beat_bend:
            return Description(BEND, p, position, per, below=_ratios(per * below), above=_ratios(per * above))
    if steps_beat_bend and priced_steps > simplest - 2:
        return Description(UNCLEAR, p)
    if _tail(gains[best], length) < alpha:
        return Description(CURVE, p)
    fitted = vacancy.filled(lines[:1])
    return Description(
        LINE, p, per=per, line=_ratios(per / unit * (fitted.slopes + np.sqrt(fitted.covariance[0]) * LIMITS))
    )


@np.errstate(over="ignore")
def _ratios(logs: np.ndarray) -> np.ndarray:
    return np.exp(logs)


def _quadratic(spline: Filled, columns: np.ndarray) -> _Quadratic:
    """Under weights or clusters it is scaled as a likelihood ratio is."""
    fit = spline.fit
    problem = fit.problem
    sample = problem.sample
    q = spline.own[0]
    terms = np.vstack([problem.terms[:q], columns, fit.x[spline.own] @ problem.terms[q:]])
    regressors = problem.design.regressors(terms, fit.jumps)
    hessian = np.empty((len(terms) + len(fit.jumps),) * 2)
    regressors.fill_hessian(sample, fit.point, np.arange(len(hessian)), hessian)
    own = np.arange(q, len(terms))
    rest = np.delete(np.arange(len(hessian)), own)
    of_rest = hessian[np.ix_(rest, rest)] + FAINT_RIDGE / sample.n_rows * np.eye(len(rest))
    information = hessian[np.ix_(own, own)] - hessian[own][:, rest] @ np.linalg.solve(of_rest, hessian[rest][:, own])
    score = information[-1] - regressors.products(fit.point.gradient)[own]
    return _Quadratic(spline.scale * score[:-1], spline.scale * information[:-1, :-1])


def _length(covariance: np.ndarray) -> float:
    """The angle through which the bends' scores turn, from the first place to the last."""
    spreads = np.sqrt(covariance.diagonal().clip(1e-300))
    return float(np.arccos((covariance.diagonal(1) / spreads[1:] / spreads[:-1]).clip(-1, 1)).sum())


def _tail(statistic: float, length: float) -> float:
    """Davies's bound on the chance that the best bend of a straight line has so large a likelihood ratio."""
    statistic = max(statistic, 0)
    return float(min(2 * ndtr(-np.sqrt(statistic)) + length / np.pi * np.exp(-statistic / 2), 1))


def slopes_around(vacancy: Vacancy, bend: float) -> np.ndarray:
    """``(2, 3)`` log ratios per unit below and above. A step at the bend widens their limits for its place (Muggeo)."""
    away = vacancy.values - bend
    arms = np.vstack([away.clip(max=0), away.clip(0), away > 0])
    errors = np.sqrt(vacancy.filled(arms if len(np.unique(away)) > 4 else arms[:2]).covariance.diagonal())
    return vacancy.filled(arms[:2]).slopes[:, None] + errors[:2, None] * LIMITS


def _extreme(curve: EffectCurve, sign: float, bend: np.ndarray) -> np.ndarray:
    """The spline's lowest point. It misses a sharp corner, and the bend a round bottom, so the limits span both."""
    values = np.unique(curve.percentiles)
    basis = sign * spline_basis(values, curve.knots)
    draws = np.random.default_rng(0).multivariate_normal(curve.slopes, curve.covariance, _DRAWS, "ignore")
    low, high = np.quantile(values[(draws @ basis).argmin(1)], [0.025, 0.975], method="inverted_cdf")
    lowest = values[(curve.slopes @ basis).argmin()]
    return np.array([lowest, min(low, bend[1], lowest), max(high, bend[2], lowest)])

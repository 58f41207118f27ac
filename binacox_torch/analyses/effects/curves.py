"""The reported model with a smooth curve in place of one column's steps."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ... import constants
from ...core.refit import FAINT_RIDGE, Refit, bartlett_factor
from ...data.outcome import Outcome
from ...data.wording import suggestion
from ...errors import InputError
from ...method.cuts.groups import Groups
from ...method.inference.intervals import cautious_covariance
from ...model.effect_curve import EffectCurve, spline_basis
from ...model.splines import knot_shares, knots_for

_FEWEST_KNOTS = 3  # of a spline that can bend
# So many more than would predict best. A band knows nothing of a stiff curve's bias, which these make small beside it.
_SPARE_KNOTS = 2
_MOST_KNOTS = 7  # for which Harrell gives places


class Vacancy:
    """The reported model without a numeric feature or covariate, so that other terms can take its place."""

    def __init__(self, groups: Groups, outcome: Outcome, name: str) -> None:
        self._outcome = outcome
        inputs = groups.inputs
        q = len(groups.problem.terms)
        is_own = np.zeros(len(groups.fit.x), bool)
        if name in inputs.covariates:
            k = inputs.covariates.index(name)
            column = groups.rows.column(len(inputs.features) + k) * inputs.scales[k] + inputs.medians[k]
            is_own[: len(inputs.term_owners)] = inputs.term_owners == k
        elif name in inputs.features:
            j = inputs.features.index(name)
            column = groups.rows.column(j)
            is_own[q:] = np.take(groups.cuts.features, groups.feature) == j
        elif name not in inputs.encoding.levels:
            raise InputError(f"{name!r} is not a column of the model. {suggestion(name, inputs.encoding.columns)}")
        if name in inputs.encoding.levels or len(np.unique(column[column == column])) < 3:
            raise InputError(f"{name!r} is a category, or has under three values in these rows, so it has no curve.")
        missing = np.isnan(column)
        self.known = np.sort(column[~missing])
        self.values = np.where(missing, np.median(self.known), column)
        self.jumps = groups.steps.jumps[is_own[q:]]  # its own
        self.problem = replace(groups.problem, terms=groups.problem.terms[~is_own[:q]])
        self._others = groups.steps.only(~is_own[q:])._replace(slopes=groups.steps.slopes[~is_own[:q]])
        self._ridges = np.split(groups.ridge[~is_own], [len(self.problem.terms)])
        self._effect = groups.fit.regressors.scores(groups.fit.x * is_own)
        self._near = None if is_own[:q].any() else groups.fit.hessian
        self._gaps = constants.FAINT_SCALE * missing[None][: int(missing.any() and not is_own.any())]

    def filled(self, terms: np.ndarray) -> "Filled":
        """With ``(r, n)`` terms of any scale. They are fitted in an orthonormal form, which the faint prior suits."""
        centred = terms - terms.mean(1, keepdims=True)
        scales = 1 / centred.std(1).clip(1e-300)
        variances, axes = np.linalg.eigh((scales[:, None] * centred) @ (centred.T * scales) / centred.shape[1])
        mixing = (axes[:, variances > 1e-13] / np.sqrt(variances[variances > 1e-13])).T * scales
        even = mixing @ centred
        problem = self.problem.with_terms(np.vstack([self._gaps, even]))
        slopes = np.r_[self._others.slopes, np.zeros(len(self._gaps)), even @ self._effect / even.shape[1]]
        ridge = np.r_[self._ridges[0], np.full(len(self._gaps) + len(even), FAINT_RIDGE), self._ridges[1]]
        fit = Refit(problem, self._others._replace(slopes=slopes), ridge=ridge, tol=1e-7, near=self._near)
        own = np.arange(len(slopes) - len(even), len(slopes))
        return Filled(fit, own, mixing, cautious_covariance(fit, own, self._outcome))


class Filled(NamedTuple):
    fit: Refit
    own: np.ndarray  # the places of the new coefficients in it
    mixing: np.ndarray  # from the given terms to the fitted ones
    even_covariance: np.ndarray  # of those

    @property
    def slopes(self) -> np.ndarray:
        return self.fit.x[self.own] @ self.mixing

    @property
    def covariance(self) -> np.ndarray:
        return self.mixing.T @ self.even_covariance @ self.mixing

    @property
    def scale(self) -> float:
        """The factor that makes twice a gain in the loss a chi-square, as for ``Refit.likelihood_ratio``."""
        n_rows = self.fit.problem.sample.n_rows
        inflation = np.trace(np.linalg.pinv(self.fit.covariance[np.ix_(self.own, self.own)]) @ self.even_covariance)
        return float(n_rows / np.fmax(inflation / len(self.own), 1) / bartlett_factor(n_rows, len(self.fit.x)))


def effect_curve(vacancy: Vacancy, n_knots: int | None = None) -> tuple[EffectCurve, Filled]:
    """As ``rcs`` in R's rms. Knots that ties make equal count once."""
    known = vacancy.known
    if n_knots is None:
        n_knots = min(max(knots_for(vacancy.problem.sample.n_events) + _SPARE_KNOTS, _FEWEST_KNOTS), _MOST_KNOTS)
    knots = np.unique(np.quantile(known, knot_shares(n_knots)))
    if len(knots) < _FEWEST_KNOTS:
        knots = np.quantile(np.unique(known), knot_shares(_FEWEST_KNOTS))
    spline = vacancy.filled(spline_basis(vacancy.values, knots))
    percentiles = np.quantile(known, np.arange(1, 100) / 100, method="inverted_cdf")
    return EffectCurve(knots, spline.slopes, spline.covariance, percentiles), spline

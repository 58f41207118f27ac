"""The reported model: a Cox regression on the groups that the cut-points make."""

from functools import cached_property

import numpy as np

from ... import constants
from ...core.design import Design
from ...core.jumps import Jumps, Steps
from ...core.problem import Problem
from ...core.refit import FAINT_RIDGE, Refit
from ...core.sample import Sample
from ...model.cut_points import CutPoints
from ...model.inputs import Inputs, Rows
from .adjustment import gap_terms, level_terms


class Groups:
    """Rows in the groups of given cut-points, with the unpenalised fit. Cuts are listed by feature, then by value.

    The coefficients are those of ``Rows.terms``, then of the terms for gaps and categories, then of the cuts. Methods
    take a feature by its place among those that are cut. A ``guess`` at the cuts' sizes shortens the fit.
    """

    def __init__(
        self, inputs: Inputs, rows: Rows, cuts: CutPoints, sample: Sample, guess: np.ndarray | None = None
    ) -> None:
        self.inputs = inputs
        self.rows = rows
        self.cuts = cuts
        self.sample = sample
        values = rows.values[:, cuts.features].T.astype(float)
        self.missing = np.isnan(values)  # (k, n)
        self.values = np.where(self.missing, np.reshape(cuts.medians, (-1, 1)), values)
        n_bins = np.array([len(own) + 1 for own in cuts.values], int)
        bins = np.ascontiguousarray(cuts.groups(rows.values).T, np.uint8)
        terms = np.vstack(
            [rows.terms, gap_terms(inputs, rows, cuts.features), level_terms(inputs, rows, cuts.features)]
        )
        self.problem = Problem(Design(bins, n_bins, int(n_bins.max(initial=2)) - 1), terms, sample)
        jumps = Jumps.where(self.problem.design.is_edge.numpy())
        self.feature, self.edge = jumps.cells
        sizes = np.zeros(len(jumps)) if guess is None else guess
        self.maximum = Refit(self.problem, Steps(jumps, sizes, np.zeros(len(terms))))
        if len(jumps) and (credit := leak(self)).any():
            self.maximum = self._refit_with(constants.FAINT_SCALE * credit[None], 1e-9)
            self.problem = self.maximum.problem
        # A group or a covariate's level with no event, or groups that coincide, leave the likelihood without a maximum.
        q = len(self.problem.terms)
        spans = np.r_[np.ptp(rows.terms, axis=1), np.zeros(q - len(rows.terms)), np.ones(len(jumps))]
        limits = np.repeat([constants.LOOSE_SPAN, constants.LOOSE_ERROR], [q, len(jumps)])
        self.is_loose = np.sqrt(self.maximum.covariance.diagonal()) * spans > limits
        self.ridge = np.where(self.is_loose, constants.STEADYING_RIDGE * spans**2, FAINT_RIDGE)
        self.fit = self.maximum
        if self.is_loose.any():
            self.fit = Refit(self.problem, Steps.of(jumps, 0 * self.fit.x), ridge=self.ridge)
        self.steadied = np.r_[self.is_loose[: len(inputs.scales)], self.is_loose[q:]]  # by covariate, then by cut
        self.steps = Steps.of(jumps, self.fit.x)
        self.sizes = self.steps.sizes
        self.term_slopes = self.steps.slopes[: len(rows.terms)]

    @property
    def covariance(self) -> np.ndarray:
        return self.fit.robust_covariance

    @property
    def above(self) -> np.ndarray:
        """``(m, n)`` indicators of the cuts."""
        return self.problem.design.above(self.maximum.jumps)

    @cached_property
    def errors(self) -> np.ndarray:
        """``(m,)``, of the sizes."""
        return standard_errors(self.fit, self.is_loose)[len(self.problem.terms) :]

    @cached_property
    def statistics(self) -> np.ndarray:
        """``(m,)`` likelihood ratios of each cut beside all else."""
        return np.array([self.statistic(own) for own in np.eye(len(self.sizes), dtype=bool)])

    def statistic(self, tested: np.ndarray, beside: np.ndarray | None = None) -> float:
        """The likelihood ratio of the cuts in an ``(m,)`` mask, beside all else and any ``(r, n)`` further terms."""
        if beside is None or not len(beside):
            return self.maximum.likelihood_ratio(tested)
        return self._refit_with(beside, 1e-3).likelihood_ratio(tested)

    def group(self, feature: int) -> np.ndarray:
        """``(n,)``: how many of its cuts lie under each row."""
        return self.problem.design.values_of(feature, np.arange(self.problem.design.n_cuts + 1))

    def effect(self, feature: int) -> np.ndarray:
        """``(n,)`` log ratios to the lowest group."""
        return self.problem.design.values_of(feature, np.append(0, self.sizes[self.feature == feature].cumsum()))

    def rest(self, feature: int) -> np.ndarray:
        """``(n,)`` log-risks from all else."""
        return self.fit.scores - self.effect(feature)

    def _refit_with(self, terms: np.ndarray, tol: float) -> Refit:
        """The fit of the same problem with ``(r, n)`` further terms."""
        problem = self.problem.with_terms(terms)
        start = self.maximum.steps
        slopes = np.append(start.slopes, np.zeros(len(problem.terms) - len(start.slopes)))
        return Refit(problem, start._replace(slopes=slopes), tol=tol, near=self.maximum.hessian)


def leak(groups: Groups) -> np.ndarray:
    """``(n,)``: where a predictor is missing, its correlates would take the credit for it.

    This is that credit: the predictor's effect, as the other predictors foretell it in the rows that have it.
    """
    problem = groups.problem
    rows = groups.rows
    q = len(rows.absent)
    credit = np.zeros(len(rows.values))
    gappy = [(k, gaps) for k, gaps in enumerate([*rows.absent, *groups.missing]) if gaps.any() and not gaps.all()]
    if not gappy:
        return credit
    owners = np.r_[groups.inputs.term_owners, q + groups.feature]
    columns = np.vstack([rows.terms, groups.above])
    x = np.r_[groups.maximum.x[: len(rows.terms)], groups.maximum.x[len(problem.terms) :]]
    x = x.clip(-constants.LOOSE_ERROR, constants.LOOSE_ERROR)  # in case one has no maximum
    columns = columns - columns.mean(1, keepdims=True)
    of_all = columns @ columns.T
    for k, gaps in gappy:
        own = owners == k
        lacking = columns[:, gaps]
        n_known = len(gaps) - gaps.sum()
        centres = -lacking.sum(1, keepdims=True) / n_known
        products = (of_all - lacking @ lacking.T) / n_known - centres @ centres.T
        slopes = np.linalg.lstsq(products[np.ix_(~own, ~own)], products[np.ix_(~own, own)] @ x[own], 1e-10)[0]
        credit[gaps] += slopes @ (lacking - centres)[~own]
    return credit


def standard_errors(fit: Refit, is_loose: np.ndarray) -> np.ndarray:
    """A group with no event has no residuals, so the sandwich would call its ratio certain."""
    return np.sqrt(np.where(is_loose, fit.covariance.diagonal(), fit.robust_covariance.diagonal()))

"""The small model: a Cox regression on the groups that the cut-points make."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import chdtrc, ndtr

from ..kernels.refit import FAINT_RIDGE
from ..model.cut_points import CutPoints
from ..model.inputs import Inputs, Rows
from ..solvers.problem import Problem, Sample, Steps
from ..solvers.refit import covariance_of, refit
from .correction import LIMITS
from .gaps import gaps_of
from .logrank import logrank_z, robust_logrank_z

LOOSE_ERROR = 3  # a log ratio this uncertain has no maximum, and gets a prior
STEADYING_RIDGE = 0.25


class Groups:
    """Rows in the groups of given cut-points, with the unpenalised fit. Cuts are listed by feature, then by value.

    The coefficients are those of ``Rows.terms``, then of the terms for missing values, then of the cuts.
    """

    def __init__(self, inputs: Inputs, rows: Rows, cuts: CutPoints, sample: Sample) -> None:
        self.inputs = inputs
        self.cuts = cuts
        values = cuts.columns(rows.values).double().numpy().T
        self.missing = np.isnan(values)  # (k, n)
        self.values = np.where(self.missing, np.reshape(cuts.medians, (-1, 1)), values)
        n_bins = np.array([len(own) + 1 for own in cuts.values], int)
        bins = np.ascontiguousarray(cuts.groups(rows.values).T, np.uint8)
        terms = np.concatenate([rows.terms, gaps_of(inputs, rows).terms(self.missing)])
        self.problem = Problem.unpenalised(bins, n_bins, int(n_bins.max(initial=2)) - 1, terms, sample)
        jumps = np.flatnonzero(self.problem.is_edge)
        q = len(terms)
        self.feature, self.edge = np.divmod(jumps, self.problem.n_cuts)
        start = Steps(jumps, np.zeros(len(jumps)), np.zeros(q))
        self.fit = refit(self.problem, start)
        # A group or a covariate's level with no event, or groups that coincide, leave the likelihood without a maximum.
        spans = np.r_[np.ptp(terms, axis=1), np.ones(len(jumps))]
        is_loose = (
            np.sqrt(self.fit.covariance.diagonal()) * spans > np.r_[np.full(q, 10), np.full(len(jumps), LOOSE_ERROR)]
        )
        self._ridge = np.where(is_loose, STEADYING_RIDGE * spans**2, FAINT_RIDGE)
        if is_loose.any():
            self.fit = refit(self.problem, start, ridge=self._ridge)
        self.is_loose = is_loose
        self.steadied = np.r_[is_loose[: len(inputs.scales)], is_loose[q:]]  # by covariate, then by cut
        self.covariance = covariance_of(self.problem, self.fit)
        self.steps = Steps.of(jumps, self.fit.x)
        self.sizes = self.steps.sizes
        self.errors = self._errors(self.covariance, self.fit.covariance, is_loose)[q:]
        self.term_slopes = self.steps.slopes[: len(rows.terms)]

    def counts(self) -> pd.DataFrame:
        """For each cut, the rows and events in the two groups that its hazard ratio compares."""
        event = self.problem.sample.is_event
        rows = [(low.sum(), high.sum(), (low & event).sum(), (high & event).sum()) for low, high in self._sides()]
        return pd.DataFrame(rows, columns=["n_below", "n_above", "events_below", "events_above"], dtype=int)

    def effect(self, feature: int) -> np.ndarray:
        """``(n,)`` log ratios to the lowest group, of the k-th feature that is cut."""
        return np.r_[0, self.sizes[self.feature == feature].cumsum()][self.problem.bins[feature]]

    def hazard_ratios(self, widening: float = 1.0) -> np.ndarray:
        """``(m, 3)`` estimates with 95% Wald limits."""
        return np.exp(self.sizes[:, None] + widening * self.errors[:, None] * LIMITS)

    def straight_slopes(self) -> np.ndarray:
        """``(q, 3)`` slopes of the standardised covariates with their limits, each with its own spline left out."""
        owners = self.inputs.term_owners
        q = len(self.inputs.scales)
        slopes = self.fit.x[:q].copy()
        errors = self._errors(self.covariance, self.fit.covariance, self.is_loose)[:q]
        for k in self.inputs.splines:
            kept = np.ones(len(self.fit.x), bool)
            kept[q : len(owners)] = owners[q:] != k
            problem = replace(self.problem, terms=self.problem.terms[kept[: len(self.problem.terms)]])
            fit = refit(problem, Steps.of(self.fit.jumps, 0 * self.fit.x[kept]), ridge=self._ridge[kept])
            slopes[k] = fit.x[k]
            errors[k] = self._errors(covariance_of(problem, fit), fit.covariance, self.is_loose[kept])[k]
        return slopes[:, None] + errors[:, None] * LIMITS

    def nonlinear_p(self) -> np.ndarray:
        """``(q,)`` Wald tests of each covariate's spline against its line; NaN where it has none."""
        q = len(self.inputs.scales)
        p_values = np.full(q, np.nan)
        for k in self.inputs.splines:
            own = q + np.flatnonzero(self.inputs.term_owners[q:] == k)
            x = self.fit.x[own]
            p_values[k] = chdtrc(len(own), x @ np.linalg.pinv(self.covariance[np.ix_(own, own)]) @ x)
        return p_values

    def logrank_p(self) -> np.ndarray:
        """For each cut, the log-rank test between its two groups, within strata."""
        sample = replace(self.problem.sample, risk_sets=self.problem.sample.risk_sets.with_breslow_ties())
        p_values = np.full(len(self.edge), np.nan)
        for k, (below, above) in enumerate(self._sides()):
            if not (below.any() and above.any()):
                continue
            pair = sample.reweighted((below | above) / sample.weights.max())
            z = robust_logrank_z(pair, 1.0 * above) if sample.needs_sandwich else logrank_z(pair, above[:, None])[0]
            p_values[k] = 2 * ndtr(-abs(z))
        return p_values

    @staticmethod
    def _errors(covariance: np.ndarray, by_likelihood: np.ndarray, is_loose: np.ndarray) -> np.ndarray:
        """A group with no event has no residuals, so the sandwich would call its ratio certain."""
        return np.sqrt(np.where(is_loose, by_likelihood.diagonal(), covariance.diagonal()))

    def _sides(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """For each cut, masks of the rows with a value just below it and just above."""
        bins = self.problem.bins
        sources = np.array([self.inputs.sources[j] for j in self.cuts.features])
        for feature, edge in zip(self.feature, self.edge, strict=True):
            known = (self.problem.sample.weights > 0) & ~self.missing[feature]
            below, above = (known & (bins[feature] == index) for index in (edge, edge + 1))
            siblings = (sources == sources[feature]) & (np.arange(len(bins)) != feature)
            if siblings.any():  # levels of one category: compare rows that differ in this indicator alone
                pattern = np.unique(bins[siblings], axis=1, return_inverse=True)[1].ravel()
                shared = np.isin(pattern, np.intersect1d(pattern[below], pattern[above]))
                below = below & shared
                above = above & shared
            yield below, above

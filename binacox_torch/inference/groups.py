"""The small model: a Cox regression on the groups that the cut-points make."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import torch
from scipy.stats import norm, rankdata

from ..kernels.refit import FAINT_RIDGE
from ..model.cut_points import CutPoints
from ..model.inputs import Inputs, Rows
from ..selection.missing import with_missingness
from ..solvers.problem import Problem, Sample, Steps
from ..solvers.refit import refit
from .logrank import logrank_z

_Z = norm.ppf(0.975)
_CUT_COST = 8
_SLOPE_COST = 2  # Akaike's penalties for a change-point with its jump, and for a slope
_STEADYING_RIDGE = 0.25


class Groups:
    """Rows in the groups of given cut-points, with the unpenalised fit. Cuts are listed by feature, then by value."""

    def __init__(self, inputs: Inputs, rows: Rows, cuts: CutPoints, sample: Sample) -> None:
        self.inputs = inputs
        self.cuts = cuts
        values = cuts.columns(rows.values).double().numpy().T
        self._missing = np.isnan(values)
        self._values = np.where(self._missing, np.reshape(cuts.medians, (-1, 1)), values)
        n_bins = np.array([len(own) + 1 for own in cuts.values], int)
        bins = np.ascontiguousarray(cuts.groups(rows.values).T, np.uint8)
        terms = with_missingness(rows.covariates.numpy().T, self._missing)
        self.problem = Problem.unpenalised(bins, n_bins, int(n_bins.max(initial=2)) - 1, terms, sample)
        jumps = np.flatnonzero(self.problem.is_edge)
        q = len(terms)
        self.feature, self.edge = np.divmod(jumps, self.problem.n_cuts)
        start = Steps(jumps, np.zeros(len(jumps)), np.zeros(q))
        self.fit = refit(self.problem, start)
        # A group or a covariate's level with no event, or groups that coincide, leave the likelihood without a maximum.
        spans = np.r_[np.ptp(terms, axis=1), np.ones(len(jumps))]
        self.steadied = np.sqrt(self.fit.covariance.diagonal()) * spans > np.r_[np.full(q, 10), np.full(len(jumps), 3)]
        if self.steadied.any():
            self.fit = refit(
                self.problem, start, ridge=np.where(self.steadied, _STEADYING_RIDGE * spans**2, FAINT_RIDGE)
            )
        self._reported = np.r_[: len(inputs.scales), q : q + len(jumps)]  # all but the missingness terms
        self.steadied = self.steadied[self._reported]
        self.sizes = self.fit.x[q:]
        self.slopes = self.fit.x[: len(inputs.scales)]

    def counts(self) -> pd.DataFrame:
        """For each cut, the rows and events in the two groups that its hazard ratio compares."""
        event = self.problem.sample.is_event
        rows = [(low.sum(), high.sum(), (low & event).sum(), (high & event).sum()) for low, high in self._sides()]
        return pd.DataFrame(rows, columns=["n_below", "n_above", "events_below", "events_above"], dtype=int)

    def hazard_ratios(self) -> tuple[np.ndarray, np.ndarray]:
        """Estimates with 95% Wald limits: ``(q, 3)`` for a unit of each covariate, and ``(m, 3)`` for the cuts."""
        errors = np.sqrt(self.fit.covariance.diagonal())[self._reported]
        q = len(self.slopes)
        logs = np.r_[self.slopes, self.sizes][:, None] + errors[:, None] * [0, -_Z, _Z]
        with np.errstate(over="ignore"):
            return np.exp(logs[:q] / np.reshape(self.inputs.scales, (-1, 1))), np.exp(logs[q:])

    def wald_p(self) -> np.ndarray:
        return 2 * norm.sf(abs(self.sizes) / np.sqrt(self.fit.covariance.diagonal()[len(self.problem.terms) :]))

    def logrank_p(self) -> np.ndarray:
        """For each cut, the log-rank test between its two groups, within strata and ignoring case weights."""
        risk_sets = self.problem.sample.risk_sets.with_breslow_ties()
        p_values = np.full(len(self.edge), np.nan)
        for k, (below, above) in enumerate(self._sides()):
            if below.any() and above.any():
                pair, group = (torch.from_numpy(1.0 * mask) for mask in (below | above, above[:, None]))
                p_values[k] = 2 * norm.sf(abs(float(logrank_z(risk_sets.reweighted(pair), group))))
        return p_values

    def line_fits_as_well(self) -> np.ndarray:
        """For each cut: does a line in its feature's values or ranks, in place of the steps, have no worse an AIC?"""
        steps = Steps.of(self.fit.jumps, self.fit.x)
        verdicts = np.zeros(len(self.feature), bool)
        for feature, column in enumerate(self._values):
            own = self.feature == feature
            if len(np.unique(column)) <= 2:  # on two values, a line is the step
                continue
            limit = 2 * self.problem.sample.n_rows * self.fit.point.loss + _CUT_COST * own.sum() - _SLOPE_COST
            start = Steps(steps.jumps[~own], steps.sizes[~own], np.r_[steps.slopes, 0.0])
            for line in (rankdata(column), column):
                linear = self.problem.with_terms(((line - line.mean()) / line.std())[None])
                if 2 * linear.sample.n_rows * refit(linear, start, tol=0.05).point.loss <= limit:
                    verdicts[own] = True
                    break
        return verdicts

    def _sides(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """For each cut, masks of the rows with a value just below it and just above."""
        bins = self.problem.bins
        sources = np.array([self.inputs.sources[j] for j in self.cuts.features])
        for feature, edge in zip(self.feature, self.edge, strict=True):
            known = (self.problem.sample.weights > 0) & ~self._missing[feature]
            below, above = (known & (bins[feature] == index) for index in (edge, edge + 1))
            siblings = (sources == sources[feature]) & (np.arange(len(bins)) != feature)
            if siblings.any():  # levels of one category: compare rows that differ in this indicator alone
                pattern = np.unique(bins[siblings], axis=1, return_inverse=True)[1].ravel()
                shared = np.isin(pattern, np.intersect1d(pattern[below], pattern[above]))
                below = below & shared
                above = above & shared
            yield below, above

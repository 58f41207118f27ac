"""The small model: a Cox regression on the groups that the cut-points make."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
import torch
from scipy.stats import norm, rankdata
from torch import Tensor

from ..kernels.binning import assign_bins
from ..nn.bins import padded_edges
from ..nn.risk_sets import RiskSets
from ..optim.problem import Problem, Steps
from ..optim.refit import refit
from .metrics import logrank_z

_Z = norm.ppf(0.975)
_CUT_COST, _SLOPE_COST = 8, 2  # Akaike's penalties for a change-point with its jump, and for a slope


class Groups:
    """Rows in the groups of given cut-points, with the unpenalised fit. Cuts are listed by feature, then by value."""

    def __init__(
        self, values: Tensor, medians: Tensor, cuts: Sequence[Sequence[float]], covariates: Tensor, risk_sets: RiskSets
    ) -> None:
        """``values`` is ``(n, k)``: the features that have ``cuts``. A missing value counts as its training median."""
        self.values = torch.where(values.isnan(), medians, values)
        edges = padded_edges(cuts).to(values.device)
        bins, n_bins = assign_bins(self.values, edges, medians), np.array([len(own) + 1 for own in cuts], int)
        problem = Problem(bins, n_bins, np.zeros(edges.shape), torch.zeros_like(edges), risk_sets, covariates)
        self.problem, jumps = problem.with_effective_weights(), np.flatnonzero(problem.is_edge)
        self.feature, self.edge = np.divmod(jumps, problem.n_cuts)
        self.rows = problem.by_bin((risk_sets._map.weight > 0).double()).astype(int)
        self.events = problem.by_bin((risk_sets._map.event_weight > 0).double()).astype(int)
        start = Steps(jumps, np.zeros(len(jumps)), np.zeros(problem.n_covariates))
        self.fit = refit(self.problem, start)
        # A group with no event, or groups that coincide, leave the likelihood without a maximum.
        self.is_steadied = bool((self.fit.covariance.diagonal()[problem.n_covariates :] > 9).any())
        if self.is_steadied:
            self.fit = refit(self.problem, start, ridge=0.25)

    def counts(self) -> pd.DataFrame:
        """For each cut, the rows and events in the groups just below it and just above."""
        below, above = (self.feature, self.edge), (self.feature, self.edge + 1)
        columns = self.rows[below], self.rows[above], self.events[below], self.events[above]
        return pd.DataFrame(dict(zip(["n_below", "n_above", "events_below", "events_above"], columns, strict=True)))

    def hazard_ratios(self, scales: Sequence[float]) -> tuple[np.ndarray, np.ndarray]:
        """Estimates with 95% Wald limits: ``(q, 3)`` for a unit of each covariate, and ``(m, 3)`` for the cuts."""
        estimates = np.r_[self.fit.steps.slopes, self.fit.steps.sizes]
        logs = estimates[:, None] + np.sqrt(self.fit.covariance.diagonal())[:, None] * [0, -_Z, _Z]
        with np.errstate(over="ignore"):
            return np.exp(logs[: len(scales)] / np.reshape(scales, (-1, 1))), np.exp(logs[len(scales) :])

    def logrank_p(self) -> np.ndarray:
        """For each cut, the log-rank test between its two groups, within strata and ignoring case weights."""
        risk_sets, p_values = self.problem.risk_sets._with_breslow_ties(), []
        for feature, edge in zip(self.feature, self.edge, strict=True):
            below, above = (self.problem.bins[feature] == index for index in (edge, edge + 1))
            pair = ((below | above) & (risk_sets._map.weight > 0)).double()
            z = float(logrank_z(risk_sets._reweighted(pair), above.double()[:, None]))
            p_values.append(2 * norm.sf(abs(z)) if self.rows[feature, edge : edge + 2].all() else np.nan)
        return np.array(p_values)

    def line_fits_as_well(self) -> np.ndarray:
        """For each cut: does a line in its feature's values or ranks, in place of the steps, have no worse an AIC?"""
        steps, verdicts = self.fit.steps, np.zeros(len(self.feature), bool)
        for feature, column in enumerate(self.values.T.double().cpu().numpy()):
            own = self.feature == feature
            if len(np.unique(column)) <= 2:  # on two values, a line is the step
                continue
            limit = 2 * self.problem.total_weight * self.fit.point.loss + _CUT_COST * own.sum() - _SLOPE_COST
            start = Steps(steps.jumps[~own], steps.sizes[~own], np.r_[steps.slopes, 0.0])
            for line in (rankdata(column), column):
                line = self.problem.on_device((line - line.mean()) / line.std())
                linear = replace(self.problem, covariates=torch.cat([self.problem.covariates, line[:, None]], 1))
                if 2 * linear.total_weight * refit(linear, start, tol=0.05).point.loss <= limit:
                    verdicts[own] = True
                    break
        return verdicts

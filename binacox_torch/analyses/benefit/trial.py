"""The rows of a trial, and each row's evidence that it gained more or less from the treatment than the rest.

A row's residual is the integral of ``arm - e`` over its martingale, where ``e`` is the treated share of the events
that are expected at its time and prognosis. So it is orthogonal to whatever acts on both arms alike. A sum of residuals
over any group is then the score of an interaction with that group, and no marker needs a model of its own.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...core.kernels.likelihood import hazard_sums
from ...core.problem import Problem
from ...core.refit import Refit
from ...core.sample import Sample
from ...data.outcome import Outcome

# The treatment has a ratio for each period, or else a delayed effect would favour the markers of long survival.
_MOST_PERIODS = 6  # which follow any usual delay or waning
_EVENTS_A_PERIOD = 30  # each period fits about three numbers, at the usual ten events apiece


class Residuals(NamedTuple):
    values: np.ndarray  # (n,), each of mean 0 if no marker matters
    variances: np.ndarray  # (n,), under the model
    clusters: np.ndarray | None  # (n,) numbered from 0


@dataclass(frozen=True, eq=False)
class Trial:
    outcome: Outcome
    sample: Sample
    treated: np.ndarray  # (n,) bool
    prognosis: np.ndarray  # (n,) centred log-risks, without the treatment's part
    covariates: np.ndarray  # (q, n), without the treatment

    @cached_property
    def allocation(self) -> np.ndarray:
        """``(n,)``: the treated share of each row's stratum."""
        outcome = self.outcome
        labels = np.zeros(len(self.treated)) if outcome.strata is None else outcome.strata
        strata = np.unique(labels, return_inverse=True)[1]
        totals = np.bincount(strata, outcome.case_weights)
        return (np.bincount(strata, outcome.case_weights * self.treated) / np.maximum(totals, 1e-300))[strata]

    def benefit_residuals(self) -> Residuals:
        arm = 1.0 * self.treated
        weights = self.outcome.case_weights
        known = np.column_stack([np.ones(len(arm)), self.allocation, *self.covariates])
        propensity = _fitted(known, arm, weights)
        predictors = np.column_stack([np.ones(len(arm)), self.prognosis, propensity])
        values = np.zeros(len(arm))
        variances = np.zeros(len(arm))
        for observed, expected in self._periods():
            for rows in (self.treated, ~self.treated):
                expected[rows] *= observed[rows].sum() / max(expected[rows].sum(), 1e-300)
            contrast = arm - _fitted(predictors, arm, expected)
            values += contrast * (observed - expected)
            variances += contrast**2 * weights * expected
        return Residuals(values, variances, self.sample.clusters)

    def allocation_residuals(self) -> Residuals:
        """Of the arm itself. Under randomisation no marker predicts them."""
        weights = self.outcome.case_weights
        share = self.allocation
        return Residuals(weights * (self.treated - share), weights**2 * share * (1 - share), self.sample.clusters)

    def _periods(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """For each period, the ``(n,)`` observed events, and those that Cox's model on arm and prognosis expects."""
        sample = self.sample
        sets = sample.sets
        point = Refit(Problem.of_terms(np.array([self.treated, self.prognosis]), sample)).point
        time = self.outcome.time
        count = int(np.clip(sample.n_events // _EVENTS_A_PERIOD, 1, _MOST_PERIODS))
        period = np.searchsorted(np.quantile(time[sample.is_event], np.arange(1, count) / count), time)
        return [
            (
                sample.weights * sample.is_event * (period == k),
                sample.total_weight * hazard_sums(sets, point, 1.0 * (period[sets.term_row] == k)),
            )
            for k in np.unique(period[sample.is_event])
        ]


def _fitted(columns: np.ndarray, target: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """By weighted least squares on ``(n, k)`` columns, which may repeat one another."""
    roots = np.sqrt(weights)
    return columns @ np.linalg.lstsq(columns * roots[:, None], target * roots, rcond=1e-9)[0]

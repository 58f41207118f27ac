"""Fine and Gray's regression and Gray's test, which compare cumulative incidences under a competing event.

A row with a competing event stays at risk, weighted by its chance of still being followed: ``G(t) / G(its own time)``.
That weight is a product of a factor for the time and one for the row, so the usual risk sets can hold it.
"""

import numpy as np
import torch
from scipy.special import ndtr

from ...core.kernels.likelihood import CoxPoint, risk_set_means, score_residuals
from ...core.problem import Problem
from ...core.refit import Refit
from ...core.sample import Sample
from ...data.outcome import Outcome
from ...model.outcome import risk_sets_of, subset
from .intervals import by_cluster, two_sided_p
from .regression import Slopes


def fine_gray(columns: np.ndarray, outcome: Outcome) -> Slopes:
    """The fit on ``(n, q)`` columns of about unit scale, with Breslow's ties and the sandwich variance.

    Each stratum has its own baseline and its own censoring. There must be no delayed entry.
    """
    censoring = _Censoring(outcome)
    fit = Refit(Problem.of_terms(columns.T, censoring.sample), tol=1e-11)
    moves = censoring.sample.n_rows * by_cluster(censoring.residuals(columns, fit.point), outcome) @ fit.covariance
    return Slopes(fit.x, moves.T @ moves, np.sqrt(fit.covariance.diagonal()))


def gray_p(group: np.ndarray, outcome: Outcome) -> float:
    """Gray's test of an ``(n,)`` mask against the other rows, within strata.

    It has no form for weights or clusters. There it gives way to the robust score test of Fine and Gray's model.
    """
    if outcome.cluster is None and np.ptp(outcome.case_weights) == 0:
        score, variance = np.sum([_gray(group[rows], subset(outcome, rows)) for rows in _strata(outcome)], axis=0)
        return float(2 * ndtr(-abs(score) / np.sqrt(variance))) if variance > 0 else np.nan
    censoring = _Censoring(outcome)
    null = censoring.sample.point(np.zeros(len(group)))
    residuals = by_cluster(censoring.residuals(1.0 * group[:, None], null), outcome)
    spread = np.linalg.norm(residuals)
    return float(two_sided_p(residuals.sum() / spread, outcome)) if spread > 0 else np.nan


class _Times:
    """The distinct times of one stratum's ``rows``. Its tables have a line for each."""

    def __init__(self, rows: np.ndarray, outcome: Outcome) -> None:
        self.rows = rows
        self.place = np.unique(outcome.time[rows], return_inverse=True)[1]
        self.followed = _from_here(self.sums(np.c_[outcome.case_weights]))
        self.censoring = self.sums(np.c_[outcome.case_weights * outcome.censored]) / self.followed  # its hazard

    def sums(self, table: np.ndarray) -> np.ndarray:
        """Of an ``(n, k)`` table of all rows."""
        return np.column_stack([np.bincount(self.place, column) for column in table[self.rows].T])


class _Censoring:
    """The ``sample`` in which those who competed stay at risk, and what the estimate of ``G`` adds to the errors."""

    def __init__(self, outcome: Outcome) -> None:
        self._outcome = outcome
        self._strata = [_Times(rows, outcome) for rows in _strata(outcome)]
        self._uncensored = np.ones(len(outcome.time))  # G just before each row's time
        for own in self._strata:
            self._uncensored[own.rows] = np.cumprod(np.append(1, 1 - own.censoring))[own.place]
        self._stays = (~outcome.censored & ~outcome.event) / self._uncensored
        factors = map(torch.from_numpy, (self._stays, self._uncensored))
        self.sample = Sample(risk_sets_of(outcome, "breslow").with_lingering(*factors))

    def residuals(self, columns: np.ndarray, point: CoxPoint) -> np.ndarray:
        """``(n, q)``: each row's part of the score, with its part in the censoring weights."""
        outcome = self._outcome
        sets = self.sample.sets
        residuals = np.column_stack([score_residuals(sets, point, column) for column in columns.T])
        padded = np.c_[np.ones(len(columns)), columns]  # so that each sum serves the totals and the means together
        hazards = np.zeros(padded.shape)
        means = np.column_stack([risk_set_means(sets, point, column) for column in padded.T])
        hazards[sets.term_row] = means * np.c_[sets.term_weight / point.totals]
        for own in self._strata:
            competed = _before(own.sums(np.c_[self._stays * point.risk] * padded))
            later = _from_here(own.sums(np.c_[self._uncensored] * hazards))
            pull = (competed[:, 1:] * later[:, :1] - competed[:, :1] * later[:, 1:]) / own.followed  # of a censoring
            martingale = (
                np.c_[outcome.censored[own.rows]] * pull[own.place] - (pull * own.censoring).cumsum(0)[own.place]
            )
            residuals[own.rows] += np.c_[outcome.case_weights[own.rows]] * martingale
        return residuals


def _gray(group: np.ndarray, outcome: Outcome) -> tuple[float, float]:
    """The score and its variance in one stratum, by Gray (1988). Tables are ``(times, 2)``, the group first."""
    place = np.unique(outcome.time, return_inverse=True)[1]

    def count(rows: np.ndarray) -> np.ndarray:
        return np.column_stack([np.bincount(place, rows & own) for own in (group, ~group)])

    def over(top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
        return top / np.where(bottom > 1e-12, bottom, np.inf)

    followed = _from_here(count(np.ones(len(group), bool)))
    events = count(outcome.event)
    competing = count(~outcome.censored & ~outcome.event)
    free = np.cumprod(1 - over(events + competing, followed), axis=0)
    free_before = np.vstack([np.ones(2), free[:-1]])
    sizes = over(followed, free_before)  # the rows that would be followed, had no event removed any
    at_risk = sizes * (1 - _before(free_before * over(events, followed)))
    size, tied = (table.sum(1, keepdims=True) for table in (sizes, events))
    score = (events - tied * over(at_risk, at_risk.sum(1, keepdims=True)))[:, 0].sum()

    rises = over(tied, size)  # of the pooled incidence
    direct = over(sizes.prod(1, keepdims=True), size) * [1, -1]
    gains = direct * over(rises, 1 - _before(rises))
    later = _from_here(gains) - gains
    ratio = over(1 - rises.cumsum(0), free)
    of_events = (1 - over(tied - 1, size * free_before - 1)) * free_before * over(rises, followed)
    of_competing = (1 - over(competing - 1, followed - 1)) * free_before**2 * over(competing, followed**2)
    variance = (direct + (1 - ratio) * later) ** 2 * of_events + (ratio * later) ** 2 * of_competing
    return float(score), float(variance.sum())


def _strata(outcome: Outcome) -> list[np.ndarray]:
    """The numbers of each stratum's rows, without those of weight 0."""
    rows = np.flatnonzero(outcome.case_weights > 0)
    if outcome.strata is None:
        return [rows]
    _, index, sizes = np.unique(outcome.strata[rows], return_inverse=True, return_counts=True)
    return np.split(rows[np.argsort(index, kind="stable")], sizes.cumsum()[:-1])


def _from_here(table: np.ndarray) -> np.ndarray:
    return table[::-1].cumsum(0)[::-1]


def _before(table: np.ndarray) -> np.ndarray:
    return np.vstack([np.zeros(table.shape[1]), table[:-1].cumsum(0)])

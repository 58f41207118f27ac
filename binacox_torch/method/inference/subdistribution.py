"""Fine and Gray's regression and Gray's test, which compare cumulative incidences under a competing event.

A row with a competing event stays at risk, weighted by its chance of still being followed: ``G(t) / G(its own time)``.
That weight is a product of a factor for the time and one for the row, so every sum over the risk sets is one running
sum backwards, of the rows that are still followed, and one forwards, of those that competed. So the work is linear.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from ...core.kernels.refit import FAINT_RIDGE
from ...data.outcome import Outcome
from ...model.outcome import subset
from .intervals import by_cluster, two_sided_p
from .regression import Regression

_MOST_STEPS = 50  # of Newton's method, which takes about five
_LONGEST_STEP = 2.0  # in a log ratio; where the likelihood is flat, a full step lands far outside the model


class _Derivatives(NamedTuple):
    log_likelihood: float
    information: np.ndarray  # (q, q)
    residuals: np.ndarray  # (n, q) each row's part of the score, with its part in the censoring weights


def fine_gray(columns: np.ndarray, outcome: Outcome) -> Regression:
    """The fit on ``(n, q)`` columns of about unit scale, with Breslow's ties and the sandwich variance.

    Each stratum has its own baseline and its own censoring. There must be no delayed entry.
    """
    model = _Model(columns - columns.mean(0), outcome)
    slopes = np.zeros(columns.shape[1])
    here = model.at(slopes)
    for _ in range(_MOST_STEPS):
        gradient = here.residuals.sum(0) - FAINT_RIDGE * slopes
        move = np.linalg.solve(here.information, gradient)
        if gradient @ move < 1e-10:
            break
        move /= max(1, abs(move).max() / _LONGEST_STEP)
        while (trial := model.at(slopes + move)).log_likelihood < here.log_likelihood and abs(move).max() > 1e-9:
            move /= 2
        slopes += move
        here = trial
    inverse = np.linalg.inv(here.information)
    moves = by_cluster(here.residuals, outcome) @ inverse
    return Regression(slopes, moves.T @ moves, np.sqrt(inverse.diagonal()))


def gray_p(group: np.ndarray, outcome: Outcome) -> float:
    """Gray's test of an ``(n,)`` mask against the other rows, within strata.

    It has no form for weights or clusters. There it gives way to the robust score test of Fine and Gray's model.
    """
    if outcome.cluster is None and np.ptp(outcome.case_weights) == 0:
        score, variance = np.sum([_gray(group[rows], subset(outcome, rows)) for rows in _strata(outcome)], axis=0)
        return float(2 * ndtr(-abs(score) / np.sqrt(variance))) if variance > 0 else np.nan
    residuals = by_cluster(_Model(1.0 * group[:, None], outcome).at(np.zeros(1)).residuals, outcome)
    spread = np.linalg.norm(residuals)
    return float(two_sided_p(residuals.sum() / spread, outcome)) if spread > 0 else np.nan


class _Model:
    def __init__(self, columns: np.ndarray, outcome: Outcome) -> None:
        self.shape = columns.shape
        weights = outcome.case_weights / outcome.case_weights.mean()
        self.strata = [
            (rows, _Stratum(columns[rows], subset(outcome, rows), weights[rows])) for rows in _strata(outcome)
        ]

    def at(self, slopes: np.ndarray) -> _Derivatives:
        """With the faint prior of any refit, which keeps a group with no event finite."""
        log_likelihood = -FAINT_RIDGE * float(slopes @ slopes) / 2
        information = FAINT_RIDGE * np.eye(len(slopes))
        residuals = np.zeros(self.shape)
        for rows, stratum in self.strata:
            own = stratum.at(slopes)
            log_likelihood += own.log_likelihood
            information += own.information
            residuals[rows] = own.residuals
        return _Derivatives(log_likelihood, information, residuals)


class _Stratum:
    """Tables by time have a row for each distinct time, and ``place`` is each subject's row in them."""

    def __init__(self, columns: np.ndarray, outcome: Outcome, weights: np.ndarray) -> None:
        self.columns = np.column_stack([np.ones(len(columns)), columns])
        self.outcome = outcome
        self.weights = weights
        self.place = np.unique(outcome.time, return_inverse=True)[1]
        self.followed = _from_here(self._by_time(weights[:, None]))
        self.censoring = self._by_time(np.c_[weights * outcome.censored]) / self.followed
        self.uncensored = np.cumprod(np.r_[1, 1 - self.censoring[:-1, 0]])[:, None]  # just before each time
        self.events = self._by_time(np.c_[weights * outcome.event])
        self.lingering = np.c_[~outcome.censored & ~outcome.event] / self.uncensored[self.place]

    def at(self, slopes: np.ndarray) -> _Derivatives:
        """Sums carry a first column for the constant, so that each serves the totals and the means together."""
        x = self.columns[:, 1:]
        place = self.place
        scores = x @ slopes
        scores -= scores.max()
        risk = np.c_[self.weights * np.exp(scores)]
        competed = _before(self._by_time(self.lingering * risk * self.columns))
        sums = _from_here(self._by_time(risk * self.columns)) + self.uncensored * competed
        totals = np.maximum(sums[:, :1], 1e-300)
        means = sums / totals
        hazards = self.events / totals * means
        later = _from_here(self.uncensored * hazards)
        exposure = risk * (hazards.cumsum(0)[place] + self.lingering * (later - self.uncensored * hazards)[place])

        event_weights = self.weights * self.outcome.event
        residuals = event_weights[:, None] * (x - means[place, 1:]) - exposure[:, :1] * x + exposure[:, 1:]
        pull = (competed[:, 1:] * later[:, :1] - competed[:, :1] * later[:, 1:]) / self.followed  # of a censoring
        of_censoring = self.outcome.censored[:, None] * pull[place] - (pull * self.censoring).cumsum(0)[place]
        return _Derivatives(
            float(event_weights @ (scores - np.log(totals[place, 0]))),
            (exposure[:, :1] * x).T @ x - (self.events * means[:, 1:]).T @ means[:, 1:],
            residuals + self.weights[:, None] * of_censoring,
        )

    def _by_time(self, table: np.ndarray) -> np.ndarray:
        return np.column_stack([np.bincount(self.place, column) for column in table.T])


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

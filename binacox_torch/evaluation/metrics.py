"""How well scores and survival curves match outcomes."""

import numpy as np

from ..data.outcome import Outcome
from ..kernels.concordance import concordance


def harrell_c(risk: np.ndarray, test: Outcome) -> float:
    """Never flipped: under 0.5 means that the scores point the wrong way."""
    return concordance(risk, test.time, test.event, weights=test.weights, strata=test.strata, entry=test.entry)


def uno_c(risk: np.ndarray, test: Outcome, horizon: float) -> float:
    """C over the events before ``horizon``, weighted against censoring."""
    counted = test.event & (test.time < horizon)
    event = counted * _inverse_uncensored(test, test.time) ** 2
    event = np.where(test.event & ~counted, np.finfo(float).tiny, event)  # later events remain events, of no weight
    return concordance(risk, test.time, event, weights=test.weights, strata=test.strata)


def integrated_brier(survival: np.ndarray, times: np.ndarray, test: Outcome) -> float:
    """The mean over ``(k,)`` times of the censoring-weighted squared error of ``(n, k)`` survival chances."""
    died = (test.event * _inverse_uncensored(test, test.time))[:, None] * survival**2
    lived = _inverse_uncensored(test, times) * (1 - survival) ** 2
    errors = np.average(np.where(test.time[:, None] <= times, died, lived), axis=0, weights=test.weights)
    return float(np.trapezoid(errors, times) / (times[-1] - times[0]))


def _inverse_uncensored(rows: Outcome, times: np.ndarray) -> np.ndarray:
    """One over the Kaplan-Meier chance of not being censored by each time; among ties, events come first."""
    moments, index = np.unique(rows.time, return_inverse=True)
    weights = np.ones(len(index)) if rows.weights is None else rows.weights
    leaving = np.bincount(index, weights)
    censored = np.bincount(index, weights * ~rows.event)
    exposed = leaving[::-1].cumsum()[::-1] - leaving + censored
    chance = np.r_[1, np.cumprod(1 - np.divide(censored, exposed, out=np.zeros(len(moments)), where=censored > 0))]
    chance = chance[np.searchsorted(moments, times, side="right")]
    return np.divide(1, chance, out=np.zeros(len(times)), where=chance > 1e-12)

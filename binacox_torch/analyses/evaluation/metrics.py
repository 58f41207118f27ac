"""How well scores and predicted chances match outcomes."""

from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from ...choices import Ties
from ...core.kernels.pairs import Spans, concordance, lay_out, pair_sums, stride_of
from ...data.outcome import Outcome
from ...method.inference.intervals import Z, standard_error, widening
from ...method.inference.regression import cox_regression

_LOOSEST_SLOPE = 10  # the error of a slope per standard deviation, past which the rows set it no bound


class Estimate(NamedTuple):
    value: float = np.nan
    low: float = np.nan
    high: float = np.nan


def harrell_c(risk: np.ndarray, test: Outcome) -> float:
    """Never flipped: under 0.5 means that the scores point the wrong way. A competing event censors."""
    return concordance(risk, test.time, test.event, weights=test.weights, strata=test.strata, entry=test.entry)


def harrell_interval(risk: np.ndarray, test: Outcome) -> Estimate:
    position, at_risk = _lay_out(test)
    return _concordance(pair_sums(risk, position, test.event * test.case_weights, at_risk), test)


def harrell_gain(risk: np.ndarray, other: np.ndarray, test: Outcome) -> Estimate:
    """The C of one score less that of another. Its interval allows for their sharing the rows."""
    position, at_risk = _lay_out(test)
    cases = test.event * test.case_weights
    agreeing, pairs = pair_sums(risk, position, cases, at_risk)
    if not pairs.sum() > 0:
        return Estimate()
    gained = agreeing - pair_sums(other, position, cases, at_risk)[0]
    gain = float(gained.sum() / pairs.sum())
    margin = Z * float(standard_error((gained - gain * pairs) / (pairs.sum() / 2), test))
    return Estimate(gain, gain - margin, gain + margin)


def auc_interval(risk: np.ndarray, test: Outcome, time: float) -> Estimate:
    """The chance that a row with the event by ``time`` outscores one of its stratum without it.

    Rows are weighted against censoring. One that had a competing event by then is without the event.
    """
    if np.isnan(risk).any() or not (test.time > time).any():
        return Estimate()
    has_ended = test.time <= time
    seen = ~test.censored * _inverse_uncensored(test, test.time, just_before=True)
    weights = np.where(has_ended, seen, _inverse_uncensored(test, np.array([time]), just_before=False))
    weights *= test.case_weights
    is_case = has_ended & test.event
    stratum = np.zeros(len(risk), int) if test.strata is None else np.unique(test.strata, return_inverse=True)[1]
    controls = Spans(stratum - 1, stratum + 1, weights * ~is_case)
    return _concordance(pair_sums(risk, stratum, weights * is_case, controls), test)


def uno_interval(risk: np.ndarray, test: Outcome, horizon: float) -> Estimate:
    """C over the events before ``horizon``, weighted against censoring.

    A row with a competing event never has the event, so it is also compared with all later ones (Wolbers and others).
    """
    if np.isnan(risk).any():
        return Estimate()
    position, at_risk = _lay_out(test)
    inverse = _inverse_uncensored(test, test.time, just_before=True)
    cases = (test.event & (test.time < horizon)) * test.case_weights * inverse
    sums = pair_sums(risk, position, cases * inverse, at_risk)
    if test.competing is not None:
        stratum_end = (position // stride_of(test.time) + 1) * stride_of(test.time)
        sums += pair_sums(
            risk, position, cases, Spans(position, stratum_end, test.competing * at_risk.weight * inverse)
        )
    return _concordance(sums, test)


def integrated_brier(incidence: np.ndarray, times: np.ndarray, test: Outcome) -> float:
    """The mean over ``(k,)`` times of the censoring-weighted squared error of ``(n, k)`` chances of the event."""
    seen = ~test.censored * _inverse_uncensored(test, test.time, just_before=True)
    ended = seen[:, None] * (test.event[:, None] - incidence) ** 2
    lived = _inverse_uncensored(test, times, just_before=False) * incidence**2
    errors = np.average(np.where(test.time[:, None] <= times, ended, lived), axis=0, weights=test.weights)
    return float(np.trapezoid(errors, times) / (times[-1] - times[0]))


def calibration_slope(log_risk: np.ndarray, test: Outcome, ties: Ties) -> Estimate:
    """The Cox coefficient of the log-risk. Under 1, the predictions are too extreme."""
    spread = log_risk.std()
    if not spread > 1e-9 or not test.event.any():
        return Estimate()
    fit = cox_regression(((log_risk - log_risk.mean()) / spread)[:, None], test, ties)
    if fit.likelihood_errors[0] > _LOOSEST_SLOPE:
        return Estimate()
    slope = fit.slopes[0] / spread
    margin = Z * widening(test) * np.sqrt(fit.covariance[0, 0]) / spread
    return Estimate(slope, slope - margin, slope + margin)


def _concordance(sums: np.ndarray, test: Outcome) -> Estimate:
    agreeing, pairs = sums
    total = pairs.sum() / 2  # a pair has two rows
    if not total > 1e-9 * test.case_weights.max() ** 2:
        return Estimate()
    value = float(agreeing.sum() / pairs.sum())
    if not 1e-9 < value < 1 - 1e-9:
        return Estimate(round(value, 9))
    margin = Z * standard_error((agreeing - value * pairs) / total, test) / (value * (1 - value))
    return Estimate(value, float(expit(logit(value) - margin)), float(expit(logit(value) + margin)))


def _lay_out(rows: Outcome) -> tuple[np.ndarray, Spans]:
    return lay_out(rows.time, rows.event, rows.case_weights, rows.strata, rows.entry)


def _inverse_uncensored(rows: Outcome, times: np.ndarray, *, just_before: bool) -> np.ndarray:
    """One over the Kaplan-Meier chance of not being censored by each time.

    Among ties, events come first. So an event is seen if its row was not censored ``just_before`` its time.
    """
    moments, index = np.unique(rows.time, return_inverse=True)
    leaving = np.bincount(index, rows.case_weights)
    censored = np.bincount(index, rows.case_weights * rows.censored)
    exposed = leaving[::-1].cumsum()[::-1] - leaving + censored
    chance = np.r_[1, np.cumprod(1 - np.divide(censored, exposed, out=np.zeros(len(moments)), where=censored > 0))]
    chance = chance[np.searchsorted(moments, times, side="left" if just_before else "right")]
    return np.divide(1, chance, out=np.zeros(len(times)), where=chance > 1e-12)

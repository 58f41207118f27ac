"""From each cohort's own log hazard ratios to the pooled ones, and a verdict on each cut-point."""

import numpy as np
import pandas as pd

from ...method.inference.intervals import Z
from ...model.cohorts import POOLED, PREDICTION
from ...model.findings import CONDITIONAL, CORRECTED, HELD_OUT
from ..evaluation.agreement import LEVEL, log_and_error
from .pooling import common, pooled

HOLDS, VARIES, RESTS, NOT_SHOWN = "holds", "varies", "rests on one", "not shown"


def across_cohorts(
    cuts: pd.DataFrame, logs: np.ndarray, variances: np.ndarray, names: list[str], signs: np.ndarray
) -> pd.DataFrame:
    """The columns to add to a table of ``m`` cuts, from their ``(m, k)`` estimates in the cohorts of these names.

    ``signs`` are those of the log ratios that were claimed.
    If the table has corrected ratios, the pooled ratio and its limits move as far as the plain ones did.
    """
    _, errors = log_and_error(cuts[CONDITIONAL if CONDITIONAL[1] in cuts else HELD_OUT])
    moves = np.zeros((len(cuts), 3))
    if CORRECTED[0] in cuts:
        moves = np.log(cuts[CORRECTED].to_numpy(float) / cuts[CONDITIONAL].to_numpy(float))
    result = pooled(logs, variances, errors)  # tiny cohorts borrow their other coefficients, and so look too precise
    table = pd.DataFrame(np.exp(_moved(result.interval, moves)), cuts.index, POOLED)
    table["heterogeneity_p"] = result.heterogeneity_p
    table["i2"] = result.i2
    table[PREDICTION] = np.exp(_moved(np.c_[result.interval[:, 0], result.prediction], moves)[:, 1:])
    shortfall = np.where(signs > 0, -moves[:, 1], moves[:, 2]).clip(0)
    verdicts, pillars = _verdicts(signs[:, None] * logs, variances, errors, shortfall)
    in_the_mean = np.where(signs > 0, table[POOLED[1]] > 1, table[POOLED[2]] < 1)
    in_each = ~(signs[:, None] * logs <= Z * np.sqrt(variances)).any(1)  # two or three may show it, and pool too widely
    table["across_cohorts"] = np.where((verdicts == HOLDS) & ~in_the_mean & ~in_each, NOT_SHOWN, verdicts)
    table["rests_on"] = np.where(verdicts == RESTS, np.array(names)[pillars], "")
    return table


def _moved(intervals: np.ndarray, moves: np.ndarray) -> np.ndarray:
    """A limit stays on its side of the estimate."""
    estimate, low, high = (intervals + moves).T
    return np.c_[estimate, np.minimum(low, estimate), np.maximum(high, estimate)]


@np.errstate(invalid="ignore", divide="ignore")
def _verdicts(
    logs: np.ndarray, variances: np.ndarray, errors: np.ndarray, shortfall: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """With the number of the cohort whose loss would weaken each cut most. ``logs`` are signed so that over 0 agrees.

    ``errors`` are those of the common ratios, and ``shortfall`` is how far the correction for the search moved their
    limits towards no effect.
    """
    weights = np.where(np.isfinite(logs), 1 / variances, 0)
    pulls = weights * np.nan_to_num(logs)
    z_without = (pulls.sum(1, keepdims=True) - pulls) / np.sqrt(weights.sum(1, keepdims=True) - weights)
    pillars = np.where(weights > 0, np.nan_to_num(z_without, nan=-np.inf), np.inf).argmin(1)
    whole = common(logs, variances)
    rest = common(np.where(np.arange(logs.shape[1]) == pillars[:, None], np.nan, logs), variances)
    margin = Z * np.fmax(errors / whole.error, 1)
    is_shown = whole.mean - margin * whole.error > shortfall
    varies = whole.p < LEVEL
    own = np.arange(len(logs)), pillars
    carries_it = (2 * pulls[own] > pulls.sum(1)) & (logs[own] > Z * np.sqrt(variances[own]))
    others_say_nothing = ~(rest.mean - margin * rest.error > shortfall) & ~(rest.p < LEVEL)
    rests = (carries_it & others_say_nothing) | (is_shown & np.isnan(whole.p))
    return np.select([rests, varies, is_shown], [RESTS, VARIES, HOLDS], NOT_SHOWN), pillars

"""Whether new rows bear a finding out, and how far they are like the training rows."""

import numpy as np
import pandas as pd
from scipy.special import ndtr

from ...method.inference.intervals import Z
from ...model.distributions import STEPS, Distributions

CONFIRMED, COMPATIBLE, CONTRADICTED, UNTESTED = "confirmed", "compatible", "contradicted", "untested"
LEVEL = 0.05  # that of the 95% intervals
_LARGE_GAP = 0.1  # of the training rows; a smaller part seldom holds a cut-point's whole group


def log_and_error(intervals: pd.DataFrame) -> np.ndarray:
    """``(2, m)`` logs and their standard errors, from three columns: a ratio and its 95% limits."""
    ratio, low, high = np.log(intervals.to_numpy(float)).T
    return np.array([ratio, (high - low) / (2 * Z)])


def agreement(claimed: np.ndarray, seen: np.ndarray, signs: np.ndarray, is_confirmed: np.ndarray) -> pd.DataFrame:
    """From ``(2, m)`` estimates and errors in the training rows and in the new ones, and the findings' ``(m,)`` signs.

    New rows that do not confirm a finding contradict it only if they show less than was claimed, or the reverse.
    """
    z = (seen[0] - claimed[0]) / np.hypot(seen[1], claimed[1])
    is_less = (signs * z < -Z) | (signs * seen[0] < -Z * seen[1])
    verdicts = np.select([is_confirmed, np.isnan(seen[0]), is_less], [CONFIRMED, UNTESTED, CONTRADICTED], COMPATIBLE)
    return pd.DataFrame({"verdict": verdicts.astype(object), "difference_p": 2 * ndtr(-abs(z))})


def case_mix(trained: Distributions, values: np.ndarray, names: list[str]) -> pd.DataFrame:
    """The large parts of the training rows that lie wholly beyond the new rows' ``(n, c)`` values."""
    rows = []
    for name, quantiles, own, is_rough in zip(names, trained.quantiles, values.T, trained.is_rough, strict=True):
        known = own[~np.isnan(own)]
        if is_rough or not len(known):
            continue
        for side, limit, beyond in ("under", known.min(), np.less), ("over", known.max(), np.greater):
            share = (beyond(quantiles, limit).sum() - 1) / STEPS
            if share >= _LARGE_GAP and (1 - share) ** len(known) < LEVEL / len(names):
                rows.append((name, side, float(limit), share))
    return pd.DataFrame(rows, columns=["feature", "side", "value", "training_share"])

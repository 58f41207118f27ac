"""Decision curves for censored outcomes, after Vickers and others (2008)."""

import numpy as np
import pandas as pd

from ...data.outcome import Outcome
from ...model.outcome import subset
from .curves import Incidence

ALL, NONE = "treat all", "treat none"
_THRESHOLDS = np.arange(1, 100) / 100


def decision_curves(chances: dict[str, np.ndarray], outcome: Outcome, time: float) -> pd.DataFrame:
    """Of treating the rows whose ``(n,)`` predicted chance of the event by ``time`` is a threshold or more.

    The net benefit is NaN where none of those rows is followed so long.
    """
    weights = outcome.case_weights
    observed: dict[bytes, float] = {}  # by the rows treated, which many thresholds share
    rows = []
    for name, own in (chances | {ALL: np.ones(len(weights)), NONE: np.zeros(len(weights))}).items():
        for threshold in _THRESHOLDS if np.isfinite(own).all() else []:
            treated = (own >= threshold) & (weights > 0)
            key = np.packbits(treated).tobytes()
            if key not in observed:
                observed[key] = Incidence(subset(outcome, treated)).known_at(time) if treated.any() else 0.0
            share = weights[treated].sum() / weights.sum()
            benefit = share * (observed[key] - (1 - observed[key]) * threshold / (1 - threshold))
            rows.append((name, time, threshold, share, benefit))
    return pd.DataFrame(rows, columns=["model", "time", "threshold", "treated", "net_benefit"])

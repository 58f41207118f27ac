"""How well the models predict in each cohort, pooled."""

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from ...method.inference.intervals import Z
from .pooling import pooled

# By measure: the stem of its limits' columns, the scale on which it is pooled, and the way back
_MEASURES = {"harrell_c": ("harrell", logit, expit), "calibration_slope": ("slope", np.positive, np.positive)}


def pooled_metrics(by_cohort: pd.DataFrame) -> pd.DataFrame:
    """A row for each model and measure, from a table of metrics with a row for each model and cohort."""
    rows = []
    for model, own in by_cohort.groupby("model", sort=False):
        for measure, (stem, scaled, unscaled) in _MEASURES.items():
            value, low, high = scaled(own[[measure, f"{stem}_low", f"{stem}_high"]].to_numpy(float).T)
            variances = ((high - low) / (2 * Z)) ** 2
            (interval,), (prediction,), (p,), (i2,) = pooled(value[None], variances[None])
            rows.append((model, measure, int((variances > 0).sum()), *unscaled(interval), p, i2, *unscaled(prediction)))
    columns = ["cohorts", "pooled", "low", "high", "heterogeneity_p", "i2", "prediction_low", "prediction_high"]
    return pd.DataFrame(rows, columns=["model", "measure", *columns])

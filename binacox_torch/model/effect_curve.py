"""A column's hazard ratio along its values, as a restricted cubic spline."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import ndtri

_FARTHEST = 1e6  # spans of the knots, past which a value counts as no further out, so that its square stays finite


@dataclass(frozen=True, eq=False)
class EffectCurve:
    knots: np.ndarray
    slopes: np.ndarray  # of ``spline_basis``
    covariance: np.ndarray
    percentiles: np.ndarray  # (99,) of the rows that it was fitted on

    @property
    def median(self) -> float:
        return float(self.percentiles[49])

    def table(self, values: ArrayLike | None = None, reference: float | None = None) -> pd.DataFrame:
        """Ratios with pointwise 95% limits. By default, of each distinct percentile against the median."""
        values = np.unique(self.percentiles) if values is None else np.atleast_1d(np.asarray(values, float))
        reference = self.median if reference is None else float(reference)
        contrasts = spline_basis(values, self.knots) - spline_basis(np.array([reference]), self.knots)
        errors = np.sqrt((contrasts * (self.covariance @ contrasts)).sum(0).clip(0))
        with np.errstate(over="ignore"):
            ratio, low, high = np.exp(self.slopes @ contrasts + np.outer(ndtri([0.5, 0.025, 0.975]), errors))
        return pd.DataFrame({"value": values, "hazard_ratio": ratio, "low": low, "high": high, "reference": reference})


def spline_basis(values: np.ndarray, knots: np.ndarray) -> np.ndarray:
    """``(len(knots) - 1, n)``: a line, and cubics that are straight beyond the outer knots."""
    line, places = ((own - knots[0]) / (knots[-1] - knots[0]) for own in (values, knots[:-1, None]))
    line = line.clip(-_FARTHEST, _FARTHEST)
    past = (np.minimum(line, 1) - places).clip(0)
    cubics = past * past * past / (1 - places) + 3 * (1 - places) * (line - 1).clip(0)
    return np.vstack([line, cubics[:-1] - cubics[-1]])

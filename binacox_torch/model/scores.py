"""One model's log-risks of some rows, and the chances that follow from them."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from ..choices import ModelName
from .baseline import Baseline
from .competing import cumulative_incidence


@dataclass(frozen=True, eq=False)
class Scores:
    model: ModelName
    log_risk: np.ndarray  # (n,)
    baseline: Baseline
    competing: Self | None = None  # the same, of the competing event

    def incidence(self, times: np.ndarray, strata: ArrayLike | None) -> np.ndarray:
        """``(n, k)`` chances of having had the event by ``(k,)`` times."""
        other = self.competing
        if other is None:
            return 1 - self.baseline.survival(self.log_risk, times, strata)
        risk = self.baseline.factors(self.log_risk)
        other_risk = other.baseline.factors(other.log_risk)
        chances = np.empty((len(risk), len(times)))
        for name, rows in self.baseline.rows_by_stratum(strata, len(risk)).items():
            curve = self.baseline.curves[name]
            other_curve = other.baseline.curves[name]
            chances[rows] = cumulative_incidence(curve, risk[rows], other_curve, other_risk[rows], times)
        return chances

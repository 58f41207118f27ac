"""One model's log-risks of some rows, and the chances that follow from them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from ..data.outcome import rows_by_label
from .baseline import Baseline
from .competing import cumulative_incidence


@dataclass(frozen=True, eq=False)
class Period:
    """The hazard in one period of follow-up. Its baseline is flat outside it."""

    slopes: np.ndarray  # on the risk score, and then on the points model's terms
    baseline: Baseline


@dataclass(frozen=True, eq=False)
class Scores:
    model: str
    log_risk: np.ndarray  # (n,)
    baseline: Baseline
    competing: Self | None = None  # the same, of the competing event
    cohort: np.ndarray | None = None  # (n,) names. A row of a training cohort gets that cohort's baseline
    periods: tuple[Self, ...] = ()  # the same in each period of follow-up, if the ratios may change

    @property
    def end(self) -> float:
        """The last time at which all the rows have a chance."""
        return min([self.baseline.end, *(self.baseline.cohorts[name].end for name in self._rows_by_cohort())])

    def survival(self, times: np.ndarray, strata: ArrayLike | None) -> np.ndarray:
        """``(n, k)`` chances of surviving past ``(k,)`` times, if no event competes."""
        if self.periods:
            return np.prod([own.survival(times, strata) for own in self.periods], axis=0)
        return self._by_cohort(_survival, times, strata)

    def incidence(self, times: np.ndarray, strata: ArrayLike | None) -> np.ndarray:
        """``(n, k)`` chances of having had the event by ``(k,)`` times."""
        return 1 - self.survival(times, strata) if self.periods else self._by_cohort(_incidence, times, strata)

    def _by_cohort(self, chances_of: Callable[..., np.ndarray], times: np.ndarray, strata: Any) -> np.ndarray:
        chances = chances_of(self, times, strata)
        for name, rows in self._rows_by_cohort().items():
            own = np.asarray(strata)[rows] if self.baseline.stratified else rows
            if self.baseline.cohorts[name].covers(own):
                chances[rows] = chances_of(self.of_cohort(name, rows), times, own)
        return chances

    def _rows_by_cohort(self) -> dict[str, np.ndarray]:
        rows = {} if self.cohort is None else rows_by_label(self.cohort)
        return {name: own for name, own in rows.items() if name in self.baseline.cohorts}

    def of_cohort(self, name: str, rows: np.ndarray) -> Self:
        """Some rows, which are all of one cohort."""
        baseline = self.baseline.cohorts.get(name, self.baseline)
        competing = self.competing and self.competing.of_cohort(name, rows)
        periods = tuple(own.of_cohort(name, rows) for own in self.periods)
        return type(self)(self.model, self.log_risk[rows], baseline, competing, None, periods)


def _survival(scores: Scores, times: np.ndarray, strata: ArrayLike | None) -> np.ndarray:
    return scores.baseline.survival(scores.log_risk, times, strata)


def _incidence(scores: Scores, times: np.ndarray, strata: ArrayLike | None) -> np.ndarray:
    other = scores.competing
    if other is None:
        return 1 - _survival(scores, times, strata)
    risk = scores.baseline.factors(scores.log_risk)
    other_risk = other.baseline.factors(other.log_risk)
    chances = np.empty((len(risk), len(times)))
    for name, rows in scores.baseline.rows_by_stratum(strata, len(risk)).items():
        curve = scores.baseline.curves[name]
        other_curve = other.baseline.curves[name]
        chances[rows] = cumulative_incidence(curve, risk[rows], other_curve, other_risk[rows], times)
    return chances

"""The baseline hazard that matches the rule for ties, and survival curves from it."""

from dataclasses import dataclass, field
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from ..choices import Ties
from ..core.kernels.likelihood import to_terms
from ..data.cells import label
from ..data.outcome import Outcome
from ..data.wording import listed
from ..errors import InputError
from .outcome import risk_sets_of, subset


@dataclass(frozen=True, eq=False)
class Curve:
    """One stratum's baseline."""

    times: np.ndarray  # of its events
    hazard: np.ndarray  # cumulative, at each
    end: float  # its last follow-up

    def at(self, times: np.ndarray) -> np.ndarray:
        """The cumulative hazard; NaN past the last follow-up, where the data say nothing."""
        hazard = np.r_[0, self.hazard][np.searchsorted(self.times, times, side="right")]
        return np.where(times > self.end, np.nan, hazard)


@dataclass(frozen=True, eq=False)
class Baseline:
    centre: float  # the log-risk that the curves belong to
    curves: dict[str, Curve]  # by stratum
    stratified: bool
    cohorts: dict[str, "Baseline"] = field(default_factory=dict)  # the curves above are of them all, for a new cohort

    @classmethod
    def fit(cls, log_risk: np.ndarray, outcome: Outcome, ties: Ties) -> Self:
        cohorts: dict[str, Baseline] = {
            name: cls.fit(log_risk[rows], subset(outcome.pooled, rows), ties)
            for name, rows in outcome.rows_by_cohort().items()
            if (outcome.event[rows] * outcome.case_weights[rows]).any()
        }
        outcome = outcome.pooled
        sets = risk_sets_of(outcome, ties).map.arrays
        centre = float(log_risk.max() + log_risk.min()) / 2
        rises = sets.term_weight * sets.weight.sum() / to_terms(sets, sets.weight * np.exp(log_risk - centre))
        strata = _names(outcome.strata, len(log_risk))
        curves = {}
        for name in np.unique(strata).tolist():
            own = strata[sets.term_row] == name
            times, index = np.unique(outcome.time[sets.term_row[own]], return_inverse=True)
            hazard = np.bincount(index, rises[own], len(times)).cumsum()
            curves[name] = Curve(times, hazard, float(outcome.time[strata == name].max()))
        return cls(centre, curves, outcome.strata is not None, cohorts)

    @property
    def event_times(self) -> np.ndarray:
        return np.unique(np.concatenate([curve.times for curve in self.curves.values()]))

    @property
    def quartiles(self) -> np.ndarray:
        """Of the event times: where chances are given when no times are asked for."""
        return np.unique(np.quantile(self.event_times, [0.25, 0.5, 0.75], method="lower"))

    @property
    def end(self) -> float:
        """The last time at which every stratum has a curve."""
        return min(curve.end for curve in self.curves.values())

    def factors(self, log_risk: np.ndarray) -> np.ndarray:
        """On the curves' hazards. They stay finite, however far out a new row's covariate lies."""
        return np.exp(np.minimum(log_risk - self.centre, 300))

    def survival(self, log_risk: np.ndarray, times: np.ndarray, strata: ArrayLike | None) -> np.ndarray:
        """``(n, k)`` chances of ``(n,)`` rows to survive past ``(k,)`` times."""
        chances = np.empty((len(log_risk), len(times)))
        for name, rows in self.rows_by_stratum(strata, len(log_risk)).items():
            chances[rows] = np.exp(-np.outer(self.factors(log_risk[rows]), self.curves[name].at(times)))
        return chances

    def covers(self, strata: np.ndarray) -> bool:
        return not self.stratified or set(_names(strata, len(strata))) <= set(self.curves)

    def rows_by_stratum(self, strata: ArrayLike | None, n: int) -> dict[str, np.ndarray]:
        """A mask of the rows that each curve belongs to."""
        if self.stratified and np.shape(strata) != (n,):  # type: ignore[arg-type]
            raise InputError(
                "The model is stratified, so pass each row's stratum: strata= in Python, or data.strata= on the "
                "command line."
            )
        names = _names(strata if self.stratified else None, n)
        masks = {name: names == name for name in np.unique(names).tolist()}
        if new := [name for name in masks if name not in self.curves]:
            raise InputError(f"The stratum {new[0]!r} was not in the training data, which had {listed(self.curves)}.")
        return masks


def _names(strata: ArrayLike | None, n: int) -> np.ndarray:
    if strata is None:
        return np.full(n, "")
    distinct, index = np.unique(np.asarray(strata), return_inverse=True)
    return np.array([label(value) for value in distinct])[index]

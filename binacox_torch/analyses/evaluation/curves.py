"""Observed curves: Aalen and Johansen's cumulative incidence, which is one minus Kaplan-Meier if nothing competes."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...data.outcome import Outcome
from ...method.inference.intervals import Z, standard_error
from .metrics import Estimate

_FEWEST_EXACT = 50  # times of a band whose errors are computed, each by a pass over the rows
_CELLS = 2**21  # of the influences held at once


@dataclass(frozen=True, eq=False)
class Band:
    """``(k,)`` chances of having had the event by each time, with pointwise 95% limits."""

    times: np.ndarray
    value: np.ndarray
    low: np.ndarray
    high: np.ndarray


class Linearised(NamedTuple):
    value: np.ndarray  # (k,)
    influence: np.ndarray  # (n, k): a row's weight times the derivative in it


class Incidence:
    """The curve of some rows, under their weights and delayed entry. Strata are pooled."""

    def __init__(self, rows: Outcome) -> None:
        self.rows = rows
        weights = rows.case_weights
        self.times = np.unique(rows.time[~rows.censored & (weights > 0)])
        self.end = float(rows.time.max(initial=-1))
        self._last = self._passed(rows.time)
        self._first = np.zeros_like(self._last) if rows.entry is None else self._passed(rows.entry)
        # Place k of these arrays is the k-th of the times, and place 0 the start.
        size = len(self.times) + 1
        staying = np.bincount(self._last, weights, size) - np.bincount(self._first, weights, size)
        self._at_risk = np.r_[np.inf, staying[::-1].cumsum()[::-1][1:]]
        self._hazard = np.bincount(self._last, weights * rows.event, size) / self._at_risk
        self._any_hazard = np.minimum(np.bincount(self._last, weights * ~rows.censored, size) / self._at_risk, 1)
        self._free_before = np.r_[1, np.cumprod(1 - self._any_hazard)[:-1]]
        self._steps = np.minimum(np.cumsum(self._free_before * self._hazard), 1)

    def value_at(self, times: np.ndarray) -> np.ndarray:
        return self._steps[self._passed(times)]

    def known_at(self, time: float) -> float:
        """One value of ``at``, without its limits."""
        return float(self._if_known(np.array(time), self.value_at(np.array(time))))

    def at_risk(self, times: np.ndarray) -> np.ndarray:
        """Counts of rows, without weights. A patient's (start, stop] rows count once."""
        rows = self.rows
        followed = rows.time[:, None] >= times
        if rows.entry is not None:
            followed &= (rows.entry[:, None] < times) | (rows.entry[:, None] == 0)
        return followed.sum(0)

    def at(self, times: np.ndarray) -> Band:
        """NaN past the last follow-up, unless no row was left free of an event."""
        return self._band(times, self._if_known(times, self.value_at(times)), self.errors(times))

    def risks(self, times: np.ndarray) -> Linearised:
        """The values of ``at``."""
        return Linearised(self._if_known(times, self.value_at(times)), self._influence(self._passed(times)))

    def restricted_means(self, times: np.ndarray) -> Linearised:
        """Each time less the area under the curve up to it, which is the time that the event takes away.

        If nothing competes, that is the restricted mean survival.
        """
        means = np.empty(len(times))
        influence = np.empty((len(self._last), len(times)))
        for k, time in enumerate(times):
            left = np.maximum(time - np.r_[0, self.times], 0)
            area = (self._steps * -np.diff(left, append=0))[::-1].cumsum()[::-1]  # from each place on
            means[k] = time - area[0]
            end = np.array([len(self.times)])
            own = self._residuals(self.rows.event, self._hazard, self._now * left, end)
            own += self._residuals(
                ~self.rows.censored, self._any_hazard, self._later * (self._steps * left - area), end
            )
            influence[:, k] = -self.rows.case_weights * own[:, 0]
        return Linearised(self._if_known(times, means), influence)

    @cached_property
    def band(self) -> Band:
        """At each event. In a large cohort, the errors are interpolated between some of them."""
        times = self.times[self._hazard[1:] > 0]
        if len(times) == 0:
            return Band(times, times, times, times)
        count = min(len(times), max(_FEWEST_EXACT, _CELLS // len(self._last)))
        exact = np.linspace(0, len(times) - 1, count).round().astype(int)
        return self._band(
            times, self.value_at(times), np.interp(np.arange(len(times)), exact, self.errors(times[exact]))
        )

    def errors(self, times: np.ndarray) -> np.ndarray:
        """Standard errors that allow for weights and clusters. With neither, nor late entry, they are Greenwood's."""
        places = self._passed(times)
        parts = np.array_split(places, 1 + len(places) * len(self._last) // _CELLS)
        return np.concatenate([standard_error(self._influence(part), self.rows) for part in parts])

    @property
    def median(self) -> float:
        """When the curve reaches a half, or NaN if it does not. If it rests there, the middle of that stretch."""
        reached = _first(self.times, self._steps[1:] > 0.5 - 1e-9)
        passed = _first(self.times, self._steps[1:] > 0.5 + 1e-9)
        return reached if np.isnan(passed) else (reached + passed) / 2

    def median_interval(self) -> Estimate:
        band = self.band
        return Estimate(self.median, _first(band.times, band.high >= 0.5), _first(band.times, band.low >= 0.5))

    def _band(self, times: np.ndarray, value: np.ndarray, errors: np.ndarray) -> Band:
        """The limits are on the log-log scale of the curve that is drawn, and are NaN where it is at 0 or 1."""
        inside = (value > 1e-12) & (value < 1 - 1e-12)
        is_survival = self.rows.competing is None
        drawn = np.where(inside, 1 - value if is_survival else value, 0.5)
        stretch = np.exp(np.minimum(Z * errors / (drawn * -np.log(drawn)), 50))
        under, over = (np.where(inside, drawn**power, np.nan) for power in (stretch, 1 / stretch))
        return Band(times, value, 1 - over, 1 - under) if is_survival else Band(times, value, under, over)

    def _passed(self, times: np.ndarray) -> np.ndarray:
        return np.searchsorted(self.times, times, side="right")

    def _influence(self, places: np.ndarray) -> np.ndarray:
        """``(n, k)``: a row's weight times the derivative in it of the curve at each place.

        A hazard adds to the curve at once, and any hazard scales all that the curve gains later.
        """
        rows = self.rows
        influence = self._residuals(rows.event, self._hazard, self._now, places)
        influence += self._residuals(~rows.censored, self._any_hazard, self._later * self._steps, places)
        influence -= self._residuals(~rows.censored, self._any_hazard, self._later, places) * self._steps[places]
        return rows.case_weights[:, None] * influence

    @property
    def _now(self) -> np.ndarray:
        return self._free_before / self._at_risk

    @cached_property
    def _later(self) -> np.ndarray:
        left = 1 - self._any_hazard
        return np.divide(1, left * self._at_risk, out=np.zeros(len(left)), where=left > 1e-12)

    def _residuals(self, ends: np.ndarray, hazard: np.ndarray, factor: np.ndarray, places: np.ndarray) -> np.ndarray:
        """``(n, k)`` sums up to each place of a factor times the row's own ending, less the hazard while at risk."""
        expected = np.cumsum(factor * hazard)
        whole = ends * factor[self._last] - expected[self._last]
        since_start = np.where(self._last[:, None] <= places, whole[:, None], -expected[places])
        return (since_start + expected[self._first, None]) * (self._first[:, None] < places)

    def _if_known(self, times: np.ndarray, values: np.ndarray) -> np.ndarray:
        is_settled = self._any_hazard[-1] > 1 - 1e-12 and self.times[-1] == self.end
        return np.where((times > self.end) & (not is_settled), np.nan, values)


def median_follow_up(rows: Outcome) -> float:
    """By reverse Kaplan-Meier: censoring is the event, and any event censors."""
    return Incidence(replace(rows, event=rows.censored & ~rows.continued, competing=None)).median


def _first(times: np.ndarray, holds: np.ndarray) -> float:
    return float(times[holds.argmax()]) if holds.any() else np.nan

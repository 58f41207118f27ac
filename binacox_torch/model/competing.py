"""The hazard of a competing event, which turns cause-specific hazards into cumulative incidences."""

from dataclasses import dataclass

import numpy as np

from .baseline import Baseline, Curve
from .step_model import StepModel

_CELLS = 2**21  # rows times event times, at once


@dataclass(frozen=True, eq=False)
class CompetingCause:
    """The small models imitate its risk score on their own terms, so that they need no other column."""

    risk: StepModel | None  # None if it has too few events for a risk score
    sizes: dict[str, list[float]]  # by small model
    baselines: dict[str, Baseline]  # by model


def cumulative_incidence(
    curve: Curve, risk: np.ndarray, other_curve: Curve, other_risk: np.ndarray, times: np.ndarray
) -> np.ndarray:
    """``(n, k)`` chances of the event by ``(k,)`` times, from ``(n,)`` factors on each cause's baseline hazard.

    Those who leave at a time are shared between the causes as their hazards are, as in R's multi-state ``survfit``.
    """
    kept = curve.times <= times.max(initial=0)
    moments = curve.times[kept]
    jump = np.diff(curve.hazard[kept], prepend=0)
    before = curve.hazard[kept] - jump
    other_hazard = np.r_[0, other_curve.hazard]
    other_before = other_hazard[np.searchsorted(other_curve.times, moments, side="left")]
    other_jump = other_hazard[np.searchsorted(other_curve.times, moments, side="right")] - other_before
    places = np.searchsorted(moments, times, side="right")
    incidence = np.empty((len(risk), len(times)))
    for rows in np.array_split(np.arange(len(risk)), 1 + len(risk) * len(moments) // _CELLS):
        own = risk[rows, None]
        other = other_risk[rows, None]
        both = np.maximum(own * jump + other * other_jump, 1e-300)
        gains = np.exp(-own * before - other * other_before) * -np.expm1(-both) * (own * jump / both)
        incidence[rows] = np.pad(gains.cumsum(1), ((0, 0), (1, 0)))[:, places]
    return np.where(times > curve.end, np.nan, incidence)

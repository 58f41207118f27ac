"""The treatment's effect on each side of a cut, as a ratio and in absolute terms.

The search chose the cut for the *difference* between the sides' log ratios, so that is the one thing that it inflated.
Any other estimate is its regression on the difference plus a rest, which the search never saw. A correction replaces
the difference by its posterior, and leaves the rest alone.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from ...method.inference.intervals import LIMITS, Z, by_cluster, standard_error
from ...method.inference.shrinkage import Prior
from ...model.outcome import subset
from ...model.treatment import SIDES
from ..evaluation.curves import Incidence, Linearised
from .ratios import GroupRatios
from .trial import Trial

RISK = "risk"
RESTRICTED_MEAN = "restricted_mean"
ABSOLUTE = ["feature", "side", "measure", "time", "control", "treated", "benefit", "low", "high"]
COUNTS = ["n_control", "events_control", "n_treated", "events_treated"]
_STEMS = {RISK: "risk_reduction", RESTRICTED_MEAN: "rmst_gain"}  # of the wide table's columns
_DIFFERENCE = np.array([-1.0, 1.0])


class Choice(NamedTuple):
    """How a cut came to be reported."""

    luck: float  # what its chi-square gained by being the best of the marker's cuts
    prior: Prior  # from all markers


class Difference(NamedTuple):
    """Of the log ratios, above less below."""

    observed: float
    error: float
    believed: np.ndarray  # (3,) the estimate and its 95% limits
    influence: np.ndarray  # (n,)

    def corrected(self, value: float, error: float, correlation: float) -> np.ndarray:
        """``(3,)``: an estimate that correlates so with this difference, and its 95% limits."""
        moved = value + correlation * error / self.error * (self.believed - self.observed)
        under, over = np.hypot(np.sort(moved[1:]) - moved[0], Z * error * np.sqrt(max(1 - correlation**2, 0)))
        return moved[0] + np.array([0, -under, over])


@dataclass(frozen=True, eq=False)
class Sides:
    trial: Trial
    groups: np.ndarray  # (n,) 0 below, 1 above, and -1 where the marker is missing
    ratios: GroupRatios
    difference: Difference

    @classmethod
    def of(cls, trial: Trial, groups: np.ndarray, choice: Choice | None) -> Self:
        """Nothing is corrected without a ``choice``, as on rows that did not make it."""
        ratios = GroupRatios(trial, groups)
        observed = float(_DIFFERENCE @ ratios.logs)
        error = float(np.sqrt(_DIFFERENCE @ ratios.covariance @ _DIFFERENCE))
        believed = observed + error * LIMITS
        if choice is not None:
            height = abs(observed) / error
            plain = np.sqrt(max(height**2 - choice.luck, 0))
            (believed,) = choice.prior.corrected(*np.array([[observed], [error], [height], [plain]]))
        return cls(trial, groups, ratios, Difference(observed, error, believed, ratios.influence(_DIFFERENCE)))

    def corrected_ratios(self) -> np.ndarray:
        """``(2, 3)``, by side."""
        ratios = self.ratios
        correlations = ratios.covariance @ _DIFFERENCE / (ratios.errors * self.difference.error)
        return np.exp(list(map(self.difference.corrected, ratios.logs, ratios.errors, correlations)))

    def absolute(self, feature: str, times: np.ndarray) -> list[tuple]:
        """Rows of ``ABSOLUTE``."""
        return [
            (feature, side, *row)
            for k, side in enumerate(SIDES)
            for row in absolute_benefit(self.trial, self.groups == k, times, self.difference)
        ]


def sides_of(values: np.ndarray, cut: float) -> np.ndarray:
    return np.where(np.isnan(values), -1, values > float(cut))  # a plain float compares in the values' own precision


def by_sides(*names: str) -> list[str]:
    return [f"{name}_{side}" for side in SIDES for name in names]


def counts(trial: Trial, rows: np.ndarray) -> list[int]:
    """``COUNTS`` of some rows, without weights."""
    kinds = trial.sample.weights > 0, trial.sample.is_event
    return [int((rows & arm & kind).sum()) for arm in (~trial.treated, trial.treated) for kind in kinds]


def absolute_benefit(trial: Trial, rows: np.ndarray, times: np.ndarray, difference: Difference | None) -> list[tuple]:
    """For each measure and time, each arm's observed value in some rows, and the benefit with its limits.

    A benefit is positive if the treated fare better. It has no limits while an arm has had no event.
    """
    outcome = trial.outcome
    arms = [rows & arm & (outcome.case_weights > 0) for arm in (~trial.treated, trial.treated)]
    curves = [Incidence(subset(outcome, arm)) for arm in arms]
    table = []
    for measure, estimate, sign in ((RISK, Incidence.risks, -1), (RESTRICTED_MEAN, Incidence.restricted_means, 1)):
        control, treated = (estimate(curve, times) for curve in curves)
        influence = np.zeros((len(rows), len(times)))
        influence[arms[0]] = -sign * control.influence
        influence[arms[1]] = sign * treated.influence
        benefits = _limits(trial, Linearised(sign * (treated.value - control.value), influence), difference)
        benefits[~(control.influence.any(0) & treated.influence.any(0)), 1:] = np.nan
        table += [(measure, *row) for row in np.column_stack([times, control.value, treated.value, benefits])]
    return table


def with_absolute(markers: pd.DataFrame, absolute: pd.DataFrame) -> pd.DataFrame:
    """The markers' table, with a column of benefits for each measure, side and time."""
    names = [f"{_STEMS[row.measure]}_{row.side}_{row.time:g}" for row in absolute.itertuples()]
    cells = absolute.assign(column=names)[absolute["side"].isin(SIDES)].drop_duplicates(["feature", "column"])
    wide = cells.pivot(index="feature", columns="column", values="benefit")[cells["column"].unique()]
    return markers.join(wide, on="feature")


def _limits(trial: Trial, benefit: Linearised, difference: Difference | None) -> np.ndarray:
    """``(k, 3)``."""
    errors = standard_error(benefit.influence, trial.outcome)
    if difference is None:
        return benefit.value[:, None] + errors[:, None] * LIMITS
    own = by_cluster(benefit.influence, trial.outcome)
    other = by_cluster(difference.influence, trial.outcome)
    correlations = other @ own / np.maximum(np.linalg.norm(own, axis=0) * np.linalg.norm(other), 1e-300)
    return np.reshape(list(map(difference.corrected, benefit.value, errors, correlations)), (-1, 3))

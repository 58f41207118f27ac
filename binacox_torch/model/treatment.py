"""The two arms of a trial, and what a fit found of who benefits."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from ..choices import Side
from ..data.cells import Numbers, as_number, case_key, label
from ..data.encoding import Encoding
from ..data.outcome import Outcome
from ..data.wording import counted, listed, suggestion
from ..errors import InputError
from .inputs import Table

SIDES: tuple[Side, Side] = ("below", "above")
# Only values that leave no doubt, since the wrong control would turn every benefit into a harm. 0 is one only beside 1.
_CONTROLS = {"no", "control", "placebo", "untreated", "observation"}


@dataclass(frozen=True)
class Treatment:
    column: str  # as the user named it
    encoded: str
    arms: list[str]  # the control's label, then the other's
    values: list[float]  # of the encoded column, in that order

    @classmethod
    def learn(cls, encoding: Encoding, matrix: Numbers, column: str, control: object) -> Self:
        """From the ``(n, p)`` encoded rows. A ``control`` of None must be plain from the values."""
        if column not in encoding.columns:
            raise InputError(f"The treatment {column!r} is not a column of X. {suggestion(column, encoding.columns)}")
        place = encoding.sources.index(column)
        _refuse_gaps(matrix[:, place], column)
        values = np.unique(matrix[:, place]).tolist()
        arms = encoding.levels.get(column) or [f"{value:g}" for value in values]
        if len(arms) != 2:
            cure = f" Keep the rows of two, as with data.where={{{column}:[{arms[0]},{arms[-1]}]}}." * (len(arms) > 2)
            raise InputError(
                f"The treatment {column!r} has {counted(len(arms), 'value')}, {listed(arms)}, and a comparison needs "
                f"two arms.{cure or ' Fit on the rows of both.'}"
            )
        first = _control_among(arms, column, control)
        return cls(column, encoding.names[place], [arms[first], arms[1 - first]], [values[first], values[1 - first]])

    @property
    def labels(self) -> list[str]:
        """For readers, the control first."""
        return [f"{self.column}={arm}" for arm in self.arms]

    def is_control(self, value: object) -> bool:
        return _key(value) == _key(self.arms[0])

    def read(self, X: Table, encoding: Encoding) -> np.ndarray:
        """``(n,)``, True for the treated."""
        values = encoding.column(X, self.encoded)
        _refuse_gaps(values, self.column)
        is_control, is_treated = (np.isclose(values, value) for value in self.values)
        if (others := values[~is_control & ~is_treated]).size:
            raise InputError(
                f"The treatment {self.column!r} is {others[0]:g} in some rows, and the model's arms are "
                f"{listed(self.arms)}. Code it as in the training rows, or leave those rows out."
            )
        return is_treated

    def check_not_absent(self, absent: Collection[str]) -> None:
        """Refuse new rows whose ``absent`` columns include this one."""
        if self.column in absent:
            raise InputError(
                f"These rows lack the treatment {self.column!r}, on which their risk depends. Add that column, with "
                f"{self.arms[0]!r} or {self.arms[1]!r} in each row; absent=missing does not guess an arm."
            )

    def check_arms(self, treated: np.ndarray, outcome: Outcome) -> None:
        """Refuse rows in which the arms cannot be compared."""
        strata = np.zeros(len(treated)) if outcome.strata is None else outcome.strata
        counted_rows = outcome.case_weights > 0
        if not np.intersect1d(strata[treated & counted_rows], strata[~treated & counted_rows]).size:
            where = "These rows do not have" if outcome.strata is None else "No stratum has"
            raise InputError(
                f"{where} both arms of {self.column!r}, so its effect cannot be estimated. Use rows of both, and "
                "strata that do not follow the arms. To test prediction alone, add card_only."
            )
        if outcome.cluster is not None and outcome.entry is not None:
            starts = pd.MultiIndex.from_arrays([outcome.cluster, outcome.entry, treated])
            goes_on = pd.MultiIndex.from_arrays([outcome.cluster, outcome.time, treated]).isin(starts)
            if (outcome.continued & ~goes_on).any():
                raise InputError(
                    f"The treatment {self.column!r} changes during a patient's follow-up, so it is not the arm of a "
                    "trial. Use the arm as randomised, or make this column a covariate."
                )


@dataclass(frozen=True, eq=False)
class Benefit:
    """The tables that docs/trials.md describes."""

    overall: pd.DataFrame
    markers: pd.DataFrame
    absolute: pd.DataFrame
    along: pd.DataFrame | None = None  # the ratio in groups of a marker's values: feature, value, ratio, low and high

    @property
    def described(self) -> pd.DataFrame:
        """The markers that have ratios, best first."""
        return self.markers.dropna(subset="ratio_below")


def _refuse_gaps(values: np.ndarray, column: str) -> None:
    if gaps := int(np.isnan(values).sum()):
        raise InputError(
            f"The treatment {column!r} is missing in {counted(gaps, 'row')}. Fill it in, or leave those rows out, as "
            f"with data.where={{{column}:'!=null'}}."
        )


def _control_among(arms: list[str], column: str, control: object) -> int:
    keys = [_key(arm) for arm in arms]
    if control is None:
        plain = [k for k, key in enumerate(keys) if key in _CONTROLS or (key, keys[1 - k]) == ("0", "1")]
        if len(plain) == 1:
            return plain[0]
        raise InputError(
            f"Say which value of {column!r} is the control, {arms[0]!r} or {arms[1]!r}: control= in Python, or "
            "data.control= on the command line."
        )
    if _key(control) not in keys:
        raise InputError(
            f"The control is {control!r}, but {column!r} has the values {listed(arms)}. Name one of those."
        )
    return arms.index(label(control)) if label(control) in arms else keys.index(_key(control))


def _key(value: object) -> str:
    """What the spellings of one arm share, such as 0, "0.0" and False."""
    number = as_number(label(value))
    return case_key(label(value)) if number is None or np.isnan(number) else f"{number:g}"

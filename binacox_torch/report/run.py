"""All that is shown about one fit."""

from dataclasses import dataclass
from typing import Any, Self

import pandas as pd

from ..errors import InputError
from ..estimator.binacox import Binacox, fit_of
from ..evaluation.held_out import Validation
from ..io.cohort import Cohort
from ..model.fit import Fit

_FEW_EVENTS = 30
_MOST_HAZARD_CELLS = 500_000  # rows times terms; lifelines takes minutes beyond


@dataclass(frozen=True)
class Run:
    model: Binacox
    source: str
    train: tuple[pd.DataFrame, pd.DataFrame]
    test: tuple[pd.DataFrame, pd.DataFrame] | None
    validation: Validation | None
    hazards: pd.DataFrame | None
    notes: list[str]

    @property
    def fit(self) -> Fit:
        return fit_of(self.model)

    @classmethod
    def of(cls, model: Binacox, cohort: Cohort, train_rows: Any, test_rows: Any) -> Self:
        train = (cohort.X.iloc[train_rows], cohort.y.iloc[train_rows])
        notes = [*cohort.notes, *model.notes_]
        if cohort.y["event"].all():
            notes.append(
                "Warning: no row is censored. If the censored rows were left out for lack of a time, the results are "
                "biased: name their column too, as in data.time=[days_to_death,days_to_last_follow_up]."
            )
        test = validation = hazards = None
        if test_rows is not None:
            X = cohort.X.iloc[test_rows].copy()
            unseen = 0
            for name, levels in fit_of(model).inputs.encoding.levels.items():
                known = X[name].isin(levels) | X[name].isna()
                X[name] = X[name].where(known)
                unseen = unseen + (~known).sum()
            if unseen:
                notes.append(f"{unseen} held-out values of categories that no training row has count as missing.")
            test = X, cohort.y.iloc[test_rows]
            validation = model.validate(*test)
            if (events := int(test[1]["event"].sum())) < _FEW_EVENTS:
                notes.append(
                    f"Warning: the held-out rows have only {events} events, so their figures are very uncertain."
                )
        try:
            if len(train[0]) * len(model.cut_point_table_) > _MOST_HAZARD_CELLS:
                raise InputError("The cohort is too large for a quick test; call check_hazards in Python.")
            hazards = model.check_hazards(*train)
        except InputError as error:
            notes.append(f"Proportional hazards were not tested. {error}")
        return cls(model, cohort.source, train, test, validation, hazards, notes)

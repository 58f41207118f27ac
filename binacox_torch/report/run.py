"""All that is shown about one fit, or about one validation of a saved model."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from ..analyses.evaluation import held_out
from ..analyses.evaluation.grouping import Grouping
from ..analyses.evaluation.held_out import Validation
from ..data.cohort.cohort import Cohort, RowCount
from ..data.outcome import as_outcome
from ..data.wording import counted
from ..estimator.alignment import Aligned, as_fitted
from ..estimator.binacox import Binacox, fit_of
from ..estimator.cautions import about_testing
from ..estimator.effects import decisions, decisions_out_of_sample
from ..estimator.validation import validated
from ..model.fit import Fit
from ..model.outcome import Times, check_times
from .benefit_tables import arm_labels, by_arm
from .cohort import characteristics, described_columns
from .names import Names

_FEW_EVENTS = 30


class Part(NamedTuple):
    X: pd.DataFrame
    y: pd.DataFrame


class AcrossCohorts(NamedTuple):
    cut_points: pd.DataFrame
    by_cohort: pd.DataFrame


@dataclass(frozen=True)
class Run:
    model: Binacox
    source: str
    flow: list[RowCount]
    train: Part | None  # None for a saved model
    test: Part | None
    validation: Validation | None
    hazards: pd.DataFrame | None
    notes: list[str]
    asked_times: Times
    as_read: pd.DataFrame | None = None  # another cohort's table, before any rescaling
    aligned: Aligned | None = None  # and what was done to it

    @classmethod
    def of(cls, model: Binacox, cohort: Cohort, train_rows: Any, test_rows: Any, times: Times = None) -> Self:
        """Of a fit on some rows of the cohort."""
        train = Part(as_fitted(fit_of(model), cohort.X.iloc[train_rows]), cohort.y.iloc[train_rows])
        notes = [*cohort.notes, *model.notes_]
        if cohort.y["event"].all():
            notes.append(
                "Warning: no row is censored. If the censored rows were left out for lack of a time, the results are "
                "biased: name their column too, as in data.time=[days_to_death,days_to_last_follow_up]."
            )
        test = validation = None
        if test_rows is not None:
            encoding = fit_of(model).encoding
            X = cohort.X.iloc[test_rows]
            test = Part(as_fitted(fit_of(model), encoding.without_unseen(X)), cohort.y.iloc[test_rows])
            if unseen := sum(X[name].count() - test.X[name].count() for name in encoding.levels):
                notes.append(f"Counted as missing: {counted(unseen, 'held-out value')} that no training row has.")
            validation = model.validate(*test, times=times)
            notes += _about_held_out(fit_of(model), test.y)
        hazards = model.check_hazards(*train)
        notes += _about_times(fit_of(model), times)
        return cls(model, cohort.source, cohort.flow, train, test, validation, hazards, notes, times)

    @classmethod
    def of_saved(cls, model: Binacox, cohort: Cohort, aligned: Aligned, times: Times = None) -> Self:
        """Of a saved model on all rows of another cohort."""
        times = model.times if times is None else times
        test = Part(aligned.X, cohort.y)
        fit = fit_of(model)
        outcome = fit.check_outcome(*test)
        notes = [*cohort.notes, *about_testing(fit, test.X, outcome)]
        notes += _about_held_out(fit, test.y) + _about_times(fit, times)
        validation = validated(fit, aligned, outcome, model.ties, check_times(times, fit.baselines["risk"].quartiles))
        return cls(
            model,
            cohort.source,
            cohort.flow,
            None,
            test,
            validation,
            validation.proportional_hazards,
            notes,
            times,
            cohort.X,
            aligned,
        )

    @property
    def card_only(self) -> bool:
        return self.aligned is not None and self.aligned.card_only

    @property
    def fit(self) -> Fit:
        return fit_of(self.model)

    @cached_property
    def names(self) -> Names:
        return Names.of(self.model)

    @property
    def times(self) -> np.ndarray:
        return check_times(self.asked_times, self.fit.baselines["risk"].quartiles)

    @property
    def horizon(self) -> np.ndarray:
        """``(1,)``: the latest of the times to which a tenth of the judged rows are followed, or else the first."""
        times = np.sort(self.times)
        return times[: max(times.searchsorted(np.quantile(self.judged.y["time"], 0.9), "right"), 1)][-1:]

    @property
    def parts(self) -> dict[str, Part]:
        named = {"fitted on": self.train, "held out" if self.train else "validated on": self.test}
        return {name: part for name, part in named.items() if part is not None}

    @property
    def judged(self) -> Part:
        """The rows whose outcomes are shown: held-out ones, if there are any."""
        return list(self.parts.values())[-1]

    @property
    def warnings(self) -> list[str]:
        return [text for text in self.notes if text.startswith("Warning:")]

    @property
    def is_trial(self) -> bool:
        return self.fit.benefit is not None and not self.card_only

    @property
    def across_cohorts(self) -> AcrossCohorts | None:
        """Of the rows that were fitted on, or else of those that a saved model is tested on."""
        if self.train is not None:
            by_cohort = self.model.cohort_table_
            return None if by_cohort is None else AcrossCohorts(self.model.cut_point_table_, by_cohort)
        assert self.validation is not None
        by_cohort = self.validation.cohort_table
        return None if by_cohort is None else AcrossCohorts(self.validation.cut_points, by_cohort)

    @property
    def treatment_effects(self) -> dict[str, pd.DataFrame]:
        """Of a trial, by the names of ``parts``."""
        fitted = self.model.treatment_effect_ if self.train else None
        tables = fitted, None if self.validation is None else self.validation.treatment_effect
        return dict(zip(self.parts, (table for table in tables if table is not None), strict=True))

    @property
    def held_out_benefit(self) -> pd.DataFrame:
        assert self.validation is not None
        assert self.validation.benefit is not None
        return self.validation.benefit

    @cached_property
    def groupings(self) -> dict[str, Grouping]:
        """For each feature with cut-points."""
        outcome = as_outcome(self.judged.y)
        names = [] if self.card_only else self.model.cut_points_
        return {name: Grouping.by_feature(self.fit, name, self.judged.X, outcome) for name in names}

    @cached_property
    def risk_groups(self) -> pd.DataFrame | None:
        X, y = self.judged
        if self.fit.card is None or self.fit.fair_totals(X, as_outcome(y)) is None:
            return None
        return self.model.card_groups(X, y, self.times)

    @cached_property
    def calibration(self) -> pd.DataFrame | None:
        if self.test is None or self.validation is None:
            return None
        scores = [self.fit.scores(self.test.X, model) for model in self.validation.metrics["model"]]
        return held_out.calibration(scores, as_outcome(self.test.y), self.times)

    @cached_property
    def decisions(self) -> pd.DataFrame | None:
        """From the held-out rows or else from out-of-sample scores."""
        fit = self.fit
        if "entry" in self.judged.y:
            return None
        if self.test is None:
            if fit.fitted_rows is None or fit.fitted_rows.out_of_sample is None:
                return None
            return decisions_out_of_sample(fit, self.horizon, self.model.ties)
        assert self.validation is not None
        scores = [fit.scores(self.test.X, model) for model in self.validation.metrics["model"]]
        rows = None if self.card_only else fit.inputs.read(self.test.X)
        return decisions(fit, scores, rows, as_outcome(self.test.y), self.horizon)

    @property
    def periods(self) -> pd.DataFrame | None:
        """Of the rows that were fitted on, or else of those that a saved model is tested on."""
        return self.model.period_table_ if self.train else self.validation and self.validation.period_table

    @property
    def hazards_of_judged(self) -> pd.DataFrame | None:
        return self.hazards if self.validation is None else self.validation.proportional_hazards

    @cached_property
    def arms(self) -> Grouping:
        return by_arm(self.fit, self.names, "held-out rows" if self.test else "all rows", True, *self.judged)

    def characteristics(self, names: Names) -> pd.DataFrame:
        parts = {title: (X if self.as_read is None else self.as_read, y) for title, (X, y) in self.parts.items()}
        return self._described(parts, names)

    def characteristics_by_arm(self, names: Names) -> pd.DataFrame:
        """Of all the rows."""
        assert self.fit.treatment is not None
        X, y = (pd.concat(tables) for tables in zip(*self.parts.values(), strict=True))
        is_treated = self.fit.treatment.read(X, self.fit.inputs.encoding)
        X = X if self.as_read is None else self.as_read
        X = X.drop(columns=self.fit.treatment.column)
        arms = zip(arm_labels(self.fit, names), (~is_treated, is_treated), strict=True)
        return self._described({label: (X[rows], y[rows]) for label, rows in arms if rows.any()}, names)

    def _described(self, parts: dict[str, tuple[pd.DataFrame, pd.DataFrame]], names: Names) -> pd.DataFrame:
        columns = [name for name in described_columns(self.fit) if all(name in X for X, _ in parts.values())]
        return characteristics(parts, columns, names)

    def tables(self) -> dict[str, pd.DataFrame | None]:
        """What a fit and a validation both write, by file name. What few readers need goes in a folder."""
        as_given = replace(self.names, shown={}, unit=None, per=1.0, digits=5)
        medians = [grouping.medians() for grouping in self.groupings.values()]
        means = [grouping.restricted_means(self.times) for grouping in self.groupings.values()]
        tables = {
            "flow": pd.DataFrame(self.flow, columns=["step", "rows"]),
            "characteristics": self.characteristics(as_given),
            "medians": pd.concat(medians) if medians else None,
            "risk_groups": self.risk_groups,
            "calibration": self.calibration,
            "held_out_cut_points": None if self.card_only else self.validation and self.validation.cut_points,
            "proportional_hazards" if self.train else "tables/proportional_hazards": self.hazards,
            "restricted_means": pd.concat(means) if means else None,
            "tables/decision_curves": self.decisions,
        }
        if self.is_trial:
            tables["tables/characteristics_by_arm"] = self.characteristics_by_arm(as_given)
            tables["tables/medians_by_arm"] = self.arms.medians()
        if (validation := self.validation) is None:
            return tables
        return tables | {
            "auc": validation.auc,
            "tables/case_mix": validation.case_mix,
            "tables/held_out_periods": validation.period_table,
            "tables/held_out_cohorts": validation.cohort_table,
            "tables/cohort_metrics": validation.cohort_metrics,
            "tables/pooled_metrics": validation.pooled_metrics,
            "added_value": validation.added_value,
            "held_out_treatment_effect": validation.treatment_effect,
            "held_out_benefit": validation.benefit,
            "held_out_absolute_benefit": validation.absolute_benefit,
        }


def _about_held_out(fit: Fit, y: pd.DataFrame) -> list[str]:
    notes = []
    outcome = as_outcome(y)
    if (events := int(outcome.event.sum())) < _FEW_EVENTS:
        notes.append(
            f"Warning: the held-out rows have only {counted(events, 'event')}, so their figures are very uncertain."
        )
    if outcome.strata is not None and not fit.baselines["risk"].covers(outcome.strata):
        notes.append(
            "Warning: the held-out rows have a stratum that the model has no baseline for, so it predicts no chances "
            "for them. Figures that need those are empty."
        )
    return notes


def _about_times(fit: Fit, times: Times) -> list[str]:
    end = fit.baselines["risk"].end
    if (check_times(times, np.zeros(0)) > end).any():
        return [f"Warning: chances are left empty at times past {end:g}, the training rows' last follow-up."]
    return []

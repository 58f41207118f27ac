"""Rows in named groups, each with its observed curve."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from ...core.matrix import Matrix
from ...data.outcome import Outcome
from ...errors import InputError
from ...method.inference.intervals import LIMITS, standard_error
from ...model.cut_points import CutPoints, group_labels
from ...model.fit import Fit
from ...model.inputs import Table
from ...model.outcome import subset
from .curves import Incidence

NO_FAIR_GROUPS = (
    "These rows made the score card, and the fit left none of them out, so they cannot show how its risk groups fare. "
    "Use other rows, or fit with gamma='cv' or with n_resamples of 10 or more."
)


@dataclass(frozen=True, eq=False)
class Grouping:
    title: str
    outcome: Outcome  # of all rows
    curves: dict[str, Incidence]  # by label; a group may have no row

    @classmethod
    def of(cls, title: str, labels: list[str], groups: np.ndarray, outcome: Outcome) -> Self:
        masks = ((groups == k) & (outcome.case_weights > 0) for k in range(len(labels)))
        curves = {label: Incidence(subset(outcome, rows)) for label, rows in zip(labels, masks, strict=True)}
        return cls(title, outcome, curves)

    @classmethod
    def by_feature(cls, fit: Fit, feature: str, X: Table, outcome: Outcome) -> Self:
        """Rows with no value are left out."""
        encoding = fit.inputs.encoding
        small = fit.points.cuts
        cuts = small.values[small.features.index(fit.inputs.features.index(feature))]
        values = encoding.column(X, feature)
        is_level = feature not in encoding.columns
        labels = group_labels(cuts, is_level, 4)
        if len(set(labels)) < len(labels):
            labels = group_labels(cuts, is_level, 17)
        groups = CutPoints([0], [cuts], [0.0]).groups(Matrix.of(values[:, None]))[:, 0]  # as a fit rounds them
        return cls.of(feature, labels, np.where(np.isnan(values), -1, groups), outcome)

    @classmethod
    def by_card(cls, fit: Fit, X: Table, outcome: Outcome) -> Self:
        """On the training rows, the groups come from out-of-sample scores."""
        card = fit.the_card
        totals = fit.fair_totals(X, outcome)
        if totals is None:
            raise InputError(NO_FAIR_GROUPS)
        return cls.of("risk group", card.risk_groups, card.risk_group_of(totals).codes, outcome)

    def named(self, title: str, labels: list[str]) -> Self:
        """Under other names, if those tell the groups apart."""
        curves = dict(zip(labels, self.curves.values(), strict=True))
        return type(self)(title, self.outcome, curves if len(curves) == len(labels) else self.curves)

    def medians(self) -> pd.DataFrame:
        """Each group's median time to the event, with its 95% interval; NaN where a curve does not reach a half."""
        rows = [
            (self.title, label, len(curve.rows.time), curve.rows.event.sum(), *curve.median_interval())
            for label, curve in self.curves.items()
        ]
        return pd.DataFrame(rows, columns=["feature", "group", "n", "events", "median", "median_low", "median_high"])

    def restricted_means(self, times: np.ndarray) -> pd.DataFrame:
        """Each group's restricted mean up to each time, with its 95% interval; NaN past the group's follow-up."""
        table = []
        for label, curve in self.curves.items():
            if len(curve.rows.time):
                means, influence = curve.restricted_means(times)
                errors = np.where(influence.any(0), standard_error(influence, curve.rows), np.nan)
                limits = (means[:, None] + errors[:, None] * LIMITS[1:]).clip(0, times[:, None])
                table += [(self.title, label, *row) for row in np.column_stack([times, means, limits])]
        numbers = dict.fromkeys(["time", "restricted_mean", "low", "high"], float)
        return pd.DataFrame(table, columns=["feature", "group", *numbers]).astype(numbers)

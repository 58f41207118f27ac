"""A fit of one marker whose best cuts are kept, whether or not they pass."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..analyses.evaluation.cut_point_tests import COLUMNS, group_tests
from ..analyses.marker import Marker, Scan
from ..core.bounds import as_stored
from ..core.problem import Problem
from ..errors import InputError
from ..method.cuts.cut import Cut
from ..method.cuts.groups import Groups
from ..model.cut_points import CutPoints
from .binacox import Binacox, with_fit
from .cohort import BinnedCohort
from .finish import finished
from .pipeline import Pipeline
from .settings import settings_of


class MarkerFit(NamedTuple):
    model: Binacox
    scans: list[Scan]
    known: pd.DataFrame | None  # the plain test of each cut that the user brought
    comparison: pd.DataFrame | None  # of those with the best ones

    @property
    def name(self) -> str:
        return next(iter(self.model.cut_points_))

    @property
    def table(self) -> pd.DataFrame:
        """The fit's, with each cut's p."""
        table = self.model.cut_point_table_.drop(columns=["frequency", "stand_ins", "group_frequency", "independent"])
        return table.assign(p=[scan.p for scan in sorted(self.scans, key=lambda scan: scan.best)])


def fit_marker(
    estimator: Binacox, X: pd.DataFrame, y: pd.DataFrame, n_groups: int, known: Sequence[float]
) -> MarkerFit:
    """``X`` has the marker and any covariates, with no gap."""
    settings = settings_of(estimator)
    cohort = BinnedCohort.prepare(X, y, settings)
    name = cohort.inputs.sources[0]
    if cohort.inputs.is_category(0) or len(cohort.inputs.features) > 1:
        raise InputError(
            f"The marker {name!r} is not one column of numbers, so it has no cut to find. Use binacox fit."
        )
    sample = cohort.problem.sample
    values = cohort.rows.column(0)
    share = settings.least_rows(len(sample.rows)) / len(sample.rows)
    marker = Marker(values, Problem.of_terms(cohort.rows.terms, sample), share)
    scans = marker.scans(n_groups - 1)
    cuts = sorted(Cut(0, scan.best, float(np.mean(values <= scan.best)), 0.0) for scan in scans)
    estimates, out_of_sample = Pipeline(cohort, settings, cuts).run()
    model = with_fit(estimator, finished(estimates, cohort, settings, out_of_sample))
    if not known:
        return MarkerFit(model, scans, None, None)
    known = sorted(known)
    edges = np.array(known, as_stored(values).dtype).astype(float)
    if len(np.unique(edges.searchsorted(values))) <= len(known):
        raise InputError(
            f"known leaves a group empty: {name!r} runs from {values.min():g} to {values.max():g} here. Check its unit."
        )
    given = CutPoints.of(np.zeros(len(known), int), edges, cohort.binning.medians)
    tests = group_tests(Groups(cohort.inputs, cohort.rows, given, sample), cohort.outcome, competes=False)
    comparison = marker.compared(
        n_groups - 1, edges.tolist(), replace(cohort.outcome, competing=None), settings.random_state
    )
    return MarkerFit(model, scans, tests.assign(feature=name, cut_point=known)[COLUMNS], comparison)

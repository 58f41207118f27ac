"""What a fit says of the cuts that were fixed in advance, by giving their features one edge."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ..analyses.evaluation.cut_point_tests import COLUMNS, group_tests
from ..method.cuts.groups import Groups
from ..model.cut_points import CutPoints
from ..model.findings import CONDITIONAL, CORRECTED, Findings
from .cohort import BinnedCohort


def with_fixed_cuts(findings: Findings, cohort: BinnedCohort, n_searched: int) -> Findings:
    """Among the cut-points such a cut has no position to estimate, but it was still chosen from any other features."""
    features = np.flatnonzero(cohort.is_fixed).tolist()
    if not features:
        return findings
    fixed = pd.concat([_tested(cohort, j) for j in features], ignore_index=True)[COLUMNS]
    table = findings.cut_points.copy()
    is_fixed = table["feature"].isin(fixed["feature"])
    table.loc[is_fixed, ["position_low", "position_high"]] = np.nan
    if n_searched == 1 and is_fixed.all():
        table[CORRECTED] = table[CONDITIONAL]
    return replace(findings, cut_points=table, fixed=fixed)


def _tested(cohort: BinnedCohort, feature: int) -> pd.DataFrame:
    """Beside the covariates alone, so that nothing in the model was chosen by the outcome."""
    edge = cohort.binning.edges.numpy()[feature, :1]
    cut = CutPoints.of(np.array([feature]), edge, cohort.binning.medians)
    groups = Groups(cohort.inputs, cohort.rows, cut, cohort.problem.sample)
    tests = group_tests(groups, cohort.outcome, competes=False)
    return tests.assign(feature=cohort.inputs.features[feature], cut_point=edge)

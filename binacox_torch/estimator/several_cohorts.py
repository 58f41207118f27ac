"""What a fit gains from several cohorts: the checks of their collection, and each cut-point in each of them."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ..analyses.cohorts.checks import faults
from ..analyses.cohorts.positions import position_p
from ..analyses.cohorts.ratios import compared
from ..data.encoding import Encoding
from ..method.cuts.groups import Groups
from ..method.inference.hazards import holm
from ..model.cohorts import Cohorts, split_off_cohorts
from ..model.findings import Findings
from ..model.inputs import Table
from ..model.outcome import Survival, check_outcome
from .cohort import BinnedCohort
from .rescaling import as_entries
from .settings import Settings


def about_the_collection(X: Table, y: Survival, settings: Settings) -> list[str]:
    """Warnings of what differs among the cohorts, if there are any."""
    if settings.cohort is None:
        return []
    X, cohorts = split_off_cohorts(X, settings.cohort)
    encoding = Encoding.learn(X, [])
    return faults(X, encoding, check_outcome(X, y).in_cohorts(cohorts), settings.ranked_columns(encoding))


def with_cohorts(
    findings: Findings, groups: Groups, cohort: BinnedCohort, settings: Settings
) -> tuple[Findings, Cohorts]:
    assert settings.cohort is not None
    inputs = groups.inputs
    table = findings.cut_points
    sizes = np.log(table["hazard_ratio"].to_numpy(float))
    by_cohort, pooled = compared(groups, table, sizes, cohort.outcome, settings.ties)
    ranked = settings.ranked_columns(inputs.encoding)
    features = groups.cuts.features
    is_code = cohort.distributions.only([inputs.feature_columns[j] for j in features]).is_code
    is_tested = ~is_code & np.array([inputs.sources[j] not in ranked for j in features], bool)
    p_values = [position_p(groups, k, cohort.outcome) if own else np.nan for k, own in enumerate(is_tested)]
    pooled["position_p"] = holm(np.array(p_values))[groups.feature]
    if ranked:
        by_cohort["own_cut_point"] = _in_own_units(by_cohort, cohort)
    cohorts = Cohorts(str(settings.cohort), as_entries(settings.rescale), by_cohort)
    return replace(findings, cut_points=pd.concat([table, pooled], axis=1)), cohorts


def _in_own_units(by_cohort: pd.DataFrame, cohort: BinnedCohort) -> np.ndarray:
    """The highest of each cohort's own values that is not above the cut-point."""
    rows = cohort.outcome.rows_by_cohort()
    cuts = []
    for feature, cut, name in by_cohort[["feature", "cut_point", "cohort"]].itertuples(index=False):
        index = rows[name], cohort.inputs.encoding.names.index(feature)
        below = cohort.as_read[index][cohort.matrix[index] <= cut]
        cuts.append(below.max() if len(below) else np.nan)
    return np.array(cuts, float)

"""Tests of the cut-points on rows that did not choose them."""

import numpy as np
import pandas as pd

from ..choices import Ties
from ..cuts.groups import Groups
from ..data.outcome import Outcome
from ..errors import InputError
from ..model.fit import Fit
from ..model.inputs import Rows
from .few_clusters import few_clusters, two_sided_p, widening
from .ratios import counts, hazard_ratios, logrank_p
from .regression import sample_of


def cut_point_tests(fit: Fit, rows: Rows, outcome: Outcome, ties: Ties) -> pd.DataFrame:
    if few_clusters(outcome) == 1:
        raise InputError(
            "The held-out rows are all in one cluster, so they give no interval or test. Hold out more clusters. To "
            "test in one centre, validate on its rows without naming a cluster."
        )
    groups = Groups(fit.inputs, rows, fit.points.cuts, sample_of(outcome, ties))
    table = pd.concat([fit.findings.cut_points[["feature", "cut_point"]], counts(groups)], axis=1)
    has_events = (table[["events_below", "events_above"]].to_numpy() > 0).all(1)
    estimable = has_events & ~groups.steadied[len(fit.inputs.scales) :]
    estimates = np.column_stack(
        [hazard_ratios(groups, widening(outcome)), two_sided_p(groups.sizes / groups.errors, outcome)]
    )
    table[["hazard_ratio", "low", "high", "p"]] = np.where(estimable[:, None], estimates, np.nan)
    return table.assign(logrank_p=logrank_p(groups))

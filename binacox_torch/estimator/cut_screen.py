"""The table of ``screen(X, y, "cut")``."""

import warnings

import numpy as np
import pandas as pd

from ..data.wording import counted, listed
from ..errors import InputError
from ..model.findings import CONDITIONAL, CORRECTED
from ..screening.correction import LIMITS
from ..screening.cut_screen import screen_cuts
from ..solvers.problem import Problem
from ..solvers.workers import Workers
from .cautions import about_clusters
from .cohort import BinnedCohort
from .settings import Settings

_COUNTS = ["n_below", "n_above", "events_below", "events_above"]


def cut_table(data: BinnedCohort, settings: Settings, workers: Workers) -> pd.DataFrame:
    """A row for each feature, by ``p``. Those with no cut to test come last, with empty cells."""
    whole = _with_known_covariates(data)
    for note in about_clusters(data.problem.sample.clusters):
        warnings.warn(note.removeprefix("Warning: "), stacklevel=3)
    missing = np.isnan(data.rows.values.numpy()).T
    min_rows = settings.least_rows(int(np.count_nonzero(whole.sample.weights)))
    with workers.at_work():
        cuts, p, q, corrected = screen_cuts(whole, missing, min_rows, settings.alpha, settings.searched(1), workers)
    raw = cuts.size[:, None] + cuts.error[:, None] * LIMITS
    columns = {
        "statistic": cuts.z,
        "cut_point": data.binning.edges.numpy()[cuts.feature, cuts.edge],
        **dict(zip(_COUNTS, cuts.counts.T, strict=True)),
        **dict(zip(CONDITIONAL, np.exp(raw).T, strict=True)),
        **dict(zip(CORRECTED, np.exp(corrected).T, strict=True)),
        "p": p,
        "q": q,
    }
    names = data.inputs.features
    table = pd.DataFrame(columns, cuts.feature).reindex(range(len(names))).astype(dict.fromkeys(_COUNTS, "Int64"))
    table.insert(0, "feature", names)
    table = table.iloc[np.lexsort((-table["statistic"].abs(), table["p"]))].reset_index(drop=True)
    table.insert(0, "rank", range(1, len(names) + 1))
    return table


def _with_known_covariates(data: BinnedCohort) -> Problem:
    """In a row that lacks a covariate, every feature that follows it would predict survival in its place."""
    absent = data.rows.absent
    lacking = absent.sum(0) > 0
    if not lacking.any():
        return data.problem
    names = listed(name for name, rows in zip(data.inputs.covariates, absent, strict=True) if rows.any())
    if not data.problem.sample.is_event[~lacking].any():
        raise InputError(f"Each row with an event lacks one of the covariates {names}. Adjust for fewer.")
    left_out = f"{lacking.sum():,} of {counted(len(lacking), 'row')}"
    warnings.warn(f"the screen left out {left_out}, which lack a value of {names}.", stacklevel=4)
    return data.problem.reweighted(~lacking)

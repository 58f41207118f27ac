"""The table of ``screen(X, y, "cut")``."""

import warnings
from collections import defaultdict

import numpy as np
import pandas as pd
from scipy.stats import false_discovery_control

from ..data.wording import counted, listed
from ..errors import InputError
from ..inference.correction import LIMITS, corrected_z, luck_among_splits
from ..inference.single_cuts import BestCuts, best_cuts, p_values, steadied
from ..kernels.thresholds import threshold
from ..model.findings import CONDITIONAL, CORRECTED
from ..selection.workers import Workers
from ..solvers.problem import Problem
from .cautions import about_clusters
from .cohort import BinnedCohort
from .settings import Settings

_COUNTS = ["n_below", "n_above", "events_below", "events_above"]
_BLOCK = 256  # features in a task
_RIVALS = 2000  # rows of the table that compete for its top


def cut_table(data: BinnedCohort, settings: Settings, workers: Workers) -> pd.DataFrame:
    """A row for each feature, by ``p``. Those with no cut to test come last, with empty cells."""
    whole = _with_known_covariates(data)
    for note in about_clusters(data.problem.sample.clusters):
        warnings.warn(note.removeprefix("Warning: "), stacklevel=3)
    missing = np.isnan(data.rows.values.numpy()).T
    with workers.at_work():
        cuts = _search(whole, missing, settings.least_rows(int(np.count_nonzero(whole.sample.weights))), workers)
        p = p_values(cuts)
        q = false_discovery_control(p) if len(p) else p
        level = settings.alpha * max(np.sum(q <= settings.alpha), 1) / max(len(p), 1)
        corrected = _corrected(cuts, p, level, _luck_of_rows(data.problem, cuts, p), workers)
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


def _search(whole: Problem, missing: np.ndarray, min_rows: float, workers: Workers) -> BestCuts:
    """Features that lack the same rows, by the ``(p, n)`` mask, are searched together with those rows at weight 0."""
    alike = defaultdict(list)
    for j, has_gaps in enumerate(np.asarray(missing.any(1))):
        alike[np.packbits(missing[j]).tobytes() if has_gaps else b""].append(j)

    def search(features: np.ndarray) -> BestCuts:
        problem = whole.restricted(features)
        known = ~missing[features[0]]
        if not problem.sample.is_event[known].any():
            return BestCuts.none()
        if not known.all():
            problem = problem.reweighted(known)
        cuts = steadied(problem, best_cuts(problem, min_rows))
        return cuts._replace(feature=features[cuts.feature])

    blocks = [np.array(own[k : k + _BLOCK]) for own in alike.values() for k in range(0, len(own), _BLOCK)]
    return BestCuts._make(map(np.concatenate, zip(*workers.run(search, blocks), strict=True)))


def _luck_of_rows(problem: Problem, cuts: BestCuts, p: np.ndarray) -> np.ndarray:
    """``(k,)``: what each z gained by beating other features' to its place in the table."""
    top = np.lexsort((-cuts.height, p))[:_RIVALS]
    splits = problem.bins[cuts.feature[top]] > cuts.edge[top, None]
    luck = np.zeros(len(p))
    luck[top] = luck_among_splits(np.copysign(cuts.height, cuts.z)[top], splits)
    return luck


def _corrected(cuts: BestCuts, p: np.ndarray, level: float, by_rank: np.ndarray, workers: Workers) -> np.ndarray:
    """``(k, 3)`` log ratios and their limits, given that a row is read because its ``p`` is under ``level``.

    A row that falls short is taken to have only just passed: it is read because it ranks as high as it does.
    """
    height = cuts.height
    shortfall = np.ones(len(p))  # the threshold, as a share of the row's chi-square
    for k in np.flatnonzero(p < level):
        shortfall[k] = threshold(level, cuts.length[k], cuts.gap[k]) / height[k] ** 2
    # In a small group at high risk, Wald's z overstates the evidence that the row was chosen on.
    error = np.maximum(cuts.error, np.where(height > 1, abs(cuts.size) / height, 0))
    z = cuts.size / error
    blocks = [slice(k, k + _BLOCK) for k in range(0, len(z), _BLOCK)]
    thresholds = shortfall * z**2
    means = workers.run(lambda own: corrected_z(z[own], thresholds[own], cuts.luck[own], by_rank[own]), blocks)
    return np.vstack([np.zeros((0, 3)), *means]) * error[:, None]

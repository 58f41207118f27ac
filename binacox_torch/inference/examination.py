"""From the search's cuts to all that can be said of them without the subsamples."""

from functools import partial
from typing import NamedTuple

import numpy as np

from ..model.cut_points import CutPoints
from ..model.inputs import Inputs, Rows
from ..selection.cut_points import CutFinder, Cuts
from ..selection.engine import Engine
from ..selection.positions import Settled, settle
from .correction import corrected_z
from .groups import Groups
from .markers import weakest_marker
from .rivals import luck_of_cuts
from .shapes import Shape, shape_of

_CLOSE = 0.7  # the rank correlation of a stand-in


class Examined(NamedTuple):
    settled: Settled
    groups: Groups
    corrected: np.ndarray  # (m, 3) hazard ratios
    shapes: list[Shape]  # by feature
    stand_ins: list[dict[int, float]]  # by feature: the correlation of each, the closest first
    slopes: np.ndarray  # (q, 3) of the standardised covariates


def examine(
    engine: Engine, finder: CutFinder, cuts: Cuts, inputs: Inputs, rows: Rows, *, is_pinned: bool, seed: int
) -> Examined:
    """``is_pinned`` keeps the cuts on the grid."""
    while True:
        settled = settle(finder, cuts, rows.values, seed, is_pinned=is_pinned)
        cut_points = CutPoints.of(settled.cuts.features, settled.values, finder.fine_bins.medians)
        groups = Groups(inputs, rows, cut_points, engine.problem.sample)
        shapes = engine.workers.run(partial(shape_of, groups), range(len(cut_points.features)))
        prices, later = finder.thresholds(settled.cuts)
        marker = weakest_marker(groups, shapes, prices) if finder.refine and not settled.averaged else None
        if marker is None:
            break
        cuts = cuts.without(cut_points.features[marker])
    for k, feature in enumerate(cut_points.features):
        if feature in settled.misplaced:  # a step in the wrong place loses to a curve, even if the effect is a step
            shapes[k] = shapes[k]._replace(verdicts=["unclear"] * len(shapes[k].verdicts))
    z = groups.sizes / groups.errors
    luck = luck_of_cuts(engine, groups, finder.rules.min_share)
    corrected = np.exp(corrected_z(z, _thresholds(groups, prices, later), luck) * groups.errors[:, None])
    return Examined(settled, groups, corrected, shapes, _stand_ins(engine, groups), groups.straight_slopes())


def _thresholds(groups: Groups, prices: np.ndarray, later: np.ndarray) -> np.ndarray:
    """A cut had to pass its own threshold, and to bring its feature's cuts together up to their price."""
    first_cut = len(groups.problem.terms)
    covariance = groups.covariance[first_cut:, first_cut:]
    thresholds = prices[groups.feature]
    for feature in np.flatnonzero(np.bincount(groups.feature) > 1):
        own = groups.feature == feature
        sizes = groups.sizes[own]
        of_the_others = sizes @ np.linalg.pinv(covariance[np.ix_(own, own)]) @ sizes - (sizes / groups.errors[own]) ** 2
        thresholds[own] = np.maximum(later[feature], prices[feature] - of_the_others)
    return thresholds


def _stand_ins(engine: Engine, groups: Groups) -> list[dict[int, float]]:
    """Other columns that follow each feature closely, and are no findings themselves."""
    features = groups.cuts.features
    if not features:
        return []
    sources = groups.inputs.sources
    correlations = engine.correlations(np.where(groups.missing, np.nan, groups.values))
    correlations[:, features] = 0
    found = []
    for feature, own in zip(features, correlations, strict=True):
        close = [j for j in np.flatnonzero(abs(own) >= _CLOSE).tolist() if sources[j] != sources[feature]]
        found.append({j: float(own[j]) for j in sorted(close, key=lambda j: -round(abs(own[j]), 4))})
    return found

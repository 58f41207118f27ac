"""All that can be said of the final cuts without the subsamples."""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.stats import false_discovery_control

from ... import constants
from ...core.engine import Engine
from ..cuts.compiled.tails import plain_z
from ..cuts.finder import Found, PaperFinder
from ..cuts.groups import Groups
from .positions import Placement, positions
from .ratios import straight_slopes
from .shapes import Shape, shape_of
from .shrinkage import Prior


class Examined(NamedTuple):
    found: Found
    positions: list[Placement]
    corrected: np.ndarray  # (m, 3) hazard ratios
    shapes: list[Shape | None]  # by feature
    labels: list[str]  # of each cut's shape
    stand_ins: list[dict[int, float]]  # by feature: the correlation of each, the closest first
    slopes: np.ndarray  # (q, 3) of the standardised covariates

    @property
    def groups(self) -> Groups:
        return self.found.tested.groups


def examine(finder: PaperFinder, found: Found) -> Examined:
    engine = finder.engine
    groups = found.tested.groups
    places = positions(found, finder.grid, finder.criterion)
    shapes = engine.workers.run(partial(shape_of, found), range(len(groups.cuts.features)))
    p_values = np.array([p for shape in shapes if shape is not None for p in shape.p_values]).clip(0, 1)
    level = p_values[false_discovery_control(p_values) <= finder.criterion.alpha].max(initial=0)
    labels = []
    for k, shape in enumerate(shapes):
        own = np.flatnonzero(groups.feature == k)
        if shape is None:
            labels += ["category"] * len(own)
        elif not all(places[cut].is_plausible for cut in own):  # a misplaced step loses to a curve, whatever the truth
            labels += ["unclear"] * len(own)
        else:
            is_step = (shape.p_values <= level) & shape.steps_win & found.verdicts[k].is_independent
            is_gradual = shape.is_gradual and len(own) < finder.criterion.most  # too few steps lose to a curve too
            labels += np.where(is_step, "threshold", "gradual" if is_gradual else "unclear").tolist()
    corrected = _corrected(found, max(finder.criterion.n_features - engine.design.n_features, 0))
    return Examined(found, places, corrected, shapes, labels, _stand_ins(engine, groups), straight_slopes(groups))


def _corrected(found: Found, n_unseen: int) -> np.ndarray:
    """``(m, 3)`` ratios with limits. Each feature's prior is from those that have no cut, put in its place."""
    groups = found.tested.groups
    heights = np.sqrt(groups.statistics)
    plain = plain_z(heights, found.tested.processes[groups.feature])
    logs = np.empty((len(heights), 3))
    for k, verdict in enumerate(found.verdicts):
        own = groups.feature == k
        prior = Prior.fit(verdict.others, n_unseen)
        logs[own] = prior.corrected(groups.sizes[own], groups.errors[own], heights[own], plain[own])
    return np.exp(logs)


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
        close = [j for j in np.flatnonzero(abs(own) >= constants.STAND_IN).tolist() if sources[j] != sources[feature]]
        found.append({j: float(own[j]) for j in sorted(close, key=lambda j: -round(abs(own[j]), 4))})
    return found

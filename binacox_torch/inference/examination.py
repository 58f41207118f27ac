"""All that can be said of the final cuts without the subsamples."""

from functools import partial
from typing import NamedTuple

import numpy as np

from ..cuts.finder import Finder, Found
from ..cuts.groups import Groups
from ..solvers.engine import Engine
from .positions import Position, positions
from .ratios import straight_slopes
from .shapes import Shape, shape_of
from .shrinkage import corrected_ratios

_CLOSE = 0.7  # the rank correlation of a stand-in, which then shares half of the feature's variance


class Examined(NamedTuple):
    found: Found
    positions: list[Position]
    corrected: np.ndarray  # (m, 3) hazard ratios
    shapes: list[Shape | None]  # by feature
    labels: list[str]  # of each cut's shape
    stand_ins: list[dict[int, float]]  # by feature: the correlation of each, the closest first
    slopes: np.ndarray  # (q, 3) of the standardised covariates

    @property
    def groups(self) -> Groups:
        return self.found.tested.groups


def examine(finder: Finder, found: Found) -> Examined:
    engine = finder.engine
    groups = found.tested.groups
    places = positions(found, finder.grid)
    shapes = engine.workers.run(partial(shape_of, found), range(len(groups.cuts.features)))
    level = _level([p for shape in shapes if shape is not None for p in shape.p_values], finder.rules.alpha)
    labels = []
    for k, shape in enumerate(shapes):
        own = np.flatnonzero(groups.feature == k)
        if shape is None:
            labels += ["category"] * len(own)
        elif not all(places[cut].is_plausible for cut in own):  # a misplaced step loses to a curve, whatever the truth
            labels += ["unclear"] * len(own)
        else:
            is_step = (shape.p_values <= level) & shape.steps_win & found.verdicts[k].is_independent
            labels += np.where(is_step, "threshold", "gradual" if shape.is_gradual else "unclear").tolist()
    corrected = corrected_ratios(found, max(finder.rules.n_features - len(engine.problem.n_bins), 0))
    return Examined(found, places, corrected, shapes, labels, _stand_ins(engine, groups), straight_slopes(groups))


def _level(p_values: list[float], alpha: float) -> float:
    """Benjamini and Hochberg's: the largest ``alpha * k / m`` that k of the m p-values are within."""
    levels = np.linspace(0, alpha, len(p_values) + 1)[1:]
    return levels[np.sort(p_values) <= levels].max(initial=0)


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

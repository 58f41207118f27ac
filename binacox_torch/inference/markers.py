"""Features that were found only because they follow a smooth effect, which its own steps describe roughly."""

import numpy as np
from scipy.stats import rankdata

from ..kernels.search import RIDGE
from ..solvers.refit import covariance_of, refit
from .groups import Groups
from .shapes import Shape

_RELATED = 0.3  # the rank correlation of two features, under which the curve of one cannot explain the other's steps


def weakest_marker(groups: Groups, shapes: list[Shape], prices: np.ndarray) -> int | None:
    """The feature that falls furthest short of its price once the other features' curves are adjusted for, if any."""
    smooth = {k: shape.smooth_effect for k, shape in enumerate(shapes) if shape.smooth_effect is not None}
    if not smooth:
        return None
    is_related = abs(np.atleast_2d(np.corrcoef(rankdata(groups.values, axis=1)))) >= _RELATED
    weakest = None
    lowest = 1.0
    for feature in range(len(shapes)):
        related = [curve for k, curve in smooth.items() if k != feature and is_related[k, feature]]
        if not related:
            continue
        problem = groups.problem.with_terms(np.array(related))
        start = groups.steps._replace(slopes=np.r_[groups.steps.slopes, np.zeros(len(related))])
        fit = refit(problem, start, ridge=RIDGE, tol=0.01)
        own = len(problem.terms) + np.flatnonzero(groups.feature == feature)
        wald = fit.x[own] @ np.linalg.pinv(covariance_of(problem, fit)[np.ix_(own, own)]) @ fit.x[own]
        if wald / prices[feature] < lowest:
            weakest = feature
            lowest = wald / prices[feature]
    return weakest

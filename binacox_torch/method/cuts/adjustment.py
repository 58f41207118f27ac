"""The categories and the gaps that are adjusted for.

Both divide the rows into classes that may fare differently. A category's levels would compete one by one, and lose to
a column that follows several of them. Missing values sit at the median, where two false cuts would fence them in.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable
from dataclasses import replace

import numpy as np
from scipy.special import kl_div
from scipy.stats import chi2

from ... import constants
from ...core.kernels.histogram import by_bin
from ...core.problem import Problem, Steps
from ...core.refit import refit
from ...model.inputs import Inputs, Rows


def with_adjustments(inputs: Inputs, rows: Rows, problem: Problem, alpha: float) -> Inputs:
    """Add the division that matters most, beside those before it, while one passes.

    The test is the Poisson deviance of its classes; Pearson's would pass a class of one row with an early event.
    Categories are tested at ``alpha`` over their number, and so are patterns of gaps.
    """
    values = rows.values.numpy()
    categories = _categories(inputs)
    gappy = np.flatnonzero(np.isnan(values).any(0))
    masks = np.isnan(values[:, gappy].T)
    patterns = sorted({mask.tobytes(): k for k, mask in enumerate(masks) if not mask.all()}.items())
    gappy, masks = (part[[k for _, k in patterns]] for part in (gappy, masks))
    classes = np.vstack([*(_levels(values[:, own]) for own in categories.values()), masks]).astype(np.uint8)
    rivals = np.repeat([len(categories), len(gappy)], [len(categories), len(gappy)])
    sample = problem.sample
    is_open = np.ones(len(classes), bool)
    while is_open.any():
        terms = np.vstack([gap_terms(inputs, rows), level_terms(inputs, rows)])
        adjusted = problem.with_terms(terms)
        point = refit(adjusted, Steps.none(len(adjusted.terms)), tol=1e-3).point
        expected, excess = (by_bin(classes, part, int(classes.max()) + 1) for part in (point.expected, point.gradient))
        observed = np.maximum(expected - excess, 0)
        statistics = 2 * sample.n_rows * kl_div(observed, np.maximum(expected, 1e-12)).sum(1)
        freedom = np.maximum((expected > 0).sum(1) - 1, 1)
        log_p = np.where(is_open, chi2.logsf(statistics, freedom) + np.log(rivals), 0)
        best = int(log_p.argmin())
        if not log_p[best] < np.log(alpha):
            break
        is_open[best] = False
        if best < len(categories):
            inputs = replace(inputs, categories=[*inputs.categories, list(categories)[best]])
        else:
            inputs = replace(inputs, gaps=[*inputs.gaps, int(gappy[best - len(categories)])])
    return inputs


def level_features(inputs: Inputs) -> list[int]:
    """The features that are levels of the adjusted categories."""
    return [j for j, source in enumerate(inputs.sources) if source in inputs.categories] if inputs.categories else []


def gap_terms(inputs: Inputs, rows: Rows, features: Iterable[int] = ()) -> np.ndarray:
    """``(r, n)``: which rows lack a covariate, a feature whose gaps matter, or one of these ``features``."""
    masks = np.vstack([rows.absent, np.isnan(rows.values.numpy()[:, [*inputs.gaps, *features]].T)])
    patterns = {mask.tobytes(): mask for mask in masks if mask.any() and not mask.all()}
    return constants.FAINT_SCALE * np.reshape([patterns[key] for key in sorted(patterns)], (-1, masks.shape[1]))


def level_terms(inputs: Inputs, rows: Rows, found: Collection[int] = ()) -> np.ndarray:
    """``(r, n)``: the differences among the adjusted categories' levels, apart from those that the ``found`` make.

    So the ratio of a level that is found compares it with the mean of the levels that are not.
    """
    terms = [np.zeros((0, len(rows.values)))]
    categories = _categories(inputs) if inputs.categories else {}
    for own in (categories[name] for name in inputs.categories):
        indicators = rows.values.numpy()[:, own].astype(float)
        known = ~np.isnan(indicators[:, :1])
        indicators = np.nan_to_num(indicators)
        basis = np.hstack([known, indicators[:, [j in found for j in own]]])
        rest = indicators - basis @ np.linalg.lstsq(basis, indicators)[0]
        terms.append(rest.T[np.ptp(rest, axis=0) > 1e-6])
    return constants.FAINT_SCALE * np.vstack(terms)


def _categories(inputs: Inputs) -> dict[str, list[int]]:
    """The features of each category that has several."""
    features = defaultdict(list)
    for j, source in enumerate(inputs.sources):
        if source in inputs.encoding.levels:
            features[source].append(j)
    return {name: own for name, own in features.items() if len(own) > 1}


def _levels(indicators: np.ndarray) -> np.ndarray:
    """``(n,)`` numbers, which differ where the rows of ``(n, k)`` plain or cumulative indicators do."""
    marks = np.nan_to_num(indicators @ np.arange(1, indicators.shape[1] + 1), nan=-1)
    return np.unique(marks, return_inverse=True)[1]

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
from ...core.problem import Problem
from ...core.refit import Refit
from ...model.inputs import Inputs, Rows


def with_adjustments(inputs: Inputs, rows: Rows, problem: Problem, alpha: float) -> Inputs:
    """Add the division that matters most, beside those before it, while one passes.

    The test is the Poisson deviance of its classes; Pearson's would pass a class of one row with an early event.
    Categories are tested at ``alpha`` over their number, and so are patterns of gaps.
    """
    design = problem.design
    categories = _categories(inputs)
    classes = [_levels(rows.values[:, own]) for own in categories.values()]
    gappy = np.flatnonzero(design.has_gaps)
    marks = design.marks
    keys = design.gap_sums(design.tensor(marks)).cpu().numpy()
    patterns = [k for key, k in sorted({key: k for k, key in enumerate(keys)}.items()) if key < marks.sum()]
    width = 1 + max([1, *(own.max() for own in classes)])

    def by_class(values: np.ndarray) -> np.ndarray:
        sums = np.zeros((len(classes) + len(patterns), width))
        for own, row in zip(classes, sums, strict=False):
            row[:] = np.bincount(own, values, width)
        lacking = design.gap_sums(design.tensor(values)).cpu().numpy()[patterns]
        sums[len(classes) :, :2] = np.c_[values.sum() - lacking, lacking]
        return sums

    rivals = np.repeat([len(classes), len(patterns)], [len(classes), len(patterns)])
    sample = problem.sample
    is_open = np.ones(len(rivals), bool)
    while is_open.any():
        terms = np.vstack([problem.terms, gap_terms(inputs, rows), level_terms(inputs, rows)])
        point = Refit(Problem.of_terms(terms, sample), tol=1e-3).point
        expected = by_class(point.expected)
        observed = by_class(sample.sets.event_weight).clip(0)
        statistics = 2 * sample.n_rows * kl_div(observed, np.maximum(expected, 1e-12)).sum(1)
        freedom = np.maximum((expected > 1e-14).sum(1) - 1, 1)
        log_p = np.where(is_open, chi2.logsf(statistics, freedom) + np.log(rivals), 0)
        best = int(log_p.argmin())
        if not log_p[best] < np.log(alpha):
            break
        is_open[best] = False
        if best < len(categories):
            inputs = replace(inputs, categories=[*inputs.categories, list(categories)[best]])
        else:
            inputs = replace(inputs, gaps=[*inputs.gaps, int(gappy[patterns[best - len(categories)]])])
    return inputs


def level_features(inputs: Inputs) -> list[int]:
    """The features that are levels of the adjusted categories."""
    return [j for j, source in enumerate(inputs.sources) if source in inputs.categories] if inputs.categories else []


def gap_terms(inputs: Inputs, rows: Rows, features: Iterable[int] = ()) -> np.ndarray:
    """``(r, n)``: which rows lack a covariate, a feature whose gaps matter, or one of these ``features``."""
    return constants.FAINT_SCALE * np.reshape([*named_gaps(inputs, rows, features).values()], (-1, len(rows.values)))


def named_gaps(inputs: Inputs, rows: Rows, features: Iterable[int]) -> dict[str, np.ndarray]:
    """Each of those masks, under the name of one column that has it."""
    chosen = [*inputs.gaps, *features]
    names = [*(inputs.encoding.sources[k] for k in inputs.covariate_columns), *(inputs.sources[j] for j in chosen)]
    masks = zip(names, np.vstack([rows.absent, np.isnan(rows.values[:, chosen].T)]), strict=True)
    patterns = {mask.tobytes(): (name, mask) for name, mask in masks if mask.any() and not mask.all()}
    return dict(patterns[key] for key in sorted(patterns))


def level_terms(inputs: Inputs, rows: Rows, found: Collection[int] = ()) -> np.ndarray:
    """``(r, n)``: the differences among the adjusted categories' levels, apart from those that the ``found`` make.

    So the ratio of a level that is found compares it with the mean of the levels that are not.
    """
    return constants.FAINT_SCALE * np.reshape([*named_levels(inputs, rows, found).values()], (-1, len(rows.values)))


def named_levels(inputs: Inputs, rows: Rows, found: Collection[int]) -> dict[str, np.ndarray]:
    """Each of those differences, under the name of its level."""
    terms: dict[str, np.ndarray] = {}
    categories = _categories(inputs) if inputs.categories else {}
    for own in (categories[name] for name in inputs.categories):
        indicators = rows.values[:, own].astype(float)
        known = ~np.isnan(indicators[:, :1])
        indicators = np.nan_to_num(indicators)
        basis = np.hstack([known, indicators[:, [j in found for j in own]]])
        rest = indicators - basis @ np.linalg.lstsq(basis, indicators)[0]
        terms |= {inputs.features[j]: term for j, term in zip(own, rest.T, strict=True) if np.ptp(term) > 1e-6}
    return terms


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

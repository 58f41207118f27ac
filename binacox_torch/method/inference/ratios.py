"""What the reported model says of each cut-point and covariate, as if the cut-points had been given."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import chdtrc, ndtr

from ...core.jumps import Steps
from ...core.refit import Refit
from ...data.outcome import Outcome
from ...model.outcome import subset
from ..cuts.groups import Groups, standard_errors
from .intervals import LIMITS
from .logrank import logrank_z, robust_logrank_z
from .subdistribution import fine_gray, gray_p

COUNTS = ["n_below", "n_above", "events_below", "events_above"]


def hazard_ratios(groups: Groups, widening: float = 1.0) -> np.ndarray:
    """``(m, 3)`` estimates with 95% Wald limits."""
    return np.exp(groups.sizes[:, None] + widening * groups.errors[:, None] * LIMITS)


def repeated_cuts(groups: Groups, times: int) -> pd.DataFrame:
    """The ``feature`` and ``cut_point`` of each cut, in so many rows each."""
    names = np.array([groups.inputs.features[groups.cuts.features[k]] for k in groups.feature], object)
    values = np.array([value for own in groups.cuts.values for value in own])
    return pd.DataFrame({"feature": names.repeat(times), "cut_point": values.repeat(times)})


def counts(groups: Groups) -> pd.DataFrame:
    """For each cut, the rows and events in the two groups that its hazard ratio compares."""
    event = groups.sample.is_event
    rows = [(low.sum(), high.sum(), (low & event).sum(), (high & event).sum()) for low, high in sides(groups)]
    return pd.DataFrame(rows, columns=COUNTS, dtype=int)


def logrank_p(groups: Groups) -> np.ndarray:
    """For each cut, the log-rank test between its two groups, within strata."""
    sample = replace(groups.sample, risk_sets=groups.sample.risk_sets.with_breslow_ties())
    p_values = np.full(len(groups.edge), np.nan)
    for k, (below, above) in enumerate(sides(groups)):
        if not (below.any() and above.any()):
            continue
        pair = sample.reweighted((below | above) / sample.weights.max())
        z = robust_logrank_z(pair, 1.0 * above) if sample.needs_sandwich else logrank_z(pair, above[:, None])[0]
        p_values[k] = 2 * ndtr(-abs(z))
    return p_values


def subdistribution_ratios(groups: Groups, outcome: Outcome, widening: float = 1.0) -> np.ndarray:
    """``(m, 3)`` ratios of Fine and Gray's model on the same terms and cuts, with robust 95% limits.

    They are NaN under delayed entry, where the chance of still being followed is not known, and where the
    cause-specific ratio had to be steadied.
    """
    count = len(groups.edge)
    if outcome.entry is not None or count == 0:
        return np.full((count, 3), np.nan)
    fit = fine_gray(np.vstack([groups.problem.terms, groups.above]).T, outcome)
    logs = fit.slopes[-count:, None] + widening * np.sqrt(fit.covariance.diagonal())[-count:, None] * LIMITS
    return np.exp(np.where(groups.is_loose[-count:, None], np.nan, logs))


def gray_tests(groups: Groups, outcome: Outcome) -> np.ndarray:
    """For each cut, the p of Gray's test between its two groups; NaN under delayed entry."""
    p_values = np.full(len(groups.edge), np.nan)
    for k, (below, above) in enumerate(sides(groups)):
        if outcome.entry is None and below.any() and above.any():
            p_values[k] = gray_p(above[below | above], subset(outcome, below | above))
    return p_values


def straight_slopes(groups: Groups) -> np.ndarray:
    """``(q, 3)`` slopes of the standardised covariates with their limits, each with its own spline left out."""
    owners = groups.inputs.term_owners
    q = len(groups.inputs.scales)
    slopes = groups.fit.x[:q].copy()
    errors = standard_errors(groups.fit, groups.is_loose)[:q]
    for k in groups.inputs.splines:
        kept = np.ones(len(groups.fit.x), bool)
        kept[q : len(owners)] = owners[q:] != k
        problem = replace(groups.problem, terms=groups.problem.terms[kept[: len(groups.problem.terms)]])
        fit = Refit(problem, Steps.of(groups.fit.jumps, np.zeros(kept.sum())), ridge=groups.ridge[kept])
        slopes[k] = fit.x[k]
        errors[k] = standard_errors(fit, groups.is_loose[kept])[k]
    return slopes[:, None] + errors[:, None] * LIMITS


def nonlinear_p(groups: Groups) -> np.ndarray:
    """``(q,)`` Wald tests of each covariate's spline against its line; NaN where it has none."""
    q = len(groups.inputs.scales)
    p_values = np.full(q, np.nan)
    for k in groups.inputs.splines:
        own = q + np.flatnonzero(groups.inputs.term_owners[q:] == k)
        x = groups.fit.x[own]
        p_values[k] = chdtrc(len(own), x @ np.linalg.pinv(groups.covariance[np.ix_(own, own)]) @ x)
    return p_values


def sides(groups: Groups) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """For each cut, masks of the rows with a value just below it and just above."""
    bins = np.array([groups.group(k) for k in range(len(groups.cuts.features))])
    sources = np.array([groups.inputs.sources[j] for j in groups.cuts.features])
    for feature, edge in zip(groups.feature, groups.edge, strict=True):
        known = (groups.sample.weights > 0) & ~groups.missing[feature]
        below, above = (known & (bins[feature] == index) for index in (edge, edge + 1))
        siblings = (sources == sources[feature]) & (np.arange(len(bins)) != feature)
        if siblings.any():  # levels of one category: compare rows that differ in this indicator alone
            pattern = np.unique(bins[siblings], axis=1, return_inverse=True)[1].ravel()
            shared = np.isin(pattern, np.intersect1d(pattern[below], pattern[above]))
            below = below & shared
            above = above & shared
        yield below, above

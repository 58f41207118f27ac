"""Who benefits, on one page: test every marker, then describe the best."""

import numpy as np
import pandas as pd

from ...constants import POSITION_COST
from ...method.inference.intervals import two_sided_p, widening
from ...method.inference.positions import DROP
from ...method.inference.shrinkage import Prior
from ...model.findings import HELD_OUT
from ...model.treatment import SIDES, Benefit
from .columns import TrialColumns
from .evidence import MarkerTests, Search, searched_p
from .ratios import GroupRatios
from .sides import ABSOLUTE, COUNTS, Choice, Sides, absolute_benefit, by_sides, counts, sides_of, with_absolute
from .trial import Trial

WHOLE = "all"  # in the place of a side
_MOST_DESCRIBED = 50  # markers, besides any further findings: each costs two Cox fits, and no reader goes further
_MOST_GROUPS = 6  # along a marker: enough to tell a step from a slope
_EVENTS_A_GROUP = 40  # which know a ratio to within a factor of two
_DESCRIBED = by_sides(*COUNTS, "ratio", "corrected_ratio", "corrected_low", "corrected_high")


def who_benefits(
    trial: Trial,
    markers: TrialColumns,
    times: np.ndarray,
    *,
    is_fixed: np.ndarray,
    alpha: float,
    least_rows: float,
    n_searched: int,
    seed: int,
) -> Benefit:
    """``is_fixed`` marks the cuts given in advance. ``n_searched`` counts if more than the markers that are tested."""
    search = Search(trial.benefit_residuals(), trial, least_rows)
    evidence = search.evidence(markers)
    is_tested = ~np.isnan(evidence.whole)
    n_tested = int(is_tested.sum())
    n_searched = max(n_searched, n_tested)
    had_choice = n_searched > 1 or not is_fixed[is_tested].all()
    worth = search.worth(markers.only(np.flatnonzero(is_tested)), seed) if n_tested and had_choice else np.ones(2)
    table = _tests(markers, evidence, np.maximum(n_searched * worth, 1), alpha)
    table.loc[is_fixed, ["position_low", "position_high", "trend_p"]] = np.nan  # two bins show no place, and no trend

    order = np.argsort(-evidence.whole, kind="stable")
    prior = Prior.fit(np.sqrt(evidence.cuts[is_tested]), n_searched - n_tested)
    described = {}
    absolute = whole_trial(trial, times)
    along = []
    for j in order[: max(min(_MOST_DESCRIBED, n_tested), table["found"].sum())]:
        name = markers.names[j]
        choice = Choice((evidence.profile[j] ** 2).max() - evidence.cuts[j], prior) if had_choice else None
        sides = Sides.of(trial, sides_of(markers.values(j), table["cut_point"][j]), choice)
        described[j] = _described(sides)
        absolute += sides.absolute(name, times)
        along += [(name, *row) for row in _along(trial, markers.values(j))]
    table = (
        table.join(pd.DataFrame.from_dict(described, "index", columns=_DESCRIBED)).iloc[order].reset_index(drop=True)
    )
    long = pd.DataFrame(absolute, columns=ABSOLUTE)
    curves = pd.DataFrame(along, columns=["feature", "value", "ratio", "low", "high"])
    return Benefit(overall(trial), with_absolute(table, long), long, curves)


def overall(trial: Trial) -> pd.DataFrame:
    """The treatment's ratio in all rows: as randomised, and beside the prognosis. NaN if an arm has no event."""
    everyone = np.zeros(len(trial.treated), int)
    table = []
    for adjusted in (False, True):
        ratios = GroupRatios(trial, everyone, adjusted=adjusted)
        z = ratios.logs / ratios.errors * widening(trial.outcome)
        figures = np.where(ratios.is_steadied, np.nan, np.r_[ratios.intervals()[0], two_sided_p(z, trial.outcome)])
        table.append((adjusted, *counts(trial, everyone == 0), *figures))
    return pd.DataFrame(table, columns=["adjusted", *COUNTS, *HELD_OUT, "p"])


def whole_trial(trial: Trial, times: np.ndarray) -> list[tuple]:
    """Rows of ``ABSOLUTE``."""
    return [("", WHOLE, *row) for row in absolute_benefit(trial, np.ones(len(trial.treated), bool), times, None)]


def _tests(markers: TrialColumns, evidence: MarkerTests, n_tests: np.ndarray, alpha: float) -> pd.DataFrame:
    squares = evidence.profile**2
    highest = squares.max(1)
    is_near = (squares >= highest[:, None] - DROP) & evidence.is_allowed

    def edge(places: np.ndarray) -> np.ndarray:
        return np.where(np.isnan(evidence.whole), np.nan, markers.edges[np.arange(len(markers)), places])

    p = searched_p(evidence.whole, n_tests[0])
    return pd.DataFrame(
        {
            "feature": markers.names.tolist(),
            "cut_point": edge(np.where(is_near, squares, -1).argmax(1)),
            "position_low": edge(is_near.argmax(1)),
            "position_high": edge(-1 - is_near[:, ::-1].argmax(1)),
            "p": p,
            "trend_p": searched_p(evidence.trend, n_tests[1]),
            "found": p < alpha,
            "line_fits_as_well": evidence.trend >= highest - POSITION_COST,
        }
    )


def _described(sides: Sides) -> np.ndarray:
    sizes = [counts(sides.trial, sides.groups == k) for k in range(len(SIDES))]
    return np.column_stack([sizes, np.exp(sides.ratios.logs), sides.corrected_ratios()]).ravel()


def _along(trial: Trial, values: np.ndarray) -> np.ndarray:
    """``(k, 4)``: the median value of groups with about equal events, and their ratios with limits."""
    is_known = ~np.isnan(values)
    of_events = values[is_known & trial.sample.is_event]
    count = int(np.clip(len(of_events) // _EVENTS_A_GROUP, 2, _MOST_GROUPS))
    distinct = np.unique(values[is_known])
    is_few = len(distinct) <= count or not len(of_events)
    edges = distinct[:count] if is_few else np.quantile(of_events, np.arange(1, count) / count, method="lower")
    groups = np.full(len(values), -1)
    groups[is_known] = np.unique(np.searchsorted(edges, values[is_known]), return_inverse=True)[1]
    ratios = GroupRatios(trial, groups)
    medians = [np.median(values[groups == k]) for k in range(ratios.count)]
    return np.column_stack([medians, ratios.intervals()])[~ratios.is_steadied]

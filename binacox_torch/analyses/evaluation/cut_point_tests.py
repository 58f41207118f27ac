"""Tests of the cut-points on rows that did not choose them."""

import numpy as np
import pandas as pd

from ...data.outcome import Outcome
from ...errors import InputError
from ...method.cuts.groups import Groups
from ...method.inference.intervals import Z, few_clusters, two_sided_p, widening
from ...method.inference.ratios import COUNTS, counts, gray_tests, hazard_ratios, logrank_p, subdistribution_ratios
from ...model.findings import CONDITIONAL, CORRECTED, HELD_OUT, SUBDISTRIBUTION
from ...model.fit import Fit
from .agreement import agreement, log_and_error

_ESTIMATES = [*HELD_OUT, "p"]
COLUMNS = ["feature", "cut_point", *COUNTS, *_ESTIMATES, "logrank_p"]
_FEWEST_EVENTS = 5  # in a group, observed or expected from its size: the usual rule for a chi-square test


def cut_point_tests(fit: Fit, groups: Groups, outcome: Outcome) -> pd.DataFrame:
    """``groups`` are the new rows in those of the fit's cut-points."""
    tests = group_tests(groups, outcome, competes=fit.competing is not None)
    return pd.concat([fit.findings.cut_points[["feature", "cut_point"]], tests], axis=1)


def verdicts(fit: Fit, tests: pd.DataFrame, periods: pd.DataFrame | None) -> pd.DataFrame:
    """What those tests say of the ratios that the fit reported. A cut found by its change is judged by that."""
    found = fit.findings.cut_points
    signs = np.sign(np.log(found["hazard_ratio"].to_numpy(float)))
    is_confirmed = np.where(signs > 0, tests["low"] > 1, tests["high"] < 1)
    claimed = log_and_error(found[CORRECTED if CORRECTED[0] in found else CONDITIONAL])
    table = agreement(claimed, log_and_error(tests[HELD_OUT]), signs, is_confirmed)
    if (
        "time_varying" in found
        and found["time_varying"].any()
        and periods is not None
        and fit.findings.periods is not None
    ):
        claimed, seen = _change(fit.findings.periods), _change(periods)
        if len(periods) < len(fit.findings.periods):  # these rows end before the fit's last period
            seen *= np.nan
        signs = np.sign(claimed[0])
        table.loc[found["time_varying"]] = agreement(claimed, seen, signs, signs * seen[0] > Z * seen[1])
    return table


def _change(periods: pd.DataFrame) -> np.ndarray:
    """``(2, m)``: each cut's log ratio in the last period less that in the first, and its standard error."""
    logs, errors = log_and_error(periods[HELD_OUT]).reshape(2, -1, periods["start"].nunique())
    change = logs[:, -1] - logs[:, 0] if logs.shape[1] > 1 else np.full(len(logs), np.nan)
    return np.array([change, np.hypot(errors[:, -1], errors[:, 0])])


def group_tests(groups: Groups, outcome: Outcome, *, competes: bool) -> pd.DataFrame:
    """A row for each cut of the ``groups``, whose rows have this ``outcome``."""
    if few_clusters(outcome) == 1:
        raise InputError(
            "The held-out rows are all in one cluster, so they give no interval or test. Hold out more clusters. To "
            "test in one centre, validate on its rows without naming a cluster."
        )
    table = counts(groups)
    rows_by_side, events = (table[[f"{what}_below", f"{what}_above"]].to_numpy() for what in ("n", "events"))
    expected = rows_by_side * groups.sample.n_events / max(np.count_nonzero(outcome.case_weights), 1)
    is_large = (np.maximum(events, expected) >= _FEWEST_EVENTS).all(1)
    estimable = is_large & (events > 0).all(1) & ~groups.steadied[len(groups.inputs.scales) :]
    estimates = np.column_stack(
        [hazard_ratios(groups, widening(outcome)), two_sided_p(groups.sizes / groups.errors, outcome)]
    )
    table[_ESTIMATES] = np.where(estimable[:, None], estimates, np.nan)
    table["logrank_p"] = np.where(is_large, logrank_p(groups), np.nan)
    if competes:
        ratios = subdistribution_ratios(groups, outcome, widening(outcome))
        table[SUBDISTRIBUTION] = np.where(estimable[:, None], ratios, np.nan)
        table["gray_p"] = np.where(is_large, gray_tests(groups, outcome), np.nan)
    return table

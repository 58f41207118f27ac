"""Curves and metrics against R's survival 3.5-3, whose figures are frozen here, and against brute force."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from conftest import ROOT
from scipy.special import logit

from binacox_torch.data.outcome import Outcome
from binacox_torch.evaluation.curves import Incidence, median_follow_up
from binacox_torch.evaluation.metrics import Z, harrell_c, harrell_interval, integrated_brier, uno_interval
from binacox_torch.model.baseline import Baseline
from binacox_torch.model.scores import Scores

# Sixty rows with times in whole years. Status 1 is the event, and 2 competes.
ROW = np.arange(1, 61)
X = (ROW * 7 % 11 - 5) / 4
TIME = np.maximum(1, ROW * 13 % 9 + 1 - np.round(2 * X))
STATUS = np.array([1, 0, 1, 2, 1, 0, 2])[ROW % 7]
PLAIN = Outcome(TIME, STATUS == 1)
DESIGN = Outcome(TIME, STATUS == 1, 1 + ROW % 3 / 2, ROW % 2, np.where(ROW % 4 == 0, TIME // 2, 0), ROW // 3)
TIMES = np.array([2.0, 5.0, 8.0])


def close(found, expected):
    np.testing.assert_allclose(found, expected, atol=2e-8)


def with_error(estimate):
    value, low, high = estimate
    return value, (logit(high) - logit(low)) / (2 * Z) * value * (1 - value)


def predicted(outcome, x, slopes, new, times, strata=None):
    """survfit of a multi-state coxph with these slopes."""
    other = replace(outcome, event=outcome.competing)
    first, second = (
        Scores("risk", np.array([slope * new]), Baseline.fit(slope * x, own, "breslow"))
        for slope, own in zip(slopes, (outcome, other), strict=True)
    )
    return replace(first, competing=second).incidence(times, strata)[0]


@pytest.mark.parametrize(
    ("outcome", "ties", "expected"),
    [
        (PLAIN, "breslow", [0.852988004, 0.662980676, 0.322017356]),
        (PLAIN, "efron", [0.848161819, 0.655453329, 0.300567343]),
        (DESIGN, "breslow", [0.812061185, 0.647251125, 0.486982632]),
        (DESIGN, "efron", [0.804877300, 0.638622336, 0.474542903]),
    ],
)
def test_survival_is_that_of_survfit(outcome, ties, expected):
    close(Baseline.fit(0.7 * X, outcome, ties).survival(np.array([0.35]), TIMES, [1])[0], expected)


def test_c_and_its_error_are_those_of_concordance():
    close(with_error(harrell_interval(X, PLAIN)), [0.718946048, 0.051319203])
    close(with_error(harrell_interval(X, DESIGN)), [0.728000000, 0.066003610])
    close(harrell_c(X, DESIGN), 0.728)
    close(with_error(uno_interval(X, PLAIN, 7.5)), [0.697410827, 0.057976013])  # timewt="n/G2"


def test_bands_are_those_of_survfit():
    band = Incidence(PLAIN).at(TIMES)
    close(1 - band.value, [0.878431373, 0.732948540, 0.473825319])
    close(1 - band.high, [0.761433881, 0.588606283, 0.300242850])
    close(1 - band.low, [0.940219260, 0.833503304, 0.628964048])
    curve = Incidence(DESIGN)
    close(1 - curve.value_at(TIMES), [0.851860716, 0.697323886, 0.449027788])
    close(curve.errors(TIMES), [0.047117548, 0.051653479, 0.069158759])


def test_incidences_under_weights_strata_late_entry_and_clusters():
    outcome = replace(DESIGN, competing=STATUS == 2)
    close(Incidence(outcome).value_at(TIMES), [0.145446931, 0.282984667, 0.450595856])
    close(Incidence(replace(outcome, cluster=None)).errors(TIMES), [0.052932578, 0.067233257, 0.075980831])
    # R ignores clusters here, so these come from finite differences of its curve in each cluster's weights.
    close(Incidence(outcome).errors(TIMES), [0.046645318, 0.052203996, 0.047896522])
    close(predicted(outcome, X, [0.808076014, 0.517851842], 0.5, TIMES, [1]), [0.184174888, 0.315875533, 0.411208255])


def clinical(name):
    file = ROOT.parent / f"shared/data/clinical/{name}.csv"
    if not file.exists():
        pytest.skip("R's cohorts are not beside this checkout")
    return pd.read_csv(file)


def test_progression_in_mgus2():
    rows, times = clinical("mgus2"), np.array([60, 120, 240])
    event = rows["pstat"].to_numpy(bool)
    outcome = Outcome(rows["ptime"].to_numpy(float), event, competing=rows["death"].to_numpy(bool) & ~event)
    close(Incidence(outcome).value_at(times), [0.034103713, 0.063722168, 0.099813716])
    close(Incidence(outcome).errors(times), [0.004889258, 0.006796848, 0.009784847])
    found = predicted(outcome, rows["age"].to_numpy(), [0.013163435, 0.061894033], 70, times)
    close(found, [0.035412041, 0.068628782, 0.107151548])
    assert median_follow_up(outcome) == 184


def test_death_in_pbc():
    rows, times = clinical("pbc"), np.array([1000, 2000, 3000])
    status = rows["status"].to_numpy()
    outcome = Outcome(rows["time"].to_numpy(float), status == 2, competing=status == 1)
    close(Incidence(outcome).value_at(times), [0.182397071, 0.301982101, 0.415213547])
    close(Incidence(outcome).errors(times), [0.018923496, 0.023612842, 0.028958317])
    found = predicted(outcome, rows["age"].to_numpy(), [0.039186492, -0.091401667], 40, times)
    close(found, [0.115779118, 0.197026461, 0.277277554])
    assert median_follow_up(outcome) == 2555
    assert Incidence(replace(outcome, competing=None)).median_interval() == (3395, 3086, 3839)


@pytest.mark.parametrize("competes", [False, True])
def test_censoring_weights_recover_the_uncensored_figures_under_ties(competes):
    """Each row comes once with each censoring time, so right weights undo the censoring exactly."""
    event = STATUS != 2 if competes else np.ones(60, bool)
    chances = np.outer(0.5 + X / 3, TIMES / 10)
    early = event & (TIME < 7.5)
    pairs = early[:, None] & ((TIME[:, None] < TIME) | ~event)
    c = (pairs * (np.sign(X[:, None] - X) + 1) / 2).sum() / pairs.sum()
    errors = (((TIME[:, None] <= TIMES) & event[:, None]) - chances) ** 2

    rows, leaves = np.arange(60).repeat(4), np.tile([2, 3, 5, 20], 60)
    seen = TIME[rows] <= leaves
    competing = seen & ~event[rows] if competes else None
    outcome = Outcome(np.minimum(TIME[rows], leaves), seen & event[rows], competing=competing)
    close(uno_interval(X[rows], outcome, 7.5).value, c)
    close(integrated_brier(chances[rows], TIMES, outcome), np.trapezoid(errors.mean(0), TIMES) / 6)


def test_a_patients_start_stop_rows_count_as_one():
    middle = TIME / 2
    halves = {"entry": np.r_[0 * TIME, middle], "cluster": np.r_[ROW, ROW]}
    split = Outcome(np.r_[middle, TIME], np.r_[ROW < 0, STATUS == 1], **halves)
    close(Incidence(split).errors(TIMES), Incidence(PLAIN).errors(TIMES))
    close(Incidence(split).at_risk(np.arange(9)), Incidence(PLAIN).at_risk(np.arange(9)))
    close(harrell_interval(np.r_[X, X], split), harrell_interval(X, PLAIN))
    assert median_follow_up(split) == median_follow_up(PLAIN)

"""Each stated error rate, on enough data sets to tell it from twice that rate. `--first-seed` draws fresh ones."""

import benchmark_cohorts
import benchmark_effects
import numpy as np
import pandas as pd
import pytest
from lifelines.datasets import load_gbsg2
from scipy.stats import binom
from test_independence import QUICK, batch_effect, composite, hidden_cause, independent, noise, outcome, pile_of_gaps

from binacox_torch import Binacox, screen
from binacox_torch.analyses.marker import Marker
from binacox_torch.core.problem import Problem
from binacox_torch.data.outcome import as_outcome
from binacox_torch.estimator.binacox import fit_of
from binacox_torch.method.inference.regression import sample_of
from binacox_torch.study.claims import column_of
from binacox_torch.study.designs import MARKED, STEP, STEP_SIZES, design
from binacox_torch.study.truths import MISSPECIFIED, draw_truth

slow = pytest.mark.slow
ENOUGH = 450  # trials, for a rate of 5%


def assert_rate(errors, rate):
    """Code that errs at this rate fails 1 time in 200. Code that errs twice as often fails 9 times in 10."""
    errors = list(errors)
    bound = binom.isf(0.005, len(errors), rate)
    assert binom.cdf(bound, len(errors), 2 * rate) < 0.1, f"{len(errors)} trials cannot tell"
    assert sum(errors) <= bound, f"{sum(errors)} errors in {len(errors)} trials"


@pytest.fixture
def seeds(request):
    first = request.config.getoption("first_seed")
    return lambda count=ENOUGH: range(first, first + count)


def table_of(effect, n, p, seed):
    X, y, covariates, _ = design(effect, n, p, seed)
    return Binacox(covariates=covariates, n_jobs=1, **QUICK).fit(X, y, check_input=False).cut_point_table_


def test_the_bound_passes_the_rate_and_fails_its_double():
    def fails(errors):
        try:
            assert_rate(errors, 0.05)
        except AssertionError:
            return True
        return False

    draws = np.random.default_rng(0).random((300, ENOUGH))
    assert sum(map(fails, draws < 0.05)) <= 5
    assert sum(map(fails, draws < 0.1)) >= 260
    assert fails([False] * 20)


@slow
@pytest.mark.parametrize(("effect", "n", "p"), [("none", 100, 200), ("none", 300, 5), ("none, in clusters", 800, 10)])
def test_noise_gets_a_cut_point_at_alpha(seeds, effect, n, p):
    assert_rate((len(table_of(effect, n, p, seed)) > 0 for seed in seeds()), 0.05)


@slow
def test_stray_gaps_are_adjusted_for_at_alpha(seeds):
    """Each column lacks one row, so some gap always falls on the first death."""

    def is_adjusted(rng):
        X = noise(60, 60, rng).mask(np.eye(60, dtype=bool))
        return bool(fit_of(Binacox(**QUICK).fit(X, outcome(np.zeros(60), rng), check_input=False)).inputs.gaps)

    assert_rate(map(is_adjusted, map(np.random.default_rng, seeds())), 0.05)


@slow
def test_a_decoy_is_independent_at_alpha(seeds):
    kinds = composite, batch_effect, pile_of_gaps
    cohorts = (kinds[seed % 3](np.random.default_rng(seed)) for seed in seeds())
    assert_rate(("decoy" in independent(X, y) for X, y in cohorts), 0.05)


@slow
def test_genes_that_mark_a_hidden_cause_are_seldom_independent(seeds):
    """Each does say a little of its own, since the others measure the cause with error."""
    tables = (Binacox(**QUICK).fit(*hidden_cause(np.random.default_rng(seed))).cut_point_table_ for seed in seeds(80))
    assert_rate(pd.concat(table.drop_duplicates("feature") for table in tables)["independent"], 0.15)


@slow
def test_a_marker_is_reported_at_alpha(seeds):
    effects = list(MARKED)
    assert_rate(("x1" in set(table_of(effects[seed % 6], 600, 10, seed)["feature"]) for seed in seeds()), 0.05)


@slow
def test_a_marker_is_independent_at_alpha_on_the_rows_that_lack_its_cause(seeds):
    tables = (table_of("marker of a skewed U with gaps", 600, 10, seed) for seed in seeds())
    assert_rate(("x1" in set(table["feature"][table["independent"]]) for table in tables), 0.05)


@slow
def test_findings_are_false_at_alpha_under_truths_that_the_model_does_not_describe(seeds):
    columns = load_gbsg2().drop(columns=["time", "cens"])
    errors = []
    for seed in seeds():
        truth = draw_truth(columns, MISSPECIFIED[seed % len(MISSPECIFIED)], np.random.default_rng(seed))
        found = {column_of(feature, truth) for feature in independent(truth.X, truth.y)}
        errors += [name not in truth.shapes for name in found]
    assert_rate(errors, 0.05)


@slow
def test_heaped_values_make_a_threshold_at_alpha(seeds):
    columns = load_gbsg2().drop(columns=["time", "cens"])
    truths = (draw_truth(columns, "heaped", np.random.default_rng(seed)) for seed in seeds())
    tables = (Binacox(**QUICK).fit(truth.X, truth.y, check_input=False).cut_point_table_ for truth in truths)
    assert_rate(((table["shape"] == "threshold").any() for table in tables), 0.05)


@slow
def test_a_smooth_effect_is_called_a_threshold_at_alpha(seeds):
    tables = (table_of(("line", "U", "hinge")[seed % 3], 600, 2, seed).query("feature == 'x0'") for seed in seeds())
    assert_rate(((table["shape"] == "threshold").any() for table in tables), 0.05)


@slow
def test_a_clear_step_is_called_a_threshold(seeds):
    tables = (table_of("doubling step", 1200, 2, seed) for seed in seeds(250))
    assert_rate(("threshold" not in set(table["shape"]) for table in tables), 0.1)


@slow
def test_the_intervals_of_a_weak_step_cover_its_ratio_and_its_place(seeds):
    table = pd.concat([table_of("weak step", 400, 5, seed).query("feature == 'x0'")[:1] for seed in seeds(900)])
    ratio = np.exp(STEP_SIZES["weak step"])
    assert_rate((table["corrected_low"] > ratio) | (table["corrected_high"] < ratio), 0.05)
    assert_rate((table["position_low"] > STEP) | (table["position_high"] < STEP), 0.05)


@slow
def test_a_large_step_with_few_events_is_seldom_missed_where_the_screen_finds_it(seeds):
    missed = []
    for rng in map(np.random.default_rng, seeds(400)):
        X = noise(400, 20, rng)
        y = outcome(2.2 * (X["x0"] > 0), rng, event_share=0.07)
        if screen(X, y, "cut").set_index("feature")["p"]["x0"] <= 0.05 / 20:
            missed.append("x0" not in Binacox(**QUICK).fit(X, y).cut_points_)
    assert_rate(missed, 0.1)


def answers(benchmark, design, question, seeds):
    """In the data sets where the question arises."""
    results = (benchmark.judged(design, seed) for seed in seeds)
    return [bool(result[question]) for result in results if question in result]


@slow
@pytest.mark.parametrize(
    ("benchmark", "design", "question", "rate"),
    [
        (benchmark_cohorts, "none", "any false", 0.05),
        (benchmark_cohorts, "one cohort", "said to hold", 0.05),
        (benchmark_effects, "line", "called bend", 0.05),
        (benchmark_effects, "proportional", "any said to change", 0.05),
        (benchmark_effects, "noise", "any false with time_varying", 0.05),
    ],
)
def test_claims_about_cohorts_curves_and_periods_err_at_their_rates(seeds, benchmark, design, question, rate):
    assert_rate(answers(benchmark, design, question, seeds(550)), rate)


@slow
def test_a_common_ratio_is_said_to_vary_at_alpha(seeds):
    assert_rate(answers(benchmark_cohorts, "common", "called varying", seeds(1100)), 0.05)


@slow
@pytest.mark.parametrize(
    ("design", "question", "rate"),
    [("bend", "position covered", 0.1), ("round U", "position covered", 0.1), ("missing", "imputed: covers", 0.08)],
)
def test_intervals_of_bends_and_imputed_ratios_cover(seeds, design, question, rate):
    assert_rate([not own for own in answers(benchmark_effects, design, question, seeds())], rate)


@slow
def test_one_marker_of_noise_has_a_small_p_at_alpha(seeds):
    def p_of(rng):
        sample = sample_of(as_outcome(outcome(np.zeros(150), rng)), "breslow")
        return Marker(rng.normal(size=150), Problem.of_terms(np.zeros((0, 150)), sample), 0.05).scans(1)[0].p

    assert_rate((p_of(np.random.default_rng(seed)) < 0.05 for seed in seeds()), 0.05)

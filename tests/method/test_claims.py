"""What a finding may claim: no false marker, a ratio that allows for the search, a shape, its stand-ins, its place."""

import numpy as np
import pandas as pd
import pytest
from lifelines import CoxPHFitter
from scipy.interpolate import CubicSpline
from scipy.stats import spearmanr

from binacox_torch import Binacox
from binacox_torch.estimator.cohort import BinnedCohort
from binacox_torch.estimator.settings import Settings
from binacox_torch.method.cross_validation import make_folds
from binacox_torch.method.subsamples import drawn
from binacox_torch.model.splines import Spline
from binacox_torch.study.designs import STEP, design

QUICK = {"n_folds": 3, "n_resamples": 0}


def fit(effect, n, seed, p=4, **options):
    X, y, covariates, _ = design(effect, n, p, seed)
    return Binacox(covariates=covariates, **QUICK | options).fit(X, y)


def test_a_linear_adjustment_stays_linear_and_still_makes_no_marker_independent():
    model = fit("marker of a U-shaped covariate", 600, 0, adjustment="linear")
    assert not model.cut_point_table_["independent"].any()
    assert model.covariate_table_["nonlinear_p"].isna().all()


@pytest.mark.parametrize("effect", ["marker of a skewed covariate", "marker of a feature with gaps"])
def test_held_out_rows_do_not_confirm_a_false_marker_after_saving(effect, tmp_path):
    X, y, covariates, _ = design(effect, 1000, 4, 0)
    planted = y.assign(time=y["time"] / np.exp(X["x1"] > 0))
    Binacox(covariates=covariates, **QUICK).fit(X, planted).save(tmp_path / "model.pt")
    tests = Binacox.load(tmp_path / "model.pt").validate(*design(effect, 4000, 4, 1)[:2]).cut_points
    own = tests.query("feature == 'x1'")
    assert own["hazard_ratio"].between(0.8, 1.25).all()
    assert own["logrank_p"].min() < 1e-20


def test_a_curved_covariate_is_named_keeps_its_ratio_per_unit_and_predicts_with_its_curve():
    X, y, covariates, _ = design("marker of a U-shaped covariate", 1000, 2, 0)
    model = Binacox(covariates=covariates, **QUICK).fit(X, y)
    assert not model.cut_points_
    assert "'x0' is not a straight line" in model.notes_[-1]
    peer = CoxPHFitter().fit(y.assign(x0=X["x0"]), "time", "event").summary
    np.testing.assert_allclose(model.covariate_table_["conditional_high"], peer["exp(coef) upper 95%"], rtol=1e-4)
    assert np.corrcoef(model.predict(X), X["x0"] ** 2)[0, 1] > 0.97
    assert np.isfinite(model.predict(X.assign(x0=[np.nan, 1e6] * 500))).all()


@pytest.mark.parametrize("n_knots", [3, 5])
def test_a_spline_spans_the_natural_cubic_splines_of_the_ranks(n_knots):
    column = np.random.default_rng(0).lognormal(sigma=2, size=2000)
    spline = Spline.learn(column, n_knots)
    scores = spline.ranks(column)
    natural = CubicSpline(spline.knots, np.sin(3 * spline.knots), bc_type="natural")
    inside = scores.clip(*spline.knots[[0, -1]])
    curve = natural(inside) + natural(inside, 1) * (scores - inside)
    terms = spline.terms(column)
    basis = np.column_stack([np.ones(2000), column.clip(*spline.ranks.values[[0, -1]]), terms.T])
    np.testing.assert_allclose(basis @ np.linalg.lstsq(basis, curve)[0], curve, atol=1e-6)
    np.testing.assert_allclose(terms @ terms.T / 2000, np.eye(n_knots - 1), atol=1e-6)


def test_a_strong_effect_needs_next_to_no_correction():
    (row,) = fit("step", 3000, 0).cut_point_table_.itertuples()
    assert 0.95 < row.corrected_hazard_ratio / row.hazard_ratio < 1


def test_an_indicator_is_a_category_and_two_steps_are_two_thresholds():
    X, y, _, _ = design("none", 2000, 2, 0)
    X["x1"] = np.where(X["x1"] > 0, "yes", "no")
    y["time"] /= np.exp(1.0 * (X["x0"].abs() > 0.8) + (X["x1"] == "yes"))
    assert Binacox(**QUICK).fit(X, y).cut_point_table_["shape"].tolist() == ["threshold", "threshold", "category"]


def test_stand_ins_are_named_and_share_the_frequency():
    X, y, _, _ = design("line", 250, 8, 1)
    cause = X.pop("x0")
    X[["x1", "x2", "x3", "x4"]] = np.outer(cause, [1, -1, 1, 1]) + 0.3 * X[["x1", "x2", "x3", "x4"]]
    (row,) = Binacox(n_resamples=20).fit(X, y).cut_point_table_.itertuples()
    closeness = pd.Series({name: abs(spearmanr(X[name], X[row.feature])[0]) for name in X}).drop(row.feature)
    assert set(row.stand_ins.split(", ")) == set(closeness.index[closeness > 0.7])
    assert row.frequency < 0.7 < row.group_frequency


def test_of_columns_that_bin_alike_the_first_gets_the_cut_every_time():
    X, y, _, _ = design("step", 500, 2, 0)
    X = X.assign(x0=1.0 * (X["x0"] > STEP), copy=2.0 * (X["x0"] > STEP), mirror=1.0 * (X["x0"] <= STEP))
    (row,) = Binacox(n_resamples=10).fit(X, y).cut_point_table_.itertuples()
    assert (row.feature, row.frequency, row.stand_ins) == ("x0", 1, "copy, mirror")


def test_a_cut_ends_on_the_best_observed_value_unless_it_is_pinned():
    X, y, _, _ = design("none", 20_000, 1, 0)
    y["time"] /= np.exp(3.0 * (X["x0"] > 0.31))
    (row,) = Binacox(**QUICK).fit(X, y).cut_point_table_.itertuples()
    assert row.cut_point in set(X["x0"])
    assert row.position_low < 0.31 < row.position_high < row.position_low + 0.002
    pinned = Binacox(subdivisions=1, **QUICK).fit(X, y)
    assert set(pinned.cut_points_["x0"]) <= set(pinned.bin_edges_["x0"])


def test_clusters_are_never_split():
    X, y, _, _ = design("none, in clusters", 800, 30, 0)
    problem = BinnedCohort.prepare(X, y, Settings()).problem
    masks = [fold.held_out for fold in make_folds(problem, 5, 0)]
    masks.append(drawn(problem.sample, np.random.default_rng(0)))
    assert all(mask.any() and not np.ptp(1 * mask.reshape(-1, 4), axis=1).any() for mask in masks)


def test_an_effect_that_fades_fails_the_test_of_proportional_hazards_under_weights_too():
    X, y, _, _ = design("step", 1500, 2, 0)
    weights = np.random.default_rng(0).integers(1, 6, 1500)
    fading = y.assign(time=np.where(X["x0"] > STEP, y["time"] ** 1.6, y["time"]))
    for outcome, fails in ((y, False), (fading, True)):
        outcome = outcome.assign(weight=weights)
        table = Binacox(**QUICK).fit(X, outcome).check_hazards(X, outcome)
        assert (table["p"] < 0.01).tolist() == [fails, fails]


@pytest.mark.parametrize("seed", range(2))
def test_a_threshold_between_two_points_of_the_grid_gets_one_cut(seed):
    X, y, _, _ = design("none", 20_000, 1, seed)
    y["time"] /= np.exp(2.5 * (X["x0"] > STEP))
    cuts = Binacox(subdivisions=2, **QUICK).fit(X, y).cut_points_["x0"]
    beside = cuts[abs(cuts - STEP) < 0.5]  # further off, a false cut comes at the test's own level
    np.testing.assert_allclose(beside, [STEP], atol=0.002)


@pytest.mark.parametrize(
    ("step", "limit"), [(lambda x: x > 1.17, {"min_group": 0.2}), (lambda x: x.abs() > 0.7, {"max_cut_points": 1})]
)
def test_a_step_that_a_limit_keeps_the_cuts_from_is_not_called_gradual(step, limit):
    X, y, _, _ = design("none", 1500, 2, 0)
    y["time"] /= np.exp(1.5 * step(X["x0"]))
    assert Binacox(**QUICK, **limit).fit(X, y).cut_point_table_["shape"].tolist() == ["unclear"]

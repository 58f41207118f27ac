import numpy as np
import pandas as pd
import pytest
from conftest import add_design, make_cohort
from lifelines import CoxPHFitter

from binacox_torch import Binacox, recovery, simulate
from binacox_torch.core.jumps import Jumps, Steps
from binacox_torch.method.cuts.paper import denoise

QUICK = {"n_folds": 3, "n_resamples": 0}


def outcome(log_risk, seed=0):
    time = np.random.default_rng(seed).exponential(size=len(log_risk)) / np.exp(log_risk)
    return pd.DataFrame({"time": time, "event": True})


def test_recovers_planted_cut_points_and_nothing_else():
    X, y, truth = simulate(1500, 10, random_state=1)
    scores = recovery(truth, Binacox(**QUICK).fit(X, y).cut_points_, 10)
    assert scores["m1"] < 0.05
    assert (scores["m2"], scores["features_found"], scores["right_count"]) == (0, 1, 1)


def test_noise_gives_leads_that_do_not_always_return():
    X, y = np.random.default_rng(0).normal(size=(100, 200)), outcome(np.zeros(100), 99)
    assert 0 < Binacox(n_resamples=20).fit(X, y).candidates_["frequency"].max() < 0.9


@pytest.mark.parametrize("seed", [1, 7])
def test_correlated_features_do_not_hide_each_other(seed):
    rng = np.random.default_rng(seed)
    cause = rng.normal(size=50)
    X, y = cause[:, None] + 0.5 * rng.normal(size=(50, 300)), outcome(2 * cause, seed + 99)
    assert len(Binacox(**QUICK).fit(X, y).cut_points_) == 1


@pytest.mark.filterwarnings("ignore")
def test_the_table_matches_lifelines_on_the_groups():
    X, y = make_cohort(600)
    y = add_design(y)[["time", "event", "strata"]]
    model = Binacox(ties="efron", covariates=["x2"], adjustment="linear", **QUICK).fit(X, y)
    table = model.cut_point_table_.set_index("feature")
    groups = (X[table.index] > table["cut_point"]).astype(float)
    peer = CoxPHFitter().fit(pd.concat([groups, X["x2"], y], axis=1), "time", "event", strata=["strata"]).summary
    ours = pd.concat([table, model.covariate_table_.set_index("covariate")])
    columns = ["exp(coef)", "exp(coef) lower 95%", "exp(coef) upper 95%"]
    np.testing.assert_allclose(ours[["hazard_ratio", "conditional_low", "conditional_high"]], peer[columns], rtol=1e-4)
    assert table["n_above"].tolist() == groups.sum().tolist()
    assert table["events_below"].tolist() == (1 - groups[y["event"]]).sum().tolist()
    assert (table["position_low"] <= [0, 0.5]).all()
    assert (table["position_high"] >= [0, 0.5]).all()


def test_large_case_weights_do_not_inflate_the_findings():
    X, y = make_cohort()
    plain, heavy = (Binacox(**QUICK).fit(X, y.assign(weight=weight)).cut_point_table_ for weight in (1.0, 1000.0))
    pd.testing.assert_frame_equal(plain, heavy, rtol=1e-4)


def test_group_size_cap_and_edges_are_respected():
    X = np.random.default_rng(0).random((1000, 1))
    y = outcome(2.0 * np.searchsorted([0.1, 0.45, 0.8], X[:, 0]))
    np.testing.assert_allclose(Binacox(**QUICK).fit(X, y).cut_points_["x0"], [0.1, 0.45, 0.8], atol=0.01)
    assert len(Binacox(max_cut_points=2, **QUICK).fit(X, y).cut_points_["x0"]) == 2
    assert Binacox(min_group=250, **QUICK).fit(X, y).cut_point_table_[["n_below", "n_above"]].min(axis=None) >= 250
    assert Binacox(edges={"x0": [0.45, 0.6]}, **QUICK).fit(X, y).cut_points_["x0"][0] == 0.45
    on_edges = Binacox(subdivisions=1, **QUICK).fit(X, y)
    assert set(on_edges.cut_points_["x0"]) <= set(on_edges.bin_edges_["x0"])


def test_a_smooth_effect_is_flagged_and_a_step_is_not():
    X = np.random.default_rng(0).normal(size=(800, 2))
    table = Binacox(**QUICK).fit(X, outcome(0.8 * X[:, 0] + 1.5 * (X[:, 1] > 0))).cut_point_table_
    assert table.groupby("feature")["line_fits_as_well"].all().to_dict() == {"x0": True, "x1": False}


def test_a_group_with_no_event_gives_a_finite_ratio_and_a_warning():
    X = np.random.default_rng(0).normal(size=(300, 1))
    model = Binacox(**QUICK).fit(X, outcome(np.zeros(300)).assign(event=X[:, 0] > 0))
    (row,) = model.cut_point_table_.itertuples()
    assert row.events_below <= 1
    assert 10 < row.hazard_ratio < row.conditional_high < 1e4
    assert row.events_below == 1 or "steadied" in model.notes_[-1]


def test_subsamples_measure_stability_and_leave_the_cut_points_alone():
    X, y = make_cohort(500)
    without, table = (Binacox(n_resamples=count).fit(X, y).cut_point_table_ for count in (0, 10))
    assert table["frequency"].min() >= 0.9
    pd.testing.assert_frame_equal(table.assign(frequency=np.nan, group_frequency=np.nan), without)


def test_denoising_keeps_the_largest_of_each_run_within_a_feature():
    jumps = Jumps.of([0, 0, 0, 0, 0, 1], [1, 2, 3, 7, 9, 10])
    merged = denoise(Steps(jumps, np.array([0.25, -1, 0.5, 2, 3, 4]), np.zeros(0)))
    assert (merged.jumps.edges.tolist(), merged.sizes.tolist()) == ([2, 7, 9, 10], [-0.25, 2, 3, 4])


def test_the_papers_rule_takes_a_stronger_penalty_and_cuts_at_the_edge_under_the_jump():
    X = pd.DataFrame({"dose": np.repeat(np.arange(10.0), 60)})
    model = Binacox(selection="paper", n_resamples=0).fit(X, outcome(2.0 * (X["dose"].to_numpy() > 3)))
    assert model.cut_points_["dose"].tolist() == [3]
    assert model.gamma_ >= model.cv_results_["gamma"][model.cv_results_["loss"].idxmin()]
    assert np.exp(np.ptp(model.predict(X))) == pytest.approx(model.cut_point_table_["hazard_ratio"][0])


def test_a_crowded_model_is_recovered():
    scores = []
    for seed in range(8):
        X, y, truth = simulate(400, 16, random_state=seed)
        model = Binacox(**QUICK).fit(X, y)
        scores.append(recovery(truth, model.cut_points_, 16))
        assert model.cut_point_table_[["n_below", "n_above"]].min(axis=None) >= 20
    mean = pd.DataFrame(scores).mean()
    assert mean["m1"] < 0.2
    assert mean["m2"] < 0.1
    assert mean["features_found"] > 0.9


@pytest.mark.parametrize("seed", range(3))
def test_risky_missing_rows_make_no_cut_point_and_hide_none(seed):
    rng = np.random.default_rng(seed)
    X, missing = pd.DataFrame(rng.normal(size=(600, 2)), columns=["inert", "step"]), rng.random(600) < 0.25
    y = outcome(1.2 * missing + 1.0 * (X["step"].to_numpy() > -0.5), seed + 9)
    X[missing] = np.nan
    (row,) = Binacox(n_folds=3, n_resamples=2).fit(X, y).cut_point_table_.itertuples()
    assert (row.feature, row.n_below + row.n_above) == ("step", (~missing).sum())
    assert row.conditional_low < np.e < row.conditional_high


def test_a_level_is_counted_against_the_levels_that_it_is_compared_with():
    stage = pd.Series(["I", "II", "III", "IV"] * 150)
    y = outcome(stage.map({"I": -1.5, "II": 0, "III": 0, "IV": 1.5}).to_numpy())
    table = Binacox(**QUICK).fit(stage.to_frame("stage"), y).cut_point_table_
    assert table[["feature", "n_below", "n_above"]].to_numpy().tolist() == [
        ["stage=I", 300, 150],
        ["stage=IV", 300, 150],
    ]


def test_a_strong_feature_too_rare_to_test_is_named():
    X = pd.DataFrame({"mutated": 1.0 * (np.arange(600) < 25)})
    y = outcome(2.5 * X["mutated"].to_numpy())
    assert Binacox(**QUICK).fit(X, y).notes_[-1].startswith("Too rare to test for a cut-point: 'mutated'")
    assert list(Binacox(min_group=20, **QUICK).fit(X, y).cut_points_) == ["mutated"]


def test_a_covariates_level_with_no_event_is_steadied_and_named():
    X, y = make_cohort()
    X["site"] = np.where(X.index.isin(y.index[~y["event"]][:8]), "rare", "main")
    model = Binacox(covariates=["site"], **QUICK).fit(X, y)
    assert "'site=rare'" in model.notes_[-1]
    assert model.covariate_table_["conditional_low"][0] > 1e-4


def test_a_feature_that_orders_the_times_perfectly_does_not_break_the_fit():
    X, y = make_cohort(ties=False)
    assert Binacox(**QUICK).fit(X.assign(x4=np.sqrt(y["time"])), y).cut_point_table_["line_fits_as_well"].any()

"""The parts of a fit in combination, and on awkward rows."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from binacox_torch import Binacox, InputError, plot_steps, screen
from binacox_torch.analyses.evaluation.metrics import calibration_slope
from binacox_torch.data.encoding import Encoding
from binacox_torch.data.outcome import Outcome
from binacox_torch.method.inference.intervals import two_sided_p, widening
from binacox_torch.model.labels import Labels
from binacox_torch.report import tables
from binacox_torch.report.names import Names

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
QUICK = {"n_resamples": 0, "n_folds": 3, "n_jobs": 1}


def outcome_of(log_risk, rng):
    death = rng.exponential(size=len(log_risk)) / np.exp(np.asarray(log_risk))
    censoring = rng.exponential(1.5, len(log_risk))
    return pd.DataFrame({"time": np.minimum(death, censoring), "event": death < censoring})


def cohort(seed):
    """Steps in a and b, a curved covariate, and missing values in both kinds of column."""
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(rng.normal(size=(300, 3)), columns=["a", "b", "age"])
    X["marker"] = X["a"] + rng.normal(size=300)
    X["sex"] = rng.choice(["f", "m"], 300)
    y = outcome_of(1.6 * (X["a"] > 0) + 1.2 * (X["b"] > 0.5) + 0.4 * X["age"] + 0.3 * X["age"] ** 2, rng)
    X[["a", "age"]] = X[["a", "age"]].mask(rng.random((300, 2)) < 0.15)
    return X, y


@pytest.fixture(scope="module")
def model():
    return Binacox(covariates=["age", "sex"], **QUICK).fit(*cohort(0))


@pytest.mark.parametrize(
    "settings",
    [{}, {"selection": "paper"}, {"gamma": 0.02}, {"screening": "cox", "n_screened": 2}, {"edges": {"a": [-1, 0, 1]}}],
    ids=str,
)
def test_every_design_at_once_is_saved_and_validated(settings, tmp_path):
    def designed(seed):
        X, y = cohort(seed)
        rows = np.arange(300)
        y = y.assign(competing=~y["event"] & (rows % 3 == 0), strata=rows % 2, cluster=rows // 2, weight=1 + rows % 3)
        return X, y.assign(time=np.ceil(50 * y["time"]), entry=np.floor(10 * y["time"]) * (rows % 5 == 0))

    fitted = Binacox(covariates=["age", "sex"], ties="efron", **QUICK, **settings).fit(*designed(0))
    fitted.save(tmp_path / "model.pt")
    loaded = Binacox.load(tmp_path / "model.pt")
    X, y = designed(1)
    for name in ("risk", "points", "card"):
        chances = loaded.predict_cumulative_incidence(X, [10], model=name, strata=y["strata"])
        assert chances.equals(fitted.predict_cumulative_incidence(X, [10], model=name, strata=y["strata"]))
        assert chances[10].between(0, 1).all()
    tests, metrics = loaded.validate(X, y)
    assert tests.query("feature == 'a'")["low"].max() > 1
    assert (metrics["harrell_low"] > 0.55).all()


def test_few_clusters_get_students_limits_and_test():
    values = np.array([0.3, 1.1, 0.9, 2.0])
    rows = Outcome(np.ones(4), np.ones(4, bool), cluster=np.arange(4))
    sandwich = np.linalg.norm(values - values.mean()) / 4
    expected = stats.ttest_1samp(values, 0)
    assert two_sided_p(values.mean() / sandwich, rows) == pytest.approx(expected.pvalue)
    assert values.mean() + 1.959964 * widening(rows) * sandwich == pytest.approx(expected.confidence_interval().high)


def test_three_held_out_clusters_confirm_noise_no_more_often_than_they_should(model):
    X, y = cohort(1)
    rng = np.random.default_rng(0)
    shuffled = (y.iloc[rng.permutation(300)].set_axis(y.index).assign(cluster=y.index % 3) for _ in range(25))
    results = [model.validate(X, outcome) for outcome in shuffled]
    tests = pd.concat([result.cut_points for result in results])
    metrics = pd.concat([result.metrics for result in results])
    assert ((tests["p"] < 0.05) == ((tests["low"] > 1) | (tests["high"] < 1))).all()
    assert (tests["p"] < 0.05).mean() <= 0.08
    assert ((metrics["slope_low"] > 0) | (metrics["slope_high"] < 0)).mean() <= 0.08
    assert ((metrics["harrell_low"] > 0.5) | (metrics["harrell_high"] < 0.5)).mean() <= 0.08


def test_one_held_out_cluster_is_refused(model):
    X, y = cohort(1)
    with pytest.raises(InputError, match="all in one cluster"):
        model.validate(X, y.assign(cluster="north"))


@pytest.mark.parametrize("weights", [None, 1.0 + np.arange(8) % 3])
def test_a_perfect_order_has_no_calibration_slope(weights):
    rows = Outcome(np.arange(1.0, 9), np.ones(8, bool), weights)
    assert np.isnan(calibration_slope(-np.arange(8.0), rows, "breslow")).all()


@pytest.mark.parametrize("column", [{"sex": "f"}, {"age": np.nan}], ids=str)
def test_a_constant_covariate_takes_no_part_in_the_test_of_hazards(model, column):
    X, y = cohort(1)
    table = model.check_hazards(X.assign(**column), y)
    is_constant = table["feature"].str.startswith(*column)
    assert table.loc[is_constant, "df"].tolist() == [0]
    assert (table["p"].isna() == is_constant).all()


def test_a_wild_covariate_gives_chances_without_overflow(model):
    X = cohort(1)[0].head(2).assign(age=[-1e6, 1e6])
    assert model.predict_survival_function(X, [0, 0.5]).to_numpy().tolist() == [[1, 1], [1, 0]]


def test_tables_say_why_a_figure_is_absent(model):
    X, y = cohort(1)
    cells = tables.plain_tests(model.validate(X.assign(a=np.nan), y).cut_points, Names.of(model))
    assert cells["adjusted hazard ratio (95%)"][0] == "a group is empty"
    alone = {"group": ["high"], "events": 1, "n": 1, "median": 7.0, "median_low": np.nan, "median_high": np.nan}
    assert tables.medians(pd.DataFrame(alone), Names.of(model))["median time (95%)"].tolist() == ["7.00"]


def mostly_zero(seed, zeros, effect):
    rng = np.random.default_rng(seed)
    x = rng.lognormal(size=400) * (rng.random(400) > zeros)
    X = pd.DataFrame({"x": x})
    return Binacox(**QUICK).fit(X, outcome_of(effect(x), rng)), X


@pytest.mark.parametrize("zeros", [0.5, 0.9])
def test_a_step_at_zero_is_not_called_gradual(zeros):
    shapes = pd.concat([mostly_zero(seed, zeros, np.sign)[0].cut_point_table_["shape"] for seed in range(5)])
    assert len(shapes) >= 5
    assert (shapes == "gradual").sum() <= 1


def test_a_slope_from_zero_is_still_gradual():
    shapes = [set(mostly_zero(seed, 0.5, np.log1p)[0].cut_point_table_["shape"]) for seed in range(4)]
    assert sum("gradual" in own for own in shapes) >= 3
    assert "threshold" not in set.union(*shapes)


def test_the_plot_shows_a_group_of_the_lowest_value_alone():
    fitted, X = mostly_zero(0, 0.5, lambda x: 3 * np.sign(x))
    assert fitted.cut_points_["x"][0] == 0
    assert plot_steps(fitted, "x", X).get_xlim()[0] < 0


def test_a_wild_covariate_keeps_cumulative_incidences_finite():
    X, y = cohort(0)
    y["competing"] = ~y["event"] & (X["b"] > 0)
    model = Binacox(covariates=["age"], **QUICK).fit(X, y)
    chances = model.predict_cumulative_incidence(X.assign(age=1e5 * X["age"]), [0.5]).to_numpy()
    assert ((chances >= 0) & (chances <= 1 + 1e-9)).all()


def test_few_clusters_are_warned_of_and_those_left_out_do_not_count():
    X, y = cohort(0)
    is_left_out = X["age"].isna()
    y["cluster"] = np.where(is_left_out, 3 + y.index, y.index % 3)
    with pytest.warns(UserWarning, match="left out"), pytest.warns(UserWarning, match="only 3 clusters"):
        screen(X[["b", "age"]], y, "cut", covariates=["age"])
    with pytest.warns(UserWarning, match="only 3 clusters"):
        Binacox(0.05, **QUICK).fit(X[["b"]], y.assign(weight=1 - is_left_out))


def test_a_few_events_decide_no_shape():
    X, y = cohort(0)
    y["event"] &= y["event"].cumsum() <= 3
    model = Binacox(0.002, selection="paper", **QUICK).fit(X[["b"]], y)
    assert set(model.cut_point_table_["shape"]) == {"unclear"}


def test_a_level_that_starts_with_a_sign_is_not_shown_as_a_bound():
    sizes = ["<=20", "20-50", ">50"]
    levels = {"size": sizes, "band": sizes, "stage": ["I", "II", "III", "IV"]}
    names = Names(Encoding(levels, levels, ["band", "stage"]), Labels(), competes=False)
    table = pd.DataFrame(
        {"feature": ["size=>50", "size=20-50", "band>=>50", "stage>=II", "stage>=IV"], "cut_point": 0.0}
    )
    assert names.cuts(table) == ["size >50", "size = 20-50", "band >50", "stage = II or higher", "stage = IV"]
    below, above = zip(*names.compared(table), strict=True)
    assert below == ("<=20", "<=20", "<=20 or 20-50", "I", "II or III")
    assert above == (">50", "20-50", ">50", "II or III", "IV")


def test_a_position_is_shown_only_where_there_may_be_a_threshold(model):
    table = model.cut_point_table_.iloc[[0] * 4].assign(
        cut_point=3.0, position_low=3.0, position_high=[3.0, 4.0, 4.0, 3.0]
    )
    cells = tables.cut_points(table.assign(shape=["threshold", "unclear", "gradual", "category"]), Names.of(model))
    assert cells["position (95%)"].tolist() == ["3 only", "3 to 4", "", ""]
    assert "position (95%)" not in tables.cut_points(table.assign(shape="gradual"), Names.of(model))


def test_a_covariates_shown_ratio_does_not_depend_on_its_unit():
    X, y = cohort(0)
    shown = []
    for unit in (0.01, 1, 1000):
        fitted = Binacox(covariates=["age"], **QUICK).fit(X.assign(age=2 * unit * X["age"]), y)
        cells = tables.covariates(fitted.covariate_table_, [1.5 * unit], Names.of(fitted)).iloc[0]
        shown.append(float(cells["hazard ratio (95%)"].split()[0]) ** (unit / float(cells["per"])))
    np.testing.assert_allclose(shown, fitted.covariate_table_["hazard_ratio"][0] ** 1000, rtol=0.005)


def test_a_mostly_missing_covariate_still_clears_its_marker():
    found = 0
    for seed in range(6):
        rng = np.random.default_rng(seed)
        z = rng.normal(size=600)
        X = pd.DataFrame({"z": np.where(rng.random(600) < 0.75, np.nan, z), "m": 0.8 * z + 0.6 * rng.normal(size=600)})
        fitted = Binacox(covariates=["z"], **QUICK).fit(X, outcome_of(z, rng))
        found += "m" in fitted.cut_points_
    assert found == 0


@pytest.mark.parametrize(
    ("edges", "shape"), [([40, 50, 60, 70], "unclear"), ([50, 66], "unclear"), ([50, 63.5], "threshold")]
)
def test_given_edges_do_not_make_a_step_gradual_or_move_its_interval(edges, shape):
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"age": rng.normal(60, 10, 1500).round()})
    table = Binacox(edges={"age": edges}, **QUICK).fit(X, outcome_of(1.0 * (X["age"] > 63), rng)).cut_point_table_
    assert set(table["cut_point"]) <= set(edges)
    assert set(table["shape"]) == {shape}
    assert ((table["position_low"] <= 63) & (table["position_high"] >= 63)).all()
    assert table["cut_point"].between(table["position_low"], table["position_high"]).all()

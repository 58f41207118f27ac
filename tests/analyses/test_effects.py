"""Curves, periods, imputation and decision curves. Figures from R and dcurves are frozen, and are of GBSG2."""

import pickle

import numpy as np
import pandas as pd
import pytest
from conftest import add_design
from lifelines import KaplanMeierFitter
from lifelines.datasets import load_gbsg2
from lifelines.utils import restricted_mean_survival_time
from matplotlib.figure import Figure
from scipy.stats import norm
from statsmodels.duration.hazard_regression import PHReg
from statsmodels.regression.linear_model import WLS
from statsmodels.stats.multitest import multipletests

from binacox_torch import Binacox, InputError, plot_decision_curves, plot_nomogram, plot_periods, plot_steps
from binacox_torch.analyses.effects.curves import Vacancy
from binacox_torch.analyses.effects.descriptions import slopes_around
from binacox_torch.analyses.evaluation.decisions import decision_curves
from binacox_torch.data.outcome import as_outcome
from binacox_torch.estimator.binacox import fit_of
from binacox_torch.estimator.effects import reported_model

QUICK = {"n_resamples": 0, "n_folds": 3}
RATIO = ["hazard_ratio", "low", "high"]
GBSG = load_gbsg2().rename(columns={"cens": "event"})
Y = GBSG[["time", "event"]]
FIXED = {"pnodes": [3], "progrec": [20]}


def on_fixed_cuts(X, **settings):
    """The other columns get an edge that leaves them no cut."""
    edges = {name: FIXED.get(name, [X[name].min()]) for name in X}
    model = Binacox(edges=edges, min_group=0.15, **QUICK, **settings).fit(X, Y, check_input=False)
    assert {name: cuts.tolist() for name, cuts in model.cut_points_.items()} == FIXED
    return model


def made_up(effect, late=None, n=1500, seed=0):
    """The log-risk is a function of x0, and may change at time 0.5. x1 follows x0, and x2 is noise."""
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(rng.uniform(-2, 2, (n, 3))).add_prefix("x")
    X["x1"] += X["x0"]
    death = rng.exponential(size=n) / np.exp(effect(X["x0"]))
    if late is not None:
        death = np.where(death < 0.5, death, 0.5 + (death - 0.5) * np.exp(effect(X["x0"]) - late(X["x0"])))
    end = rng.uniform(1, 4, n)
    return X, pd.DataFrame({"time": np.minimum(death, end), "event": death <= end})


def crossing(seed=0):
    return made_up(lambda x: np.log(2.5) * (x > 0) - 0.5, lambda x: np.log(0.4) * (x > 0) - 0.5, seed=seed)


@pytest.fixture(scope="module")
def model():
    return on_fixed_cuts(GBSG[["age", "pnodes", "progrec"]], periods=[500, 1200])


@pytest.mark.parametrize(
    ("n_knots", "knots", "expected"),
    [  # rms 6.5: cph(Surv(time, cens) ~ rcs(age, k) + (pnodes > 3) + (progrec > 20), method="breslow"), and contrast
        (
            4,
            [36, 48, 58, 68],
            [[2.356350, 1.443380, 3.846792], [1.274848, 1.087432, 1.494563], [0.891624, 0.462855, 1.717586]],
        ),
        (
            None,
            [33, 44, 48, 53, 59, 63, 70],
            [[2.527719, 1.404602, 4.548878], [1.349096, 0.862878, 2.109291], [1.311489, 0.645659, 2.663952]],
        ),
    ],
)
def test_the_curve_of_any_feature_matches_rms(model, n_knots, knots, expected):
    curve = model.effect_curve("age", values=[30, 60, 75], n_knots=n_knots)
    assert curve.attrs["knots"] == knots
    assert curve["reference"].tolist() == [53] * 3
    np.testing.assert_allclose(curve[RATIO], expected, rtol=1e-3)


def test_a_covariates_curve_is_that_of_the_same_column_as_a_feature(model):
    X = GBSG[["age", "pnodes", "progrec"]]
    adjusted = Binacox(covariates=["age"], edges=FIXED, **QUICK).fit(X, Y)
    pd.testing.assert_frame_equal(adjusted.effect_curve("age"), model.effect_curve("age"), rtol=1e-3)


def test_a_saved_model_has_its_findings_curves_and_no_rows(model, tmp_path):
    model.save(tmp_path / "model.pt")
    for saved in Binacox.load(tmp_path / "model.pt"), pickle.loads(pickle.dumps(model)):
        pd.testing.assert_frame_equal(*(own.effect_curve("pnodes", reference=1) for own in (saved, model)))
        pd.testing.assert_frame_equal(saved.period_table_, model.period_table_)
        with pytest.raises(InputError, match="needs X and y"):
            saved.effect_curve("age")
        pd.testing.assert_frame_equal(saved.effect_curve("age", GBSG, Y), model.effect_curve("age"))


def test_a_curve_allows_for_clusters_and_ignores_the_unit():
    X, y = made_up(lambda x: 0.5 * x, n=400)
    twice = np.arange(400).repeat(2)
    curve = Binacox(**QUICK).fit(X, y).effect_curve("x0", values=[-1, 1], reference=0)
    doubled = Binacox(**QUICK).fit(1e9 * X.iloc[twice], y.iloc[twice].assign(cluster=twice))
    np.testing.assert_allclose(
        doubled.effect_curve("x0", values=[-1e9, 1e9], reference=0)[RATIO], curve[RATIO], rtol=0.06
    )


@pytest.mark.parametrize(
    ("name", "given", "words"),
    [("aeg", {}, "Did you mean 'age'"), ("horTh", {}, "is a category"), ("age", {"X": GBSG}, "both X and y")],
)
def test_what_has_no_curve_is_refused(name, given, words):
    with pytest.raises(InputError, match=words):
        Binacox(0.1, n_resamples=0).fit(GBSG[["age", "horTh"]], Y).effect_curve(name, **given)


@pytest.mark.parametrize(
    ("effect", "description", "position"),
    [
        (lambda x: 1.0 * (x > 0.5), "step", None),
        (lambda x: 0.4 * x, "line", None),
        (lambda x: 1.2 * (x - 0.5).clip(0), "bend", 0.5),
        (lambda x: 0.3 * (x + 0.3) ** 2, "U", -0.3),
        (lambda x: -0.8 * abs(x - 0.4), "inverted U", 0.4),
    ],
)
def test_each_description(effect, description, position):
    row = Binacox(**QUICK).fit(*made_up(effect, seed=1)).curve_table_.set_index("feature").loc["x0"]
    assert row["description"] == description
    if position is not None:
        assert position - 1 < row["position_low"] <= position <= row["position_high"] < position + 1


def test_a_logarithm_is_no_bend_and_a_lines_ratio_is_a_cox_models():
    X, y = made_up(lambda x: 0.5 * x)
    X = X[["x0"]]
    skewed = np.exp(norm.ppf((X + 2) / 4))
    assert (
        Binacox(**QUICK).fit(skewed, made_up(lambda x: 0.6 * norm.ppf((x + 2) / 4))[1]).curve_table_["description"][0]
        == "curve"
    )
    fit = PHReg(y["time"], X, y["event"]).fit()
    row = Binacox(**QUICK).fit(X, y).curve_table_.iloc[0]
    expected = np.exp([fit.params[0], *fit.conf_int()[0]])
    np.testing.assert_allclose(row[["ratio_per_unit", "low", "high"]].to_numpy(float), expected, rtol=1e-4)


def test_a_bend_matches_segmented():
    """segmented 1.6 on pnodes beside progrec > 20: a bend at 14.0 (error 2.2), and slopes of 0.1196 and -0.0095."""
    X = GBSG[["pnodes", "progrec"]]
    fit = Binacox(edges={"progrec": [20]}, max_cut_points=1, **QUICK).fit(X, Y)
    below, above = slopes_around(Vacancy(*reported_model(fit_of(fit), X, Y, "breslow"), "pnodes"), 14.00771)
    np.testing.assert_allclose([below[0], above[0]], [0.1195833, -0.0094838], atol=1e-4)
    assert below[2] - below[0] == pytest.approx(1.96 * 0.01694566, rel=0.05)


def test_periods_match_survsplit_and_the_change_a_weighted_regression(model):
    """coxph on survSplit(cut=c(500, 1200))."""
    table = model.period_table_
    expected = [[4.103877, 2.571130, 6.550353], [2.082709, 1.491930, 2.907425], [1.896193, 1.137974, 3.159603]]
    expected += [[0.302036, 0.197265, 0.462453], [0.566093, 0.405663, 0.789970], [0.609953, 0.361965, 1.027843]]
    np.testing.assert_allclose(table[RATIO], expected, rtol=1e-3)
    assert table[["start", "end"]][:3].to_numpy().tolist() == [[0, 500], [500, 1200], [1200, 2456]]
    assert table["events"][:3].sum() == 299
    p_values = []
    for ratios, events in zip(np.log(expected).reshape(2, 3, 3), table["events"].to_numpy().reshape(2, 3), strict=True):
        clock = np.c_[np.ones(3), events.cumsum() - events / 2]
        trend = WLS(ratios[:, 0], clock, (3.92 / (ratios[:, 2] - ratios[:, 1])) ** 2).fit(cov_type="fixed scale")
        p_values.append(trend.pvalues[1])
    np.testing.assert_allclose(table["change_p"][::3], multipletests(p_values, method="holm")[1], rtol=0.01)

    table = on_fixed_cuts(GBSG[["pnodes", "progrec"]], periods=[500]).period_table_
    row = table.iloc[-1]
    groups = (Y[rows] for rows in (GBSG["progrec"] > 20, GBSG["progrec"] <= 20))
    above, below = (
        restricted_mean_survival_time(KaplanMeierFitter().fit(*own.T.to_numpy()), row["rmst_time"]) for own in groups
    )
    assert row["rmst_low"] < row["rmst_difference"] == pytest.approx(above - below, rel=1e-3)
    assert model.period_table_["rmst_difference"].isna().equals(model.period_table_["change_p"] >= 0.05)


def test_periods_hold_equal_events_and_allow_for_late_entry_and_strata():
    X, y = made_up(lambda x: 1.0 * (x > 0))
    y = add_design(y).drop(columns="weight")
    table = Binacox(periods=2, **QUICK).fit(X[["x0"]], y).period_table_
    assert abs(table["events"].diff().iloc[1]) <= 1
    late = y[y["time"] > table["start"][1]]
    above = 1.0 * (X.loc[late.index, ["x0"]] > table["cut_point"][0])
    fit = PHReg(late["time"], above, late["event"], entry=late["entry"], strata=late["strata"]).fit()
    assert table["hazard_ratio"][1] == pytest.approx(np.exp(fit.params[0]), rel=1e-3)


def test_a_change_is_not_lent_to_a_neighbouring_cut():
    X, y = made_up(lambda x: 1.0 * (x > -0.3) + 1.5 * (x > 0.3) - 2, lambda x: 1.0 * (x > -0.3) - 2, n=4000)
    model = Binacox(edges={"x0": [-0.3, 0.3]}, **QUICK).fit(X[["x0"]], y)
    assert (model.check_hazards(X, y)["p"] < 0.01).all()
    assert (model.period_table_["change_p"][::3] < 0.05).tolist() == [False, True]


def test_a_crossing_ratio_is_found_only_when_sought_and_then_predicts_and_validates(tmp_path):
    X, y = crossing()
    plain = Binacox(**QUICK).fit(X, y)
    model = Binacox(time_varying=True, periods=[0.5], **QUICK).fit(X, y)
    assert not plain.cut_points_
    ((_, cut),) = model.cut_point_table_.iterrows()
    assert (cut["feature"], cut["time_varying"]) == ("x0", True)
    assert -0.3 < cut["position_low"] <= 0 <= cut["position_high"] < 0.3
    np.testing.assert_allclose(model.period_table_["hazard_ratio"], [2.5, 0.4], rtol=0.3)

    model.save(tmp_path / "model.pt")
    rows = pd.DataFrame({"x0": [-1, 1], "x1": 0, "x2": 0})
    truth = np.exp(-np.exp(-0.5) * np.array([[0.5, 2.5], [1.25, 1.25 + 0.8]]))
    for own in model, Binacox.load(tmp_path / "model.pt"):
        np.testing.assert_allclose(own.predict_survival_function(rows, [0.5, 2.5]), truth, atol=0.05)
    result = model.validate(*crossing(1))
    assert result.cut_points["verdict"].tolist() == ["confirmed"]
    assert result.metrics["integrated_brier"][0] < plain.validate(*crossing(1)).metrics["integrated_brier"][0] - 0.002
    assert model.validate(*made_up(lambda x: 0.3 * (x > 0), seed=1)).cut_points["verdict"].tolist() == ["contradicted"]


def test_rows_that_end_early_cannot_contradict_a_change():
    X, y = crossing(1)
    early = y.assign(event=y["event"] & (y["time"] < 0.45), time=y["time"].clip(upper=0.45))
    model = Binacox(time_varying=True, **QUICK).fit(*crossing())
    assert model.validate(X, early).cut_points["verdict"].tolist() == ["untested"]


@pytest.mark.parametrize("events", [8, 32])
def test_a_step_that_nearly_parts_the_events_is_described_without_a_false_bend(events):
    kinds = []
    for seed in range(25):
        X, y = made_up(lambda x: 5.0 * (x > 1.2), n=150, seed=seed)
        y["event"] &= y["time"] <= y["time"][y["event"]].nsmallest(events).max()
        kinds += Binacox(0.02, n_resamples=0).fit(X[["x0"]], y).curve_table_["description"].tolist()
    assert len(kinds) > 20
    assert sum(kind.endswith("U") for kind in kinds) <= 1


@pytest.mark.parametrize("scale", [1e-6, 1e18])
def test_a_lines_ratio_survives_an_extreme_unit(scale):
    X, y = made_up(lambda x: 0.4 * x, seed=1)
    plain, scaled = (Binacox(**QUICK).fit(own * X[["x0"]], y).curve_table_.iloc[0] for own in (1, scale))
    assert (plain["per"], scaled["per"]) == (1, pytest.approx(scale))
    assert scaled["ratio_per_unit"] == pytest.approx(plain["ratio_per_unit"])


def test_few_clusters_never_narrow_a_band_or_a_periods_interval():
    X, y = made_up(lambda x: 1.0 * (x > 0), n=600)
    models = [
        Binacox(0.02, edges={"x0": [0]}, n_resamples=0).fit(X[["x0"]], own)
        for own in (y, y.assign(cluster=y.index % 5))
    ]
    for table in lambda own: own.period_table_, lambda own: own.effect_curve("x0", values=[-1, 1]):
        plain, clustered = (np.log(table(own)["high"] / table(own)["low"]) for own in models)
        assert (clustered > 1.5 * plain).all()  # Student's t on four degrees of freedom


def test_late_entry_has_no_decision_curves():
    X, y = made_up(lambda x: x, n=300)
    with pytest.raises(InputError, match="late entry"):
        Binacox(**QUICK).fit(X, y.assign(entry=y["time"] / 3)).decision_curves()


def test_a_correlate_of_a_changing_covariate_is_not_found():
    assert not Binacox(time_varying=True, covariates=["x0"], **QUICK).fit(*crossing()).cut_points_


def test_imputation_matches_mice_and_mends_the_complete_cases():
    """mice 3.15, with logistic regression for progrec > 20, and 200 imputations. Complete cases are coxph's."""
    X = GBSG[["pnodes", "progrec", "age", "estrec", "tsize"]].copy()
    number = np.arange(1, 687)
    X["progrec"] = X["progrec"].mask((number % 10 < 2) | ((X["pnodes"] > 3) & (Y["event"] == 1) & (number % 2 == 0)))
    model = on_fixed_cuts(X, imputations=60)
    table = model.imputation_table_.set_index(["analysis", "feature"])
    logs = np.log(table[RATIO])
    np.testing.assert_allclose(table.loc["as fitted", "hazard_ratio"], model.cut_point_table_["hazard_ratio"], 1e-5)
    np.testing.assert_allclose(logs.loc["complete cases", "hazard_ratio"], [0.4084, -0.7451], atol=1e-3)
    assert table.loc["complete cases", ["n", "events"]].iloc[0].tolist() == [483, 169]
    np.testing.assert_allclose(logs.loc["imputed", "hazard_ratio"], [0.868, -0.795], atol=0.06)
    np.testing.assert_allclose((logs["high"] - logs["low"])["imputed"] / 3.93, [0.122, 0.141], rtol=0.1)


def test_imputing_keeps_a_step_and_fills_categories_and_covariates():
    X, y = made_up(lambda x: 1.0 * (x > 0), n=3000)
    rng = np.random.default_rng(1)
    X["site"] = np.take(["a", "b", "c"], rng.integers(3, size=3000))
    gappy = X.mask(rng.random(X.shape) < [0.4, 0, 0.2, 0.2])
    settings = {"covariates": ["x2", "site"], "edges": {"x0": [0]}, "imputations": 8, **QUICK}
    table = Binacox(**settings).fit(gappy, y).imputation_table_.query("feature == 'x0'").set_index("analysis")
    whole = Binacox(**settings).fit(X, y).imputation_table_.query("feature == 'x0'")
    np.testing.assert_allclose(whole["hazard_ratio"], whole["hazard_ratio"].iloc[0], rtol=1e-4)
    assert np.log(table.loc["imputed", "hazard_ratio"]) == pytest.approx(
        np.log(whole["hazard_ratio"].iloc[0]), abs=0.07
    )
    again = Binacox(n_jobs=2, **settings).fit(gappy, y).imputation_table_.query("feature == 'x0'")
    np.testing.assert_allclose(again[RATIO], table[RATIO])


def test_a_plain_cox_regression_on_the_terms_gives_the_model_table():
    X = GBSG.drop(columns=["time", "event"]).assign(progrec=GBSG["progrec"].mask(GBSG.index % 7 == 0))
    X["tgrade"] = X["tgrade"].mask(GBSG["pnodes"] + GBSG.index % 9 > 15, "IV")
    X["band"] = np.take(
        ["a", "b", "c", "d"], (Y["event"] * (Y["time"] < 600) + np.random.default_rng(0).integers(0, 3, 686))
    )
    model = Binacox(covariates=["age", "horTh"], **QUICK).fit(X, Y, check_input=False)
    table = model.model_table_
    kinds = "spline term", "is missing", "centred within", "imputed log-risk", "pnodes >"
    assert all(table["term"].str.contains(kind).any() for kind in kinds), table["term"].tolist()
    terms = model.model_terms()
    assert terms["age"].tolist() == pytest.approx(X["age"].tolist())
    m = len(model.cut_point_table_)
    np.testing.assert_allclose(table["hazard_ratio"][:m], model.cut_point_table_["hazard_ratio"], rtol=1e-4)
    table = table[~table["in_offset"]]
    offset = terms.pop("offset")
    fit = PHReg(Y["time"], terms, Y["event"], offset=offset).fit(start_params=0.8 * table["coefficient"].to_numpy())
    np.testing.assert_allclose(table["coefficient"], fit.params, atol=2e-3)
    assert (table["error"][:m] > fit.bse[:m]).all()  # an offset is taken as known


def test_without_an_offset_it_gives_the_standard_errors_too():
    model = Binacox(covariates=["age", "horTh"], **QUICK).fit(GBSG.drop(columns=["time", "event", "tgrade"]), Y)
    fit = PHReg(Y["time"], model.model_terms(), Y["event"]).fit()
    np.testing.assert_allclose(model.model_table_[["coefficient", "error"]].T, [fit.params, fit.bse], atol=2e-3)


def test_decision_curves_match_dcurves():
    chances = 1 - np.exp(-0.25 * GBSG["pnodes"].to_numpy() ** 0.7)
    table = decision_curves({"nodes": chances}, as_outcome(Y), 1500).query("threshold in [0.1, 0.3, 0.5, 0.7]")
    expected = [0.38737635, 0.19356886, 0.10887307, 0.02593729, 0.38737635, 0.21234102, -0.10272257, -0.83787095]
    np.testing.assert_allclose(table["net_benefit"], [*expected, 0, 0, 0, 0], atol=1e-7)


def test_out_of_sample_decision_curves_do_not_flatter_noise():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(300, 200))
    y = made_up(lambda x: 0 * x, n=300)[1]
    model = Binacox(0.01).fit(X, y)

    def lead(table):
        curves = table.pivot(index="threshold", columns="model", values="net_benefit")
        return (curves["risk"] - curves[["treat all", "treat none"]].max(axis=1)).max()

    assert lead(model.decision_curves(time=0.7)) < 0.06 < 0.15 < lead(model.decision_curves(X, y, time=0.7))


@pytest.mark.parametrize("competes", [False, True])
def test_the_covariates_alone_stand_beside_the_models(competes):
    X, y = made_up(lambda x: 1.2 * (x > 0))
    y = y.assign(competing=~y["event"] & (y.index % 2 == 0)) if competes else y
    model = Binacox(covariates=["x1"], **QUICK).fit(X[:1000], y[:1000])
    for table in model.decision_curves(time=0.5), model.decision_curves(X[1000:], y[1000:], time=0.5):
        benefit = table.query("threshold == 0.6").set_index("model")["net_benefit"]
        assert benefit["risk"] > benefit["covariates"] > max(benefit["treat all"], 0)
    ax = plot_decision_curves(model, time=0.5, ax=Figure().subplots())
    assert "covariates alone" in [text.get_text() for text in ax.get_legend().get_texts()]


def test_reading_the_nomogram_gives_the_cards_prediction():
    model = Binacox(**QUICK).fit(GBSG.drop(columns=["time", "event"]), Y)
    ax = plot_nomogram(model, [1000], ax=Figure().subplots())
    rows = [label.get_text() for label in ax.get_yticklabels()]
    assert rows[-2:] == ["total points", "survival at time 1000"]

    def scale(row):
        texts = [text for text in ax.texts if round(text.get_position()[1]) == row]
        return np.array([(text.get_position()[0], float(text.get_text().strip("%"))) for text in texts]).T

    places, totals = scale(len(rows) - 2)
    marks, chances = scale(len(rows) - 1)
    own = np.interp(model.card_points(GBSG)["points"], totals, places)
    read = np.exp(-np.exp(np.interp(own, marks, np.log(-np.log(chances / 100)))))
    inside = (own > marks[0]) & (own < marks[-1]) & (own < places[-1])
    predicted = model.predict_survival_function(GBSG, [1000], model="card").iloc[:, 0]
    np.testing.assert_allclose(read[inside], predicted[inside], atol=1e-6)
    assert inside.mean() > 0.7


def test_the_figures_draw_the_tables(model):
    line = next(
        line for line in plot_steps(model, "pnodes", GBSG, ax=Figure().subplots()).lines if "curve" in line.get_label()
    )
    np.testing.assert_allclose(line.get_xydata(), model.effect_curve("pnodes")[["value", "hazard_ratio"]])
    line = plot_periods(model, "progrec", ax=Figure().subplots()).lines[0]
    np.testing.assert_allclose(line.get_ydata(), model.period_table_["hazard_ratio"][3:])


@pytest.mark.parametrize(
    "settings", [{"periods": 1}, {"periods": [-1]}, {"imputations": 1}, {"time_varying": "yes"}, {"labels": "a"}]
)
def test_wrong_settings_are_refused(settings):
    with pytest.raises(InputError, match=next(iter(settings))):
        Binacox(**settings).fit(GBSG[["age"]], Y)

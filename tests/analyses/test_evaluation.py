import numpy as np
import pandas as pd
import pytest
from conftest import add_design, make_cohort
from lifelines import CoxPHFitter, KaplanMeierFitter
from lifelines.statistics import logrank_test
from lifelines.utils import concordance_index
from matplotlib.figure import Figure
from sksurv.metrics import concordance_index_ipcw, integrated_brier_score
from sksurv.util import Surv

from binacox_torch import Binacox, InputError, evaluate, plot_calibration
from binacox_torch.analyses.evaluation.splits import make_splits

QUICK = {"n_folds": 3, "n_resamples": 0}


@pytest.fixture(scope="module")
def model():
    return Binacox(**QUICK).fit(*make_cohort(500))


@pytest.mark.parametrize("which", ["risk", "points", "card"])
def test_metrics_agree_with_lifelines_and_scikit_survival(model, which):
    X, y = make_cohort(seed=1, ties=False)  # scikit-survival's weights are wrong under ties
    y["time"] *= 20
    ours, risk = model.validate(X, y).metrics.set_index("model").loc[which], model.predict(X, model=which)
    structured, times = Surv.from_dataframe("event", "time", y), np.linspace(*np.quantile(y["time"], [0.1, 0.9]), 50)
    survival = model.predict_survival_function(X, times, model=which).to_numpy()
    assert ours["harrell_c"] == pytest.approx(concordance_index(y["time"], -risk, y["event"]))
    assert ours["uno_c"] == pytest.approx(concordance_index_ipcw(structured, structured, risk, tau=times[-1])[0])
    assert ours["integrated_brier"] == pytest.approx(integrated_brier_score(structured, structured, survival, times))
    curve = np.tile(KaplanMeierFitter().fit(y["time"], y["event"]).predict(times), (len(y), 1))
    assert ours["null_brier"] == pytest.approx(integrated_brier_score(structured, structured, curve, times))
    slope = CoxPHFitter().fit(y.assign(risk=risk), "time", "event").summary.loc["risk"]
    expected = slope[["coef", "coef lower 95%", "coef upper 95%"]]
    np.testing.assert_allclose(ours[["calibration_slope", "slope_low", "slope_high"]], expected, rtol=1e-3)


def test_concordance_counts_pairs_within_strata_once_both_have_entered(model):
    X, y = make_cohort(seed=1)
    y, risk = add_design(y), model.predict(X, model="risk")
    time, event, weight, strata, entry = (y[name].to_numpy() for name in ("time", "event", "weight", "strata", "entry"))
    outlives = (time > time[:, None]) | ((time == time[:, None]) & ~event)
    pairs = (event[:, None] & outlives & (strata == strata[:, None]) & (entry < time[:, None])) * np.outer(
        weight, weight
    )
    assert model.score(X, y) == pytest.approx((pairs * (np.sign(risk[:, None] - risk) + 1) / 2).sum() / pairs.sum())


def test_a_score_that_points_the_wrong_way_is_not_flipped(model):
    X, y = make_cohort(seed=1)
    assert model.score(-X, y) < 0.4


def test_held_out_ratios_and_tests_match_lifelines(model):
    X, y = make_cohort(seed=1, ties=False)
    table = model.validate(X, y).cut_points.set_index("feature")
    groups = X[table.index] > table["cut_point"]
    peer = CoxPHFitter().fit(pd.concat([groups, y], axis=1), "time", "event")
    np.testing.assert_allclose(table[["low", "high"]], np.exp(peer.confidence_intervals_), rtol=1e-4)
    high, low = y[groups["x1"]], y[~groups["x1"]]
    expected = logrank_test(high["time"], low["time"], high["event"], low["event"]).p_value
    assert table.loc["x1", "logrank_p"] == pytest.approx(expected, rel=1e-6, abs=0)
    assert model.validate(X.assign(x0=5.0), y).cut_points.loc[0, ["hazard_ratio", "logrank_p"]].isna().all()


def test_an_effect_that_fades_fails_the_hazards_check():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.integers(0, 2, (800, 2)), columns=["fading", "steady"])
    time = (rng.exponential(size=800) / np.exp(X["steady"])) ** (1 + 2 * X["fading"]) / (1 + 3 * X["fading"])
    y = pd.DataFrame({"time": time, "event": True})
    p = Binacox(**QUICK).fit(X, y).check_hazards(X, y).set_index("feature")["p"]
    assert p["fading"] < 1e-6 < p["steady"]


@pytest.mark.parametrize("scheme", ["splits", "folds"])
def test_evaluate_learns_from_the_training_rows_alone(scheme):
    X, y = make_cohort()
    table = evaluate(Binacox(**QUICK), X, y, scheme=scheme, n_splits=2)
    train, test = make_splits(y["event"].to_numpy(), scheme, 2, 0.3, 0)[1]
    assert len(test) == (90 if scheme == "splits" else 150)
    alone = Binacox(**QUICK).fit(X.iloc[train], y.iloc[train])
    assert table.set_index(["split", "model"]).loc[(1, "risk"), "harrell_c"] == alone.score(X.iloc[test], y.iloc[test])
    assert table["model"].tolist() == ["risk", "points", "risk", "points", "card", "card"]


@pytest.mark.parametrize("scheme", ["splits", "folds"])
def test_a_cluster_is_never_split(scheme):
    rng = np.random.default_rng(0)
    cluster, event = rng.integers(0, 60, 200).astype(str), rng.random(200) < 0.3
    for train, test in make_splits(event, scheme, 3, 0.3, 0, cluster):
        assert sorted([*train, *test]) == list(range(200))
        assert not set(cluster[train]) & set(cluster[test])
        assert 40 < len(test) < 90
    with pytest.raises(InputError, match="in 2 clusters"):
        make_splits(event, scheme, 3, 0.3, 0, np.arange(200) % 2)


def test_evaluate_holds_out_whole_clusters():
    X, y = make_cohort()
    y["cluster"] = np.arange(300) // 5
    train, test = make_splits(y["event"].to_numpy(), "splits", 2, 0.3, 0, y["cluster"].to_numpy())[0]
    model = Binacox(0.05, n_resamples=0)
    alone = model.fit(X.iloc[train], y.iloc[train]).score(X.iloc[test], y.iloc[test])
    assert evaluate(model, X, y, n_splits=2)["harrell_c"][0] == pytest.approx(alone)


def test_whole_strata_can_be_held_out():
    X, y = make_cohort()
    y = y.assign(strata=np.arange(300) % 10, cluster=np.arange(300) % 10)
    table = evaluate(Binacox(**QUICK), X, y, n_splits=2)
    assert (table["harrell_c"] > 0.6).all()
    assert table["integrated_brier"].isna().all()


def test_calibration_finds_chances_that_are_too_high(model):
    X, y = make_cohort(3000, seed=1)
    for stretch, ratio in ((1, 1), (2, 2)):
        ax = plot_calibration(model, X, y.assign(time=stretch * y["time"]), 4, ax=Figure().subplots())
        predicted, observed = (-np.log1p(-side) for side in ax.lines[1].get_data())
        assert predicted.sum() / observed.sum() == pytest.approx(ratio, rel=0.2)


def test_fit_warns_of_a_column_that_is_another_outcome():
    X, y = make_cohort()
    with pytest.warns(UserWarning, match="'months' looks like another outcome"):
        model = Binacox(0.1, n_resamples=0).fit(X.assign(months=y["time"] / 30), y)
    assert sum("'months' looks like" in note for note in model.notes_) == 1

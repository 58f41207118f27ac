import numpy as np
import pytest
from conftest import add_design, make_cohort
from lifelines.statistics import logrank_test
from lifelines.utils import concordance_index
from statsmodels.duration.hazard_regression import PHReg

from binacox_torch import Binacox, BinacoxLayer, binacox_path, logrank_cut_points, screen
from binacox_torch.estimator import pipeline


def statistics(X, y, method, **options):
    return screen(X, y, method, **options).set_index("feature")["statistic"][X.columns].to_numpy()


def test_the_binacox_score_is_the_variation_of_a_fit_on_the_feature_alone():
    X, y = make_cohort(p=11)
    y = add_design(y)
    gamma = np.sqrt((y["weight"] ** 2 * y["event"]).sum()) / y["weight"].sum()
    alone = [binacox_path(X[[name]], y, [gamma], ties="efron").layer(0).penalty().item() for name in X]
    np.testing.assert_allclose(statistics(X, y, "binacox", ties="efron"), alone, atol=2e-3)
    assert set(screen(X, y)["feature"][:2]) == {"x0", "x1"}


def test_the_cox_score_is_statsmodels_score_test():
    X, y = make_cohort()
    peers = [PHReg(y["time"], X[[name]], status=y["event"], ties="efron") for name in X]
    expected = [peer.score(np.zeros(1))[0] / np.sqrt(-peer.hessian(np.zeros(1))[0, 0]) for peer in peers]
    np.testing.assert_allclose(statistics(X.assign(flat=0.1), y, "cox", ties="efron"), [*expected, 0], atol=1e-9)


def test_the_concordance_is_lifelines_on_the_bins_and_is_not_flipped():
    X, y = make_cohort()
    expected = [
        concordance_index(y["time"], -1.0 * bins, y["event"]) for bins in BinacoxLayer.from_data(X).bin(X).T.numpy()
    ]
    np.testing.assert_allclose(statistics(X, y, "cindex"), expected)
    assert expected[1] < 0.5


@pytest.mark.parametrize("method", ["binacox", "cox", "cindex"])
def test_another_device_gives_the_same_scores(lazy, method):
    X, y = make_cohort(40)
    y = add_design(y)
    np.testing.assert_allclose(
        statistics(X, y, method, n_cuts=3, device=lazy), statistics(X, y, method, n_cuts=3), atol=1e-8
    )


def test_a_fit_screens_again_in_each_fold_and_subsample(monkeypatch):
    rows_seen, rank = [], pipeline.rank_features
    monkeypatch.setattr(
        pipeline, "rank_features", lambda *given: rows_seen.append(given[0].sample.total_weight) or rank(*given)
    )
    model = Binacox(screening="cox", n_screened=2, n_folds=3, n_resamples=2).fit(*make_cohort(p=30))
    assert sorted(rows_seen) == [pytest.approx(191, abs=1)] * 2 + [200] * 3 + [300]
    assert set(model.cut_points_) == {"x0", "x1"}


@pytest.mark.parametrize("candidates", ["grid", "all"])
def test_the_log_rank_baselines_match_lifelines(candidates):
    X, y = make_cohort(60, 4)
    found = logrank_cut_points(X, y, candidates=candidates, n_cuts=9).set_index("feature")
    for name in ("x0", "x2"):
        x = X[name].to_numpy()
        low, high = np.quantile(x, [0.1, 0.9], method="inverted_cdf")
        cuts = np.unique(x if candidates == "all" else np.quantile(x, np.arange(1, 10) / 10, method="inverted_cdf"))
        cuts = cuts[(cuts >= low) & (cuts <= high) & (cuts < x.max())]
        tests = [logrank_test(y["time"][x > c], y["time"][x <= c], y["event"][x > c], y["event"][x <= c]) for c in cuts]
        best = int(np.argmax([test.test_statistic for test in tests]))
        assert found.loc[name, "cut_point"] == cuts[best]
        assert found.loc[name, "z"] ** 2 == pytest.approx(tests[best].test_statistic)
        assert found.loc[name, "p_bonferroni"] == pytest.approx(min(1, tests[best].p_value * len(cuts)))


def test_lausen_and_schumachers_correction_holds_its_level_on_noise():
    X = np.random.default_rng(1).normal(size=(300, 600))
    p_values = logrank_cut_points(X, make_cohort()[1], candidates="all")["p_lausen_schumacher"]
    assert 0.02 < (p_values < 0.05).mean() < 0.08

"""Fine and Gray's ratios, Gray's test, restricted means, the AUC and the features' added value.

From R's cmprsk 2.2-11 (``crr``, ``cuminc``) and survival 3.5-3 (``finegray``, ``survfit``, ``concordance``).
"""

import numpy as np
import pandas as pd
import pytest
from conftest import add_design, make_cohort
from scipy.stats import chi2
from sksurv.metrics import cumulative_dynamic_auc
from sksurv.util import Surv
from statsmodels.duration.hazard_regression import PHReg

from binacox_torch import Binacox
from binacox_torch.analyses.evaluation.curves import Incidence
from binacox_torch.analyses.evaluation.metrics import auc_interval, harrell_gain
from binacox_torch.data.outcome import as_outcome
from binacox_torch.method.inference.intervals import Z
from binacox_torch.method.inference.subdistribution import fine_gray, gray_p

CRR = {  # of x2, x0 > 0 and x1 > 0.5, by whether times are tied: the coefficients, and their errors
    True: ([0.120430, -0.186385, -0.884533], [0.0670805, 0.159627, 0.181162]),
    False: ([0.126073, -0.180407, -0.902047], [0.0688697, 0.162891, 0.182441]),
}
GRAY = {  # of x0 > 0 and x1 > 0.5, and then of both within strata
    True: [0.0040579748, 25.028606, 0.10107342, 24.208350],
    False: [0.033244005, 24.599439, 0.07358694, 23.674756],
}


def cohort(*design, ties=True):
    X, y = make_cohort(400)
    y = add_design(y).assign(cluster=np.arange(400) // 3, time=make_cohort(400, ties=ties)[1]["time"])
    competing = y["event"] & (np.random.default_rng(1).random(400) < np.where(X["x0"] > 0, 0.5, 0.2))
    return X[["x0", "x1", "x2"]], y.assign(event=y["event"] & ~competing, competing=competing)[
        ["time", "event", *design]
    ]


def columns(X):
    return np.column_stack([X["x2"], X["x0"] > 0, X["x1"] > 0.5])


def fitted(X, y):
    edges = {"x0": [0.0], "x1": [0.5]}
    return Binacox(0.01, edges=edges, covariates=["x2"], adjustment="linear", n_resamples=0).fit(X, y)


@pytest.mark.parametrize("ties", [True, False])
def test_fine_and_gray_and_grays_test_match_cmprsk(ties):
    X, y = cohort("competing", "strata", ties=ties)
    plain = as_outcome(y.drop(columns="strata"))
    fit = fine_gray(columns(X), plain)
    np.testing.assert_allclose([fit.slopes, np.sqrt(fit.covariance.diagonal())], CRR[ties], rtol=1e-4)
    p_values = [gray_p(group > 0, rows) for rows in (plain, as_outcome(y)) for group in columns(X).T[1:]]
    np.testing.assert_allclose(chi2.isf(p_values, 1), GRAY[ties], rtol=1e-6)


def test_strata_and_clusters_match_survivals_finegray_which_takes_the_censoring_as_known():
    X, y = cohort("competing", "strata", "cluster", ties=False)
    fit = fine_gray(columns(X), as_outcome(y))
    np.testing.assert_allclose(fit.slopes, [0.129436, -0.155279, -0.903371], rtol=1e-4)
    np.testing.assert_allclose(np.sqrt(fit.covariance.diagonal()), [0.0704225, 0.165408, 0.187778], rtol=0.015)


def test_a_weight_acts_as_copies_of_a_row_in_one_cluster():
    X, y = cohort("competing")
    copies = 1 + np.arange(400) % 3
    rows = np.repeat(np.arange(400), copies)
    weighted = as_outcome(y.assign(weight=copies))
    copied = as_outcome(y.iloc[rows].assign(cluster=rows))
    x = columns(X)
    for ours, theirs in zip(fine_gray(x, weighted)[:2], fine_gray(x[rows], copied)[:2], strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-3, atol=1e-6)
    assert gray_p(x[:, 2] > 0, weighted) == pytest.approx(gray_p(x[rows, 2] > 0, copied))
    singles = as_outcome(y.assign(cluster=np.arange(400)))
    assert chi2.isf(gray_p(x[:, 2] > 0, singles), 1) == pytest.approx(GRAY[True][1], rel=0.2)


def test_the_tables_carry_them_unless_rows_enter_late():
    X, y = cohort("competing", "entry")
    model = fitted(X, y.drop(columns="entry"))
    tests, _ = model.validate(X, y.drop(columns="entry"))
    for table in (model.cut_point_table_, tests):
        logs = np.log(table[["subdistribution_ratio", "subdistribution_high"]].to_numpy())
        np.testing.assert_allclose([logs[:, 0], np.diff(logs)[:, 0] / Z], np.array(CRR[True])[:, 1:], rtol=1e-4)
    np.testing.assert_allclose(chi2.isf(tests["gray_p"], 1), GRAY[True][:2], rtol=1e-6)
    late = fitted(X, y)
    assert late.cut_point_table_["subdistribution_ratio"].isna().all()
    assert "do not allow for late entry" in " ".join(late.notes_)


def test_restricted_means_match_survfit():
    X, y = cohort()
    means = fitted(X, y).validate(X, y, times=[15, 1e6]).restricted_means.query("feature == 'x0'")
    within = means[means["time"] == 15]
    np.testing.assert_allclose(within["restricted_mean"], [12.17848278, 9.53426687])
    np.testing.assert_allclose((within["high"] - within["low"]) / (2 * Z), [0.326291804, 0.485325455])
    assert means["restricted_mean"][means["time"] > 15].isna().any()


def test_the_time_lost_to_one_of_two_events_matches_survfit_and_its_influence_is_its_derivative():
    X, y = cohort("competing", "weight", "entry")
    time = np.array([15.0])
    plain = Incidence(as_outcome(y[X["x0"] > 0].drop(columns=["weight", "entry"])))
    assert 15 - plain.restricted_means(time).value[0] == pytest.approx(4.243547630)
    mean, influence = Incidence(as_outcome(y)).restricted_means(time)
    nudges = np.random.default_rng(0).normal(0, 1e-6, 400)
    moved = Incidence(as_outcome(y.assign(weight=y["weight"] * (1 + nudges)))).restricted_means(time).value
    np.testing.assert_allclose(moved - mean, nudges @ influence, rtol=1e-4)


def test_the_auc_matches_scikit_survival():
    X, y = cohort(ties=False)
    model = fitted(X, y)
    outcome = Surv.from_dataframe("event", "time", y)
    expected = cumulative_dynamic_auc(outcome, outcome, model.predict(X), [0.3, 1.0])[0]
    found = model.validate(X, y, times=[0.3, 1.0]).auc.query("model == 'risk'")
    np.testing.assert_allclose(found["auc"], expected)


def test_without_censoring_the_auc_counts_competing_rows_as_controls_and_has_delongs_error():
    X, y = cohort("competing", ties=False)
    y["competing"] = ~y["event"]
    risk = -X["x1"].to_numpy()
    is_case = (y["event"] & (y["time"] <= 0.5)).to_numpy()
    wins = 1.0 * (risk[is_case, None] > risk[~is_case])
    value, low, high = auc_interval(risk, as_outcome(y), 0.5)
    assert value == pytest.approx(wins.mean())
    error = np.sqrt(sum(wins.mean(axis).var() / wins.shape[1 - axis] for axis in (0, 1)))
    assert (high - low) / (2 * Z) == pytest.approx(error, rel=0.01)


def test_the_auc_compares_rows_within_strata_by_their_weights():
    X, y = cohort("strata", "weight")
    y["event"] = True
    risk, stratum, weight = X["x2"].to_numpy(), y["strata"].to_numpy(), y["weight"].to_numpy()
    is_case = y["time"].to_numpy() <= 10
    pairs = np.outer(weight * is_case, weight * ~is_case) * (stratum == stratum[:, None])
    wins = (np.sign(risk[:, None] - risk) + 1) / 2
    assert auc_interval(risk, as_outcome(y), 10).value == pytest.approx(np.average(wins, weights=pairs))


def test_the_added_value_matches_concordance_and_a_likelihood_ratio():
    X, y = cohort()
    gain, _, high = harrell_gain(X["x0"].to_numpy(), X["x2"].to_numpy(), as_outcome(y))
    assert (gain, (high - gain) / Z) == pytest.approx((0.0708741659, 0.0376339795))
    model = fitted(X, y)
    X, y = make_cohort(300, seed=1)
    row = model.validate(X, y).added_value.iloc[0]
    nested = [PHReg(y["time"], own, y["event"]).fit().llf for own in (X[["x2"]], X[["x2"]].assign(s=model.predict(X)))]
    assert row["likelihood_ratio"] == pytest.approx(2 * np.diff(nested)[0] / (1 + 3 / 300), rel=1e-3)
    assert row["gain"] == pytest.approx(model.score(X, y) - row["covariates_c"])
    assert pd.isna(Binacox(0.05, n_resamples=0).fit(X, y).validate(X, y).added_value)

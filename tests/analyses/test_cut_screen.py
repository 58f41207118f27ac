import json

import numpy as np
import pandas as pd
import pytest
from conftest import add_design, make_cohort
from lifelines import CoxPHFitter
from simulated_device import DEVICE, SimulatedDevice
from statsmodels.duration.hazard_regression import PHReg
from statsmodels.stats.multitest import multipletests

from binacox_torch import InputError, screen
from binacox_torch.analyses.screening import refits, single_cuts
from binacox_torch.cli import main

RAW = ["hazard_ratio", "conditional_low", "conditional_high"]


def cuts(X, y, **options):
    return screen(X, y, "cut", **options).set_index("feature")


def by_statsmodels(above, y, terms, ties):
    """The signed root of the likelihood ratio, and the hazard ratio with its limits."""
    design = {"status": 1 * y["event"].to_numpy(), "ties": ties}
    if "entry" in y:  # statsmodels counts a row as at risk at its entry
        design |= {"entry": y["entry"].to_numpy() + 0.5, "strata": y["strata"].to_numpy()}
    model = PHReg(y["time"].to_numpy(), np.c_[1.0 * above, terms], **design)
    fit = model.fit()
    slopes = PHReg(y["time"].to_numpy(), terms, **design).fit().params if terms.size else []
    z = np.sign(fit.params[0]) * np.sqrt(2 * (fit.llf - model.loglike(np.r_[0, slopes])))
    return z, np.exp([fit.params[0], *fit.conf_int()[0]])


@pytest.mark.parametrize(("ties", "covariates"), [("breslow", []), ("efron", []), ("efron", ["x4"])])
def test_each_row_is_the_best_of_a_brute_force_search(ties, covariates):
    X, y = make_cohort(n=150)
    X["x4"] += X["x0"]
    X.loc[::7, "x1"] = np.nan
    y = add_design(y).drop(columns="weight") if ties == "efron" else y
    table = cuts(X, y, n_cuts=7, ties=ties, min_group=25, covariates=covariates, adjustment="linear")
    for name in ["x0", "x1", "x2"]:
        known = X[name].notna()
        x = X[name][known].to_numpy()
        edges = np.unique(np.quantile(x, np.arange(1, 8) / 8, method="inverted_cdf"))
        edges = [edge for edge in edges if 25 <= (x > edge).sum() <= len(x) - 25]
        fits = [by_statsmodels(x > edge, y[known], X[covariates][known].to_numpy(), ties) for edge in edges]
        best = np.argmax([abs(z) for z, _ in fits])
        row = table.loc[name]
        above = x > edges[best]
        event = y["event"][known]
        assert row["cut_point"] == edges[best]
        assert row["statistic"] == pytest.approx(fits[best][0], abs=1e-3)
        assert list(row[RAW]) == pytest.approx(fits[best][1], rel=2e-3)
        assert [row["n_below"], row["n_above"]] == [(~above).sum(), above.sum()]
        assert [row["events_below"], row["events_above"]] == [event[~above].sum(), event[above].sum()]


def test_weighted_ratios_have_the_sandwich_interval():
    X, y = make_cohort(ties=False)
    y["weight"] = add_design(y)["weight"]
    row = cuts(X, y).loc["x0"]
    fit = CoxPHFitter().fit(
        y.assign(above=X["x0"] > row["cut_point"]), "time", "event", weights_col="weight", robust=True
    )
    expected = fit.summary.loc["above", ["exp(coef)", "exp(coef) lower 95%", "exp(coef) upper 95%"]]
    assert list(row[RAW]) == pytest.approx(list(expected), rel=2e-3)


def test_copies_of_a_row_in_one_cluster_add_no_evidence():
    X, y = make_cohort()
    once = cuts(X, y.assign(cluster=y.index))
    rows = np.repeat(y.index, 3)
    thrice = cuts(X.loc[rows].reset_index(drop=True), y.loc[rows].assign(cluster=rows).reset_index(drop=True))
    columns = ["cut_point", *RAW]
    assert thrice.loc[once.index, columns].to_numpy() == pytest.approx(once[columns].to_numpy(), rel=1e-3)
    # The effective number of rows is an estimate.
    assert list(thrice.loc[once.index, "statistic"]) == pytest.approx(list(once["statistic"]), rel=0.05)


@pytest.mark.parametrize(("n", "events"), [(80, 28), (300, 15)])
def test_p_is_uniform_with_few_events(n, events):
    rng = np.random.default_rng(0)
    y = pd.DataFrame({"time": rng.exponential(size=n), "event": np.arange(n) < events})
    table = cuts(rng.normal(size=(n, 10_000)), y)
    excess = [(table["p"] < level).mean() / level for level in (0.5, 0.05, 0.005)]
    assert 0.75 < min(excess) <= max(excess) < 1.15, excess
    top = table.head(20)
    assert (top["corrected_low"] < 1).mean() > 0.9
    assert (top["corrected_high"] > 1).mean() > 0.9
    assert np.isfinite(table[RAW].to_numpy()).all()


def test_features_that_follow_a_curved_covariate_are_not_findings():
    rng = np.random.default_rng(0)
    age = rng.normal(size=400)
    X = pd.DataFrame(age[:, None] + 0.5 * rng.normal(size=(400, 1000))).add_prefix("g").assign(age=age)
    y = pd.DataFrame({"time": rng.exponential(size=400) / np.exp(age + 0.4 * age**2), "event": True})
    assert 0.035 < (cuts(X, y, covariates=["age"])["p"] < 0.05).mean() < 0.065
    assert (cuts(X, y, covariates=["age"], adjustment="linear")["p"] < 0.05).mean() > 0.15


def test_features_with_no_cut_are_empty_and_do_not_count():
    X, y = make_cohort()
    more = X.assign(flat=1.0, rare=1.0 * (X.index < 5), censored=X["x0"].where(~y["event"]))
    table = cuts(more, y)
    assert list(table.index[-3:]) == ["flat", "rare", "censored"]
    assert table.iloc[-3:, 1:].isna().all(axis=None)
    assert list(table["q"][:5]) == pytest.approx(multipletests(cuts(X, y)["p"], method="fdr_bh")[1], rel=1e-6, abs=0)
    assert cuts(more[["flat", "rare"]], y)["p"].isna().all()
    assert cuts(more, y, min_group=5).loc["rare", "n_above"] == 5


def test_bad_settings_are_refused():
    X, y = make_cohort()
    with pytest.raises(InputError, match="would ignore covariates"):
        screen(X, y, "cox", covariates=["x4"])
    with pytest.raises(InputError, match="or 'cut'"):
        screen(X, y, "cuts")
    with pytest.raises(InputError, match="cannot make two groups"):
        screen(X, y, "cut", min_group=0.6)


def test_the_command_adjusts_for_covariates(tmp_path, capsys):
    X, y = make_cohort()
    X.join(y).to_csv(tmp_path / "c.csv", index=False)
    out = tmp_path / "out"
    assert main(["screen", "method=cut", f"data.path={tmp_path / 'c.csv'}", "data.covariates=[x4]", f"out={out}"]) == 0
    assert "adjusted for" in capsys.readouterr().out
    written = pd.read_csv(out / "ranking.csv")
    assert list(written["statistic"]) == pytest.approx(list(cuts(X, y, covariates=["x4"])["statistic"]), rel=1e-4)
    assert json.loads((out / "metrics.json").read_text())["n_found"] == 2


def test_the_top_of_many_equal_effects_loses_a_third_of_its_luck_or_more():
    """All genes follow one cause equally, so the order of the table is luck alone."""
    rng = np.random.default_rng(0)
    cause = rng.random(4000) < 0.5
    X = pd.DataFrame(1.0 * (cause[:, None] ^ (rng.random((4000, 500)) < 0.25)))
    y = pd.DataFrame({"time": rng.exponential(size=4000) / np.exp(2 * cause), "event": True})
    truth = np.log(cuts(X, y)["hazard_ratio"]).mean()
    tops = pd.concat([cuts(X[k : k + 400], y[k : k + 400]).head(10) for k in range(0, 2000, 400)])
    raw, corrected = np.log(tops[["hazard_ratio", "corrected_hazard_ratio"]]).mean() - truth
    assert abs(corrected) < 2 * raw / 3


def test_features_do_not_stand_in_for_a_missing_covariate():
    rng = np.random.default_rng(0)
    age = rng.normal(size=400)
    X = pd.DataFrame(0.8 * age[:, None] + 0.6 * rng.normal(size=(400, 200))).add_prefix("g")
    X["age"] = np.where(X.index % 4 == 0, np.nan, age)
    y = pd.DataFrame({"time": rng.exponential(size=400) / np.exp(age), "event": True})
    with pytest.warns(UserWarning, match="left out 100 of 400 rows, for lack of a value of 'age'"):
        table = cuts(X, y, covariates=["age"], adjustment="linear")
    assert table["q"].min() > 0.05
    known = X.dropna()
    above = known[table.index[0]] > table["cut_point"].iloc[0]
    expected = by_statsmodels(above, y.loc[known.index], known[["age"]].to_numpy(), "breslow")[1]
    np.testing.assert_allclose(table[RAW].iloc[0], expected, rtol=1e-3)
    with pytest.raises(InputError, match="Each row with an event lacks"):
        cuts(X, y.assign(event=X["age"].isna()), covariates=["age"])


@pytest.mark.parametrize(
    ("design", "ties"), [([], "breslow"), (["strata", "entry"], "efron"), (["strata", "weight"], "breslow")]
)
def test_batched_refits_agree_with_one_fit_a_feature(design, ties, monkeypatch):
    """With skewed covariates that the features follow closely, and gaps that depend on them."""
    rng = np.random.default_rng(1)
    X, y = make_cohort(n=1500)
    y = add_design(y)[["time", "event", *design]]
    more = pd.DataFrame(X[["x0", "x1"]].to_numpy() @ rng.normal(size=(2, 30)) + rng.normal(size=(1500, 30)))
    more.iloc[:, 15:] = more.iloc[:, 15:].mask(rng.random((1500, 15)) < 0.3 * (X[["x1"]].to_numpy() > 0))
    X = X.assign(x1=np.exp(X["x1"])).join(more.add_prefix("g"))
    options = {"covariates": ["x1", "x2", "x3"], "ties": ties}
    singly = []
    refit_one = single_cuts.refit_one
    monkeypatch.setattr(single_cuts, "refit_one", lambda *given: singly.append(1) or refit_one(*given))
    batched = cuts(X, y, **options)
    assert len(singly) <= (15 if ties == "efron" else 0) + 4
    monkeypatch.setattr(refits, "_TOL", 0)
    singly.clear()
    exact = cuts(X, y, **options).loc[batched.index]
    assert len(singly) == 32
    np.testing.assert_allclose(batched[RAW], exact[RAW], rtol=2e-3)
    # Under weights, a batch takes the effective size of a row from all rows, and one fit from those with the feature.
    leeway = 2e-2 if "weight" in design else 3e-3
    np.testing.assert_allclose(batched["statistic"], exact["statistic"], rtol=leeway, atol=2e-3)


def test_a_device_gives_the_same_table():
    X, y = make_cohort()
    X.loc[::7, "x1"] = np.nan
    y = add_design(y).assign(cluster=y.index // 2)
    with SimulatedDevice() as device:
        table = cuts(X, y, covariates=["x4"], device=DEVICE, n_jobs=1)
    assert device.operators > 100
    pd.testing.assert_frame_equal(table, cuts(X, y, covariates=["x4"]), rtol=1e-3)


def test_all_255_cuts_leave_room_for_missing_values():
    X, y = make_cohort(n=600)
    X.loc[::3, "x0"] = np.nan
    row = cuts(X, y, n_cuts=255).loc["x0"]
    assert row["n_above"] == (X["x0"] > row["cut_point"]).sum() == 400 - row["n_below"]

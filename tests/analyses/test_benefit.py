"""Who benefits: against lifelines and formulas written out, and on trials whose truth is known."""

import pickle
from dataclasses import replace
from html import unescape

import numpy as np
import pandas as pd
import pytest
from conftest import ROOT
from lifelines import CoxPHFitter, KaplanMeierFitter
from lifelines.utils import restricted_mean_survival_time
from matplotlib.figure import Figure
from scipy.stats import norm, rankdata

from binacox_torch import Binacox, FitWarning, InputError, plot_arms, plot_benefit, plot_subgroups
from binacox_torch.analyses.benefit.columns import TrialColumns
from binacox_torch.analyses.benefit.evidence import Search, searched_p
from binacox_torch.analyses.benefit.prognosis import sharpened
from binacox_torch.analyses.benefit.sides import Sides
from binacox_torch.analyses.benefit.trial import Trial
from binacox_torch.cli import main
from binacox_torch.core.binning import EdgeRule
from binacox_torch.core.building import build_design
from binacox_torch.core.matrix import HOST, Matrix
from binacox_torch.core.workers import Workers
from binacox_torch.data.outcome import as_outcome
from binacox_torch.method.inference.regression import sample_of
from binacox_torch.study.trials import TrialDesign

STEP = TrialDesign(lambda x: np.where(x > 0, 0.25, 1), p=6)
QUICK = {"n_resamples": 0, "n_folds": 3, "treatment": "arm"}
OAK = ROOT.parent / "shared/data/trials/oak_os.csv"


def parts(X, y, prognosis, n_cuts=10):
    values = Matrix.of(X.drop(columns="arm").to_numpy(float, copy=True))
    built = build_design(values, EdgeRule(n_cuts, "quantile"), None, 0, HOST, Workers())
    places = np.arange(values.shape[1])
    markers = TrialColumns(places, built.design, built.binning.edges.numpy(), places, values)
    outcome = as_outcome(y)
    treated = X["arm"].to_numpy() == 1
    return Trial(outcome, sample_of(outcome, "breslow"), treated, prognosis, np.zeros((0, len(X)))), markers


def evidence_of(trial, markers):
    return Search(trial.benefit_residuals(), trial, 20).evidence(markers)


@pytest.fixture(scope="module")
def fitted():
    X, y, *_ = STEP.draw(0)
    return Binacox(**QUICK, times=[0.3, 0.6]).fit(X, y), X, y


def test_a_threshold_of_benefit_is_found_and_no_prognostic_marker_is(fitted):
    model, X, y = fitted
    table = model.benefit_table_
    best = table.iloc[0]
    assert table["feature"][table["found"]].tolist() == ["x0"]
    assert sorted(table["feature"]) == sorted(X.columns[:-1])
    assert table["p"].is_monotonic_increasing
    assert best["position_low"] <= 0 <= best["position_high"] < 1
    assert not best["line_fits_as_well"]
    assert best["corrected_low_below"] < 1 < best["corrected_high_below"]
    assert best["corrected_low_above"] < 0.25 < best["corrected_high_above"] < 0.5
    rows = (X["x0"] > best["cut_point"]) & (X["arm"] == 1)
    assert (best["n_treated_above"], best["events_treated_above"]) == (rows.sum(), y["event"][rows].sum())
    assert model.covariate_table_["covariate"].tolist() == ["arm"]
    plain = CoxPHFitter().fit(y.join(X["arm"]), "time", "event").summary.iloc[0]
    expected = plain[["exp(coef)", "exp(coef) lower 95%", "exp(coef) upper 95%", "p"]].to_numpy(float)
    np.testing.assert_allclose(
        model.treatment_effect_.loc[0, ["hazard_ratio", "low", "high", "p"]].tolist(), expected, rtol=1e-3
    )


def test_the_correction_draws_the_sides_together_most_where_evidence_is_weak(fitted):
    table = fitted[0].benefit_table_
    kept = np.log(table["corrected_ratio_above"] / table["corrected_ratio_below"])
    kept /= np.log(table["ratio_above"] / table["ratio_below"])
    assert 0.75 < kept[0] < 1
    assert kept[2:].between(0, 0.5).all()  # the second, x1, correlates with x0
    absolute = fitted[0].absolute_benefit_.query("measure == 'restricted_mean' and time == 0.6 and side != 'all'")
    gaps = absolute.assign(plain=absolute["treated"] - absolute["control"]).groupby("feature")[["plain", "benefit"]]
    gaps = gaps.agg(np.ptp)
    assert gaps["benefit"].drop("x0").sum() < 0.8 * gaps["plain"].drop("x0").sum()


@pytest.mark.parametrize("clustered", [False, True])
def test_each_statistic_is_its_formula_over_the_rows_that_have_the_marker(clustered):
    X, y, prognosis, _ = replace(STEP, n=300, has_gaps=True).draw(1)
    units = np.arange(300) // (3 if clustered else 1)
    y = y.assign(weight=1 + y.index % 3, **({"cluster": units} if clustered else {}))
    trial, markers = parts(X, y, prognosis)
    residuals = trial.benefit_residuals()
    found = evidence_of(trial, markers)
    known = X["x0"].notna().to_numpy()

    def z_of(column):
        centred = column - np.average(column, weights=residuals.variances[known])
        terms = centred * residuals.values[known]
        sandwich = (np.bincount(units[known], terms) ** 2).sum()
        return terms.sum() / np.sqrt(max(sandwich, centred**2 @ residuals.variances[known]))

    above = X["x0"].to_numpy()[known] > markers.edges[0][:, None]
    cuts = np.array([z_of(side) for side in above if min(side.sum(), (~side).sum()) >= 20])
    trend = z_of(norm.ppf((rankdata(above.sum(0)) - 0.5) / known.sum()))
    np.testing.assert_allclose(found.profile[0][found.is_allowed[0]], cuts)
    assert found.whole[0] == pytest.approx(2 * np.log((np.exp(cuts**2 / 2).mean() + np.exp(trend**2 / 2)) / 2))


def test_a_delayed_effect_makes_no_prognostic_marker_predictive():
    """With one ratio for all of follow-up, the prognosis itself would have a chi-square of about 40 here."""
    X, y, prognosis, _ = TrialDesign(lambda _: 0.25, n=20000, p=6, is_delayed=True).draw(0)
    assert evidence_of(*parts(X.assign(x0=prognosis), y, prognosis)).whole.max() < 8


def test_unequal_allocation_in_strata_makes_no_marker_predictive():
    X, y, prognosis, _ = TrialDesign(lambda _: 1, n=6000, p=6).draw(0)
    stratum = X["x1"] > 0
    X["arm"] = 1 * (np.random.default_rng(9).random(6000) < np.where(stratum, 0.8, 0.2))
    assert evidence_of(*parts(X, y.assign(strata=stratum), 0 * prognosis)).whole.max() < 8


def test_the_level_holds_and_copies_of_a_marker_count_once():
    design = TrialDesign(n=300, p=30, treated_share=2 / 3)
    wholes = [evidence_of(*parts(*design.draw(seed)[:3])).whole for seed in range(60)]
    assert 0.03 < (searched_p(np.array(wholes), 1) < 0.05).mean() < 0.065
    trial, markers = parts(*design.draw(0)[:3])
    search = Search(trial.benefit_residuals(), trial, 20)
    assert 0.3 < search.worth(markers, 0)[0] < 1.1
    assert 0.7 < 30 * search.worth(markers.only(np.zeros(30, int)), 0)[0] < 1.4


def test_the_prognosis_gains_what_the_score_missed_and_nothing_from_noise():
    X, y, prognosis, _ = TrialDesign().draw(0)
    trial, markers = parts(X, y, X["x1"].to_numpy(), n_cuts=50)
    assert np.corrcoef(sharpened(trial, markers).prognosis, prognosis)[0, 1] > 0.9
    assert sharpened(trial, markers.only(slice(8, None))) is trial


def test_the_sides_ratios_are_those_of_a_cox_model_with_an_interaction():
    X, y, prognosis, _ = STEP.draw(2)
    above = 1 * (X["x0"] > 0)
    y = y.assign(weight=1 + y.index % 3, strata=y.index % 2)
    found = Sides.of(parts(X, y, prognosis)[0], above.to_numpy(), None).corrected_ratios()
    table = y.assign(low=X["arm"] * (1 - above), high=X["arm"] * above, above=above, prognosis=prognosis)
    fit = CoxPHFitter().fit(table, "time", "event", weights_col="weight", strata="strata", robust=True)
    expected = fit.summary[["exp(coef)", "exp(coef) lower 95%", "exp(coef) upper 95%"]][:2]
    np.testing.assert_allclose(found, expected, rtol=1e-3)


def test_new_rows_confirm_a_true_marker_with_plain_absolute_benefits(fitted):
    model = fitted[0]
    X, y, *_ = STEP.draw(1)
    result = model.validate(X, y)
    assert result.benefit["confirmed"].tolist() == [True] + [False] * 5
    rows = X["x0"] > model.benefit_table_["cut_point"][0]
    curves = [KaplanMeierFitter().fit(*y[rows & (X["arm"] == arm)].to_numpy(float).T) for arm in (0, 1)]
    best = result.benefit.iloc[0]
    assert best["risk_reduction_above_0.6"] == pytest.approx(curves[1].predict(0.6) - curves[0].predict(0.6))
    means = [restricted_mean_survival_time(curve, 0.6) for curve in curves]
    assert best["rmst_gain_above_0.6"] == pytest.approx(means[1] - means[0], abs=1e-4)
    reversed_rows = model.validate(X.assign(x0=-X["x0"]), y).benefit.iloc[0]
    assert reversed_rows["p"] < 0.001
    assert not reversed_rows["confirmed"]
    absent = model.validate(X.drop(columns="x0"), y, absent="missing").benefit
    assert absent["p"].isna().tolist() == [True] + [False] * 5
    with pytest.raises(InputError, match="is 2 in some rows"):
        model.validate(X.assign(arm=X["arm"] + 1), y)


def test_new_rows_in_which_an_arm_has_no_event_give_no_ratio():
    X, y, *_ = replace(STEP, n=300).draw(0)
    result = Binacox(**QUICK).fit(X, y).validate(X, y.assign(event=y["event"] & (X["arm"] == 0)))
    assert result.treatment_effect[["hazard_ratio", "low", "high", "p"]].isna().all(axis=None)


def test_naming_the_other_control_turns_the_ratios_over_and_named_markers_narrow_the_search(fitted):
    model, X, y = fitted
    named = X.assign(arm=np.where(X["arm"], "B", "A"))
    other = Binacox(**QUICK, control="b", markers=["x0"], times=[0.3, 0.6]).fit(named, y).benefit_table_
    best = model.benefit_table_.iloc[0]
    assert other["feature"].tolist() == ["x0"]
    assert other["corrected_ratio_above"][0] == pytest.approx(1 / best["corrected_ratio_above"], rel=0.05)
    assert other["rmst_gain_above_0.6"][0] < 0 < best["rmst_gain_above_0.6"]
    assert other["p"][0] < best["p"] / 3


def test_covariates_are_markers_too_and_arms_that_were_chosen_get_a_warning(fitted):
    model, X, y = fitted
    assert "randomised" not in " ".join(model.notes_)
    chosen = (X["arm"] == 1) == (X["x3"] + np.random.default_rng(9).normal(0, 2, len(X)) > 0)
    with pytest.warns(FitWarning, match="do not look randomised: they differ in 'x3'"):
        table = Binacox(**QUICK, covariates=["x0"]).fit(X[chosen], y[chosen]).benefit_table_
    assert table["feature"][table["found"]].tolist() == ["x0"]


def test_given_edges_leave_a_covariate_all_its_cuts():
    X, y, *_ = STEP.draw(0)
    X = X[["x0", "x1", "arm"]]
    models = (Binacox(**QUICK, covariates=["x0"], edges=edges).fit(X, y) for edges in ("quantile", {"x1": [0.0]}))
    for model in models:
        best = model.benefit_table_.iloc[0]
        assert best["feature"] == "x0"
        assert best["position_low"] < best["position_high"]


@pytest.mark.parametrize("settings", [{"times": []}, {"markers": ["flat"]}], ids=str)
def test_no_time_or_no_marker_to_test_still_gives_the_tables(settings):
    X, y, *_ = replace(STEP, n=200).draw(0)
    X["flat"] = 1.0
    model = Binacox(**QUICK, **settings).fit(X, y)
    assert model.benefit_table_.filter(like="rmst_gain").empty
    assert model.validate(X, y).treatment_effect["hazard_ratio"][0] == model.treatment_effect_["hazard_ratio"][0]


def test_it_is_saved_and_drawn(fitted, tmp_path):
    model, X, y = fitted
    model.save(tmp_path / "model.pt")
    for copy in (Binacox.load(tmp_path / "model.pt"), pickle.loads(pickle.dumps(model))):
        pd.testing.assert_frame_equal(copy.benefit_table_, model.benefit_table_)
        pd.testing.assert_frame_equal(copy.validate(X, y).benefit, model.validate(X, y).benefit)
    ax = plot_subgroups(model, ax=Figure().add_subplot())
    drawn = next(line for line in ax.lines if line.get_label() == "corrected for the search").get_xdata()
    assert (
        drawn[:2].tolist() == model.benefit_table_.loc[0, ["corrected_ratio_below", "corrected_ratio_above"]].tolist()
    )
    along = plot_benefit(model, "x0", ax=Figure().add_subplot()).lines[2].get_ydata()
    assert along[:2].min() > 2 * along[-2:].max()
    control, treated = plot_arms(model, "x0", "above", X, y, ax=Figure().add_subplot()).lines[:2]
    assert treated.get_ydata()[-1] > control.get_ydata()[-1] + 0.2


@pytest.mark.parametrize(
    ("columns", "outcome", "settings", "message"),
    [
        ({}, {}, {"treatment": "ram"}, "Did you mean 'arm'"),
        ({"arm": lambda X: X["arm"] + 1}, {}, {}, "Say which value of 'arm' is the control"),
        ({"arm": lambda X: X.index % 3}, {}, {}, "has 3 values"),
        ({"arm": 1}, {}, {}, "has 1 value"),
        ({"arm": lambda X: X["arm"].where(X.index > 1)}, {}, {}, "missing in 2 rows"),
        ({}, {}, {"control": "A"}, "has the values '0', '1'"),
        ({}, {}, {"markers": ["x00"]}, "Did you mean 'x0'"),
        ({}, {}, {"treatment": None, "markers": ["x0"]}, "markers needs a treatment"),
        ({}, {}, {"times": [-1]}, "0 or more"),
        ({}, {"event": lambda y: y.index < 19}, {}, "With 19 events"),
        ({}, {"cluster": lambda y: y.index % 9}, {}, "With 9 clusters"),
        ({"arm": lambda X: X.index % 2}, {"strata": lambda y: y.index % 2}, {}, "No stratum has both arms"),
        (
            {"arm": lambda X: X.index % 2},
            {"cluster": lambda y: y.index // 2, "entry": lambda y: y.index % 2, "time": lambda y: 1 + y.index % 2},
            {},
            "changes during a patient's follow-up",
        ),
    ],
)
def test_what_cannot_be_a_trial_is_refused(columns, outcome, settings, message):
    X, y, *_ = replace(STEP, n=100).draw(0)
    with pytest.raises(InputError, match=message):
        Binacox(**QUICK | settings).fit(X.assign(**columns), y.assign(**outcome))


def test_every_command_uses_the_treatment_or_refuses_it(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    X, y, *_ = replace(STEP, n=1200).draw(0)
    X["arm"] = np.where(X["arm"], "drug", "placebo")
    other = y["event"] & (y.index % 8 == 0)
    X.join(y.assign(event=y["event"] & ~other, other=other) * 1).to_csv("trial.csv", index=False)
    data = ["data.path=trial.csv", "data.treatment=arm", "data.competing=other"]
    quick = ["solver=newton", "model.n_resamples=0", "model.n_folds=3", "model.max_cut_points=1"]
    assert main(["fit", *data, *quick, "holdout=0.4", "times=[0.5]", "out=run"]) == 0
    page = unescape((tmp_path / "run/report.html").read_text("utf-8"))
    for text in (page, capsys.readouterr().out):
        assert text.index("ratio of arm = drug against arm = placebo is 0.") < text.index("Found ")
        assert "The benefit differs with 'x0', among 6 columns tested." in text
        assert "The held-out rows confirm it" in text
    assert "subdistribution ratio (95%)" in page
    assert pd.read_csv("run/benefit.csv")["risk_reduction_above_0.5"][0] > 0.1

    assert main(["validate", "model.path=run/model.pt", *data, "report=false", "out=check"]) == 0
    assert "These rows confirm that the benefit differs with 'x0'." in capsys.readouterr().out
    assert pd.read_csv("check/auc.csv")["time"].unique().tolist() == [0.5]
    assert main(["predict", "model.path=run/model.pt", *data, "out=new.csv"]) == 0
    cut = pd.read_csv("run/benefit.csv")["cut_point"][0]
    assert (
        (pd.read_csv("new.csv")["benefit_x0"] == "above") != (X["x0"] > cut)
    ).sum() <= 1  # text rounds the cut's row

    assert main(["predict", "model.path=run/model.pt", *data, "data.control=drug", "out=no.csv"]) != 0
    assert "The model compares arm=drug with arm=placebo" in capsys.readouterr().err
    for command in ("train", "evaluate", "screen"):
        assert main([command, *data, "out=no"]) != 0
        assert "use data.covariates=[arm]" in capsys.readouterr().err


@pytest.mark.filterwarnings("ignore::binacox_torch.FitWarning")
def test_the_arm_of_a_new_row_is_never_guessed(fitted):
    model, X, y = fitted
    for rows, message in [
        (X.assign(arm=2 - X["arm"]), "is 2 in some rows"),  # by rank, the controls would become the treated
        (X.assign(arm=X["arm"].mask(X.index < 3)), "is missing in 3 rows"),
        (X.drop(columns="arm"), "lack the treatment 'arm'"),
    ]:
        with pytest.raises(InputError, match=message):
            model.predict(rows, rescale="ranks", absent="missing")
        with pytest.raises(InputError, match=message):
            model.validate(rows, y, rescale="ranks", absent="missing")
    treated = X[X["arm"] == 1]
    assert (model.align(treated, rescale="ranks")["arm"] == 1).all()


def test_another_trial_may_lack_a_marker_or_have_it_in_other_units(fitted, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    model = fitted[0]
    model.save("model.pt")
    X, y, *_ = STEP.draw(1)

    def said(rows, *keys):
        rows.join(y).to_csv("new.csv", index=False)
        main(["validate", "model.path=model.pt", "data.path=new.csv", "report=false", "overwrite=true", *keys])
        return "".join(capsys.readouterr())

    assert "These rows cannot test whether the benefit differs with 'x0'." in said(
        X.drop(columns="x0"), "absent=missing"
    )
    assert "Or add absent=missing" not in said(X.drop(columns="arm"))
    cut = model.benefit_table_["cut_point"][0]
    assert f"x0 > {cut:.4g} is at percentile" in said(X.assign(x0=2 ** X["x0"]), "rescale=ranks")


def test_it_says_plainly_when_no_marker_changes_the_benefit(tmp_path, capsys):
    X, y, *_ = TrialDesign(n=300, p=6).draw(0)
    X.join(y).to_csv(tmp_path / "trial.csv", index=False)
    settings = ["data.treatment=arm", "solver=newton", "gamma=0.05", "model.n_resamples=0", "report=false"]
    assert main(["fit", f"data.path={tmp_path / 'trial.csv'}", f"out={tmp_path / 'run'}", *settings]) == 0
    assert "No marker is shown to change the benefit, among 6 columns tested" in capsys.readouterr().out


@pytest.mark.skipif(not OAK.exists(), reason="the real trials are not in the repository")
def test_the_oak_trial_gives_its_published_ratio_and_marker():
    trial = pd.read_csv(OAK).rename(columns={"treated": "arm"})
    model = Binacox(**QUICK).fit(trial.drop(columns=["time", "event"]), trial[["time", "event"]])
    assert model.treatment_effect_["hazard_ratio"][0] == pytest.approx(0.73, abs=0.005)
    assert model.benefit_table_.query("found")["feature"].tolist() == ["pdl1_high"]

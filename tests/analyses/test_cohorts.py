"""Several cohorts: the pooling against metafor, each cohort's ratio against statsmodels, and planted faults."""

import pickle
import shlex
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from lifelines.utils import concordance_index
from matplotlib.figure import Figure
from scipy.stats import norm
from statsmodels.duration.hazard_regression import PHReg

from binacox_torch import Binacox, InputError, evaluate, plot_cohorts, screen
from binacox_torch.analyses.cohorts.across import across_cohorts
from binacox_torch.analyses.cohorts.pooling import pooled
from binacox_torch.cli import main

QUICK = {"n_resamples": 0, "n_folds": 3}
QUICK_KEYS = ["model.n_resamples=0", "model.n_folds=3"]
NAMES = np.array(list("ABCDEFGHIJKL"))


def cohorts(seed=0, ratios=(2.5, 2.5, 2.5, 2.5), rows=300, assays=0.0, p=3):
    """x0 has a step at 0. x1 and the baseline hazard both rise from one cohort to the next."""
    rng = np.random.default_rng(seed)
    number = np.arange(len(ratios)).repeat(rows)
    X = pd.DataFrame(rng.normal(size=(len(number), p))).add_prefix("x")
    risk = np.log(ratios)[number] * (X["x0"] > 0) + 0.4 * (number % 4)
    X["x1"] += 0.5 * (number % 4)
    X["x0"] += assays * number
    death = rng.exponential(size=len(X)) / np.exp(risk)
    end = rng.exponential(1.0, len(X))
    return X.assign(study=NAMES[number]), pd.DataFrame({"time": np.minimum(death, end), "event": death <= end})


def fitted(X, y, **settings):
    return Binacox(cohort="study", **QUICK | settings).fit(X, y, check_input=False)


def faults(X, y, **settings):
    with warnings.catch_warnings(action="ignore"):
        notes = Binacox(0.1, cohort="study", n_resamples=0, **settings).fit(X, y).notes_
    return [note for note in notes if note.startswith("Warning") and "no better than chance" not in note]


@pytest.fixture(scope="module")
def model():
    return fitted(*cohorts(), covariates=["x2"])


# metafor 3.8: rma(y, v, test="knha") and predict(pi.type="riley"). The mean, both intervals, Q's p and I2.
METAFOR = [
    (
        [0.62, 0.15, 0.94, 0.41, 1.3, 0.2],
        [0.04, 0.09, 0.05, 0.02, 0.16, 0.03],
        [0.5441942, 0.1330003, 0.9553880, -0.3471578, 1.4355462, 0.0235595, 0.6360049],
    ),
    (
        [0.1, np.nan, 0.9, 0.4, np.nan, np.nan],
        [0.01, np.nan, 0.5, 0.03, np.nan, np.nan],
        [0.2468117, -0.3545364, 0.8481598, -2.5154582, 3.0090816, 0.1934266, 0.4244846],
    ),
]


def test_pooling_matches_metafor():
    estimates, variances, expected = map(np.array, zip(*METAFOR, strict=True))
    np.testing.assert_allclose(np.column_stack(pooled(estimates, variances)), expected, atol=2e-6)


def test_cohorts_that_agree_by_luck_get_metafors_common_effect_interval():
    result = pooled(np.array([[0.5, 0.55, 0.47, 0.52]]), np.array([[0.04, 0.09, 0.05, 0.02]]))
    np.testing.assert_allclose(result.interval[0], [0.5090052, 0.3187364, 0.6992741], atol=2e-6)
    assert result.i2[0] == 0


def test_two_cohorts_give_a_test_of_their_difference_and_no_interval_for_a_third():
    result = pooled(np.array([[0.2, 0.8]]), np.array([[0.04, 0.05]]))
    assert result.heterogeneity_p[0] == pytest.approx(2 * norm.sf(0.6 / 0.3))
    assert np.isnan(result.prediction).all()


def test_the_search_is_that_with_strata_and_a_difference_between_cohorts_is_no_finding(model):
    X, y = cohorts()
    with_strata = Binacox(covariates=["x2"], **QUICK).fit(X.drop(columns="study"), y.assign(strata=X["study"]))
    pd.testing.assert_frame_equal(
        model.cut_point_table_[with_strata.cut_point_table_.columns], with_strata.cut_point_table_
    )
    assert list(model.cut_points_) == ["x0"]
    assert "x1" in Binacox(**QUICK).fit(X.drop(columns="study"), y).cut_points_


def test_each_cohorts_ratio_is_that_of_a_cox_model_of_its_rows():
    X, y = cohorts(ratios=(1.5, 2.5, 4))
    model = fitted(X, y, covariates=["x2"], adjustment="linear")
    for row in model.cohort_table_.itertuples():
        own = X["study"] == row.cohort
        above = X["x0"][own] > row.cut_point
        fit = PHReg(y["time"][own], np.c_[above, X["x2"][own]], y["event"][own]).fit()
        expected = np.exp([fit.params[0], *fit.conf_int()[0]])
        np.testing.assert_allclose([row.hazard_ratio, row.low, row.high], expected, rtol=0.01)
        assert (row.n_above, row.events_below) == (above.sum(), y["event"][own][~above].sum())


def test_the_pooled_ratio_moves_with_the_correction_for_the_search():
    X, y = cohorts(2, ratios=(1.45,) * 4, p=30)
    model = fitted(X, y)
    cut = model.cut_point_table_.query("feature == 'x0'").iloc[0]
    logs = np.log(model.cohort_table_.query("feature == 'x0'")[["hazard_ratio", "high"]].to_numpy().T)
    plain = np.exp(pooled(logs[:1], np.diff(logs, axis=0) ** 2 / norm.ppf(0.975) ** 2).interval[0, 0])
    assert cut["corrected_hazard_ratio"] < 0.99 * cut["hazard_ratio"]
    assert cut["pooled_hazard_ratio"] / plain == pytest.approx(cut["corrected_hazard_ratio"] / cut["hazard_ratio"])


@pytest.mark.parametrize(
    ("ratios", "verdict", "pillar"),
    [((2.5,) * 4, "holds", ""), ((1.2, 2, 3, 6), "varies", ""), ((1, 1, 8, 1), "rests on one", "C")],
)
def test_the_verdicts(ratios, verdict, pillar):
    cut = fitted(*cohorts(1, ratios)).cut_point_table_.iloc[0]
    assert (cut["feature"], cut["across_cohorts"], cut["rests_on"]) == ("x0", verdict, pillar)


def test_a_cut_holds_only_if_the_pooled_interval_or_each_cohort_shows_it():
    cuts = pd.DataFrame({"hazard_ratio": [1.5, 2.0], "low": [1.15, 1.6], "high": [1.95, 2.5]})
    logs = np.array([[0.15, 0.65], [0.55, 0.85]])
    table = across_cohorts(cuts, logs, np.array([[0.036] * 2, [0.025] * 2]), ["A", "B"], np.ones(2))
    assert (table["pooled_low"] < 1).all()
    assert table["across_cohorts"][1] == "holds" != table["across_cohorts"][0]


def test_a_cohort_with_nobody_on_one_side_is_untestable_and_a_tiny_one_is_finite():
    X, y = cohorts(ratios=(2.5,) * 5)
    X.loc[X["study"] == "A", "x0"] = np.nan
    kept = ~((X["study"] == "B") & (X["x0"] < 0.5)) & ((X["study"] != "C") | (X.index % 60 == 0))
    table = fitted(X[kept], y[kept]).cohort_table_.query("feature == 'x0'").set_index("cohort")
    assert table["hazard_ratio"].isna().tolist() == [True, True, False, False, False]
    assert 0.001 < table.loc["C", "low"] < 2.5 < table.loc["C", "high"] < 2000


def test_weights_and_clusters_widen_each_cohorts_interval(model):
    X, y = cohorts()
    twice = np.arange(len(X)).repeat(2)
    doubled = fitted(X.iloc[twice], y.iloc[twice].assign(cluster=twice % 300), covariates=["x2"])
    widths = [np.log(own.cohort_table_["high"] / own.cohort_table_["low"]) for own in (model, doubled)]
    np.testing.assert_allclose(*widths, rtol=0.15)


def test_assays_that_differ_are_noticed_and_ranks_cure_them(model):
    X, y = cohorts(assays=0.7, rows=400)
    assert fitted(X, y).cut_point_table_.query("feature == 'x0'")["position_p"].max() < 0.01
    assert model.cut_point_table_["position_p"].min() > 0.05
    ranked = fitted(X, y, rescale="ranks")
    assert ranked.cut_point_table_["across_cohorts"].tolist() == ["holds"]
    np.testing.assert_allclose(ranked.cohort_table_["own_cut_point"], 0.7 * np.arange(4), atol=0.2)
    # The training rows get the groups that they were fitted in, whatever each cohort's unit, and a slice keeps them.
    other_units = X.assign(x0=np.where(X["study"] == "B", np.exp(X["x0"]), X["x0"]))
    assert ranked.transform(other_units).sum() == ranked.cut_point_table_["n_above"].item()
    assert ranked.predict(ranked.align(X)[:1])[0] == pytest.approx(ranked.predict(X)[0])
    with pytest.raises(InputError, match=r"rescale=\[\]"):
        ranked.predict(X[:1])
    assert len(ranked.predict(X[:1], rescale=[])) == 1


def test_a_known_cohort_gets_its_own_baseline_and_a_new_one_that_of_all(model):
    X, y = cohorts()
    risk = np.exp(model.predict(X))

    def breslow(rows):
        times = y["time"][rows & y["event"] & (y["time"] <= 0.3)]
        return np.exp(-risk[-1] * sum(1 / risk[rows & (y["time"] >= time)].sum() for time in times))

    last = X[-1:]
    assert model.predict_survival_function(last, [0.3]).iloc[0, 0] == pytest.approx(breslow(X["study"] == "D"))
    for new in last.assign(study="Z"), last.drop(columns="study"):
        assert model.predict_survival_function(new, [0.3]).iloc[0, 0] == pytest.approx(breslow(X["study"] != ""))


def test_cohorts_go_with_strata_a_competing_event_and_a_treatment(tmp_path):
    X, y = cohorts(rows=150)
    X["arm"] = X.index % 2
    y = y.assign(strata=X.index % 3, competing=~y["event"] & (X.index % 5 < 2))
    model = fitted(X, y, treatment="arm")
    crossed = y.assign(strata=X["study"] + y["strata"].astype(str))
    alike = Binacox(treatment="arm", **QUICK).fit(X.drop(columns="study"), crossed)
    np.testing.assert_allclose(model.predict(X), alike.predict(X), atol=1e-4)
    expected = alike.predict_cumulative_incidence(X, [0.2], strata=crossed["strata"])
    model.save(tmp_path / "model.pt")
    for own in model, Binacox.load(tmp_path / "model.pt"), pickle.loads(pickle.dumps(model)):
        np.testing.assert_allclose(own.predict_cumulative_incidence(X, [0.2], strata=y["strata"]), expected, atol=1e-4)
        pd.testing.assert_frame_equal(own.cohort_table_, model.cohort_table_)


def in_b(table, X, column, change):
    return table.assign(**{column: table[column].mask(X["study"] == "B", change(table[column]))})


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda X, y: (X, in_b(y, X, "time", lambda time: 30.4 * time)), "times of 'B' look to be in another unit"),
        (lambda X, y: (in_b(X, X, "x2", lambda x: 10 * x + 40), y), "in 'B', the values of 'x2' are far"),
        (lambda X, y: (in_b(X, X, "x2", lambda x: 0.1), y), "in 'B', there is one value throughout 'x2'"),
        (lambda X, y: (X, in_b(y, X, "event", lambda event: True)), "all 300 rows of 'B' end in an event"),
        (lambda X, y: (X.assign(ward=X.index // 30), y), "each value of 'ward'"),
        (lambda X, y: (in_b(X.assign(sex=["F", "M"] * 600), X, "sex", lambda x: x + "ale"), y), "'sex' has the levels"),
        (
            lambda X, y: (
                pd.concat([X, X[:9].assign(study="B")], ignore_index=True),
                pd.concat([y, y[:9]]).reset_index(drop=True),
            ),
            "'A' and 'B' seem to share 9 patients",
        ),
    ],
)
def test_each_fault_of_a_collection_is_named(spoil, words):
    assert any(words in note for note in faults(*spoil(*cohorts())))


def test_another_platform_is_named_once_for_all_its_columns():
    X, y = cohorts(p=30)
    X.loc[X["study"] == "B", X.columns[:-1]] += 8
    (note,) = faults(X, y)
    assert "in 'B', the values of 30 columns are higher" in note


def test_honest_cohorts_that_differ_raise_no_alarm():
    X, y = cohorts()
    X["disease"] = np.where(X["study"] == "A", "lung", "skin")
    X["male"] = np.where(X["study"] == "B", 1, X.index % 2)
    assert faults(X, y) == []
    coarse = X.assign(x0=X["x0"] > 0, x1=X["x1"].round(), x2=X["x2"] > 0)
    assert faults(coarse, y.assign(time=np.ceil(4 * y["time"]))) == []
    assert faults(X.assign(x1=np.exp(X["x1"] / 2)), y) == []
    assert faults(in_b(X, X, "x2", lambda x: 10 * x + 40), y, rescale="ranks") == []


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"cohort": "stdy"}, "Did you mean 'study'"),
        ({"cohort": "study", "covariates": ["study"]}, "cannot be a covariate"),
        ({"rescale": "ranks"}, "needs them"),
    ],
)
def test_wrong_settings_are_refused(settings, words):
    with pytest.raises(InputError, match=words):
        Binacox(**settings).fit(*cohorts(rows=30))


def test_each_cohort_is_left_out_of_a_whole_fit():
    X, y = cohorts(rows=200)
    table = evaluate(Binacox(cohort="study", **QUICK), X, y)
    left_out = X["study"] == "C"
    risk = fitted(X[~left_out], y[~left_out]).predict(X[left_out])
    row = table.set_index(["cohort", "model"]).loc["C", "risk"]
    assert row["harrell_c"] == pytest.approx(concordance_index(y["time"][left_out], -risk, y["event"][left_out]))
    assert table.held_out_cut_points.query("feature == 'x0'")["verdict"].tolist() == ["confirmed"] * 4
    whole = table.pooled_metrics.set_index(["model", "measure"]).loc["risk", "harrell_c"]
    own = table.query("model == 'risk'")["harrell_c"]
    assert whole["prediction_low"] < whole["low"] < own.mean() < whole["high"] < whole["prediction_high"]


def test_many_centres_are_left_out_in_groups_and_a_real_score_beats_random_signatures():
    X, y = cohorts(ratios=(4,) * 12, rows=40, p=120)
    table = evaluate(Binacox(cohort="study", **QUICK), X, y, n_splits=3).query("model == 'points'")
    assert sorted(", ".join(table["cohort"]).split(", ")) == list(NAMES)
    assert (table["beats_random"] > 0.9).all()
    np.testing.assert_allclose(table["random_c"], 0.5, atol=0.03)


def test_the_screen_pools_each_marker():
    X, y = cohorts(ratios=(1, 1, 8, 1))
    X["x2"] = X["x2"].mask(X["study"] == "A")
    table = screen(X, y, "cut", cohort="study").set_index("feature")
    assert table["cohorts"].to_dict() == {"x0": 4, "x1": 4, "x2": 3}
    assert table.loc["x0", ["across_cohorts", "rests_on"]].tolist() == ["rests on one", "C"]
    above = (X["x0"] > table.loc["x0", "cut_point"]).to_frame() * 1.0
    fits = [PHReg(y["time"][own], above[own], y["event"][own]).fit() for own in (X["study"] == name for name in "ABCD")]
    expected = pooled(np.array([[fit.params[0] for fit in fits]]), np.array([[fit.bse[0] ** 2 for fit in fits]]))
    assert table.loc["x0", "i2"] == pytest.approx(expected.i2[0], abs=1e-3)
    many = screen(X, {"death": y}, "cut", cohort="study").set_index("feature")
    np.testing.assert_allclose(many["pooled_hazard_ratio"], table["pooled_hazard_ratio"])


@pytest.mark.parametrize(
    ("ratio", "rows", "verdict"), [(2.5, 400, "confirmed"), (1.7, 35, "compatible"), (1, 400, "contradicted")]
)
def test_a_validation_tells_imprecise_from_contradicted(model, ratio, rows, verdict):
    tested = model.validate(*cohorts(5, (ratio,), rows)).cut_points.iloc[0]
    assert tested["verdict"] == verdict
    claimed = np.log(model.cut_point_table_.filter(like="corrected").iloc[0].to_numpy())
    seen = np.log(tested[["hazard_ratio", "low", "high"]].to_numpy(float))
    error = np.hypot(claimed[2] - claimed[1], seen[2] - seen[1]) / (2 * norm.ppf(0.975))
    assert tested["difference_p"] == pytest.approx(2 * norm.sf(abs(seen[0] - claimed[0]) / error))


def test_a_validation_notes_the_patients_that_it_lacks_and_checks_the_hazards(model):
    X, y = cohorts(5, (2.5,), 900)
    assert model.validate(X, y).case_mix.empty
    result = model.validate(X[X["x0"] > -0.5], y[X["x0"] > -0.5])
    ((feature, side, _, share),) = result.case_mix.itertuples(index=False)
    assert (feature, side, share) == ("x0", "under", pytest.approx(norm.cdf(-0.5), abs=0.04))
    pd.testing.assert_frame_equal(model.validate(X, y).proportional_hazards, model.check_hazards(X, y))


def test_a_model_of_one_cohort_is_validated_in_several():
    X, y = cohorts(rows=400, ratios=(2.5,))
    model = Binacox(**QUICK).fit(X.drop(columns="study"), y)
    X, y = cohorts(3, (2.5, 2.5, 0.4))
    result = model.validate(X, y, cohort="study")
    assert result.cut_points["across_cohorts"].tolist() == ["varies"]
    alone = model.validate(X[600:], y[600:])
    assert result.cohort_table["hazard_ratio"].iloc[2] == pytest.approx(
        alone.cut_points["hazard_ratio"].item(), rel=0.02
    )
    reversed_c = result.cohort_metrics.set_index(["cohort", "model"]).loc[("C", "risk"), "harrell_c"]
    assert reversed_c == alone.metrics["harrell_c"][0] < 0.45
    ax = plot_cohorts(model, "x0", validation=result, ax=Figure().subplots())
    assert {label.get_text() for label in ax.get_yticklabels()} == {"A", "B", "C", "pooled", "a new cohort"}


@pytest.fixture
def files(tmp_path, monkeypatch):
    """Each cohort numbers its patients from 1. B spells a column otherwise, and C lacks one."""
    monkeypatch.chdir(tmp_path)
    X, y = cohorts(ratios=(2.5,) * 3, rows=200)
    table = X.join(y).assign(patient=X.index % 200 + 1, stage=np.where(X.index % 200 < 90, "I", "II"))
    table.to_csv("stacked.tsv", sep="\t", index=False)
    for name, own in table.groupby("study"):
        own = own.rename(columns={"x0": "X0"} if name == "B" else {}).drop(columns=["study", *["x2"] * (name == "C")])
        own.to_csv(f"{name}.csv", index=False)
    return table


def test_files_a_pattern_and_a_column_give_one_answer(files, capsys):
    common = ["fit", *QUICK_KEYS, "data.exclude=[x2]"]
    assert main([*common, "data.path=[A.csv,B.csv,C.csv]", "out=list"]) == 0
    assert "from 3 cohorts" in capsys.readouterr().out
    assert main([*common, "data.path=*.csv", "out=pattern", "report=false"]) == 0
    assert main([*common, "data.path=stacked.tsv", "data.cohort=study", "out=column", "report=false"]) == 0
    expected = pd.read_csv("list/tables/cohorts.csv")
    assert expected[["n_below", "n_above"]].sum(axis=1).tolist() == [200] * 3
    for out in "pattern", "column":
        pd.testing.assert_frame_equal(pd.read_csv(f"{out}/tables/cohorts.csv"), expected)
    assert "It holds across 3 cohorts." in Path("list/report.html").read_text("utf-8")
    assert Path("list/figures/cohorts_01_x0.png").exists()

    # A model knows its cohorts again, from the files' names or from its column.
    assert main(["predict", "model.path=list/model.pt", "data.path=*.csv", "out=a/list.csv"]) == 0
    assert main(["predict", "model.path=column/model.pt", "data.path=stacked.tsv", "out=a/column.csv"]) == 0
    pd.testing.assert_frame_equal(*(pd.read_csv(f"a/{name}.csv").iloc[:, 1:] for name in ("list", "column")))
    assert main(["validate", "model.path=column/model.pt", "data.path=[A.csv,B.csv]", "out=check"]) == 0
    assert pd.read_csv("check/tables/held_out_cohorts.csv")["cohort"].tolist() == ["A", "B"]


def test_the_other_commands_take_files_that_lack_a_column(files, capsys):
    given = ["data.path=*.csv", "data.covariates=[x2]", "rescale=ranks"]
    assert main(["evaluate", *given, *QUICK_KEYS, "out=left"]) == 0
    assert "'C' lacks 1 column" in capsys.readouterr().out
    assert pd.read_csv("left/splits.csv")["cohort"].unique().tolist() == ["A", "B", "C"]
    assert main(["screen", *given[::2], "method=cut", "out=ranking"]) == 0
    assert pd.read_csv("ranking/ranking.csv").iloc[0][["feature", "across_cohorts"]].tolist() == ["x0", "holds"]
    assert main(["fit", *given, *QUICK_KEYS, "holdout=0.3", "out=part"]) == 0
    assert pd.read_csv("part/held_out_cut_points.csv")["verdict"][0] == "confirmed"


@pytest.mark.parametrize(
    ("words", "error"),
    [
        (["fit", "data.path=[A.csv,D.csv]"], "There is no file"),
        (["fit", "data.path=[A.csv,./A.csv]"], "twice"),
        (["fit", "data.path=*.csv", "data.covariates=[x9]"], "There is no column 'x9'"),
        (["fit", "data.path=stacked.tsv", "data.cohort=centre"], "centre"),
        (["train", "data.path=*.csv"], "data.strata"),
    ],
)
def test_mistakes_on_the_command_line(files, capsys, words, error):
    assert main(words) == 1
    assert error in capsys.readouterr().err


def test_a_column_of_two_kinds_is_refused_with_a_cure_that_works(files, capsys):
    pd.read_csv("C.csv").assign(stage=lambda own: own["stage"].str.len()).to_csv("C.csv", index=False)
    words = ["fit", "data.path=*.csv", *QUICK_KEYS, "report=false"]
    assert main(words) == 1
    cure = capsys.readouterr().err.rpartition("leave it out: ")[2].strip(".\n")
    assert main(words + shlex.split(cure)) == 0

"""What a reader meets first: the labels, the top of the report, one marker, and what a model remembers."""

import re
from html import unescape
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from lifelines.datasets import load_gbsg2
from statsmodels.duration.hazard_regression import PHReg

from binacox_torch.cli import main
from binacox_torch.model.labels import Labels

QUICK = ["solver=newton", "model.n_resamples=0", "model.n_folds=3"]
OUTCOME = ["data.time=days", "data.event=status", "data.event_value=2"]


def cohort(seed=0, n=900):
    rng = np.random.default_rng(seed)
    table = pd.DataFrame({"id": [f"P{k:04}" for k in range(n)], "age": rng.uniform(30, 80, n).round(4)})
    table["size"] = np.take([">50", "<=20", "20-50"], rng.integers(3, size=n))
    table["smoker"] = rng.integers(2, size=n)
    table["nodes"] = rng.integers(10, size=n)
    risk = (
        (table["age"] > 55)
        + (table["size"] != "<=20") * 0.9
        + 0.8 * table["smoker"]
        + np.searchsorted([2, 5], table["nodes"])
    )
    death = 20_000 * rng.exponential(size=n) / np.exp(risk)
    end = rng.uniform(1000, 4000, n)
    return table.assign(days=np.ceil(np.minimum(death, end)), status=1 + (death <= end))


def texts_of(file):
    return [text.strip() for text in ElementTree.parse(file).getroot().itertext()]


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@settings(max_examples=200, derandomize=True, deadline=None)
@given(
    st.lists(st.floats(-1e6, 1e6, width=32), min_size=2, max_size=8, unique=True), st.sampled_from([np.float32, float])
)
def test_a_rounded_cut_divides_the_rows_alike_and_no_shorter_one_does(numbers, kind):
    values = np.sort(np.array(numbers, kind)) * (1 + 1e-9 * (kind is float))
    cut = float(values[0])
    rounded = Labels.learn([pd.DataFrame({"feature": ["x"], "cut_point": [cut]})], [], lambda _: values).rounded["x"][
        cut
    ]
    assert (values > kind(rounded)).tolist() == (values > kind(cut)).tolist()
    if abs(cut) > 1e-3 and (decimals := len(np.format_float_positional(rounded, trim="-").partition(".")[2])):
        shorter = np.arange(-1, 3) / 10 ** (decimals - 1) + np.round(cut, decimals - 1)
        fits = (shorter.astype(kind) >= values[0]) & (shorter.astype(kind) < values[1])
        assert not fits[abs(shorter) > abs(cut) / 10].any() or abs(cut) < 1


def test_a_run_speaks_in_the_readers_words_and_keeps_exact_files(capsys):
    table = cohort()
    table.to_csv("cohort.csv", index=False)
    labels = "labels={age:Age (years), size:Size, mm}"
    assert main(["fit", "data.path=cohort.csv", *OUTCOME, *QUICK, labels, "times=[730,1826]", "out=run"]) == 0
    printed = capsys.readouterr().out
    assert len(printed[printed.index("Found ") :].splitlines()) <= 24
    cuts = pd.read_csv("run/cut_points.csv").set_index("feature")["cut_point"]
    assert {"age", "size>=20-50", "smoker"} <= set(cuts.index)
    assert cuts["age"] in set(table["age"])
    shown = re.search(r"Age \(years\) > (\S+)", printed)[1]
    assert len(shown) <= 5
    assert (table["age"] > float(shown)).equals(table["age"] > cuts["age"])
    forest = texts_of("run/figures/forest.svg")
    assert {
        f"Age (years) > {shown}",
        "Size, mm = 20-50 or >50",
        "20-50 or >50 with <=20",
        "smoker = 1",
        "3 to 5 with ≤ 2",
        "0.7",
    } <= set(forest)
    survival = " ".join(texts_of(next(Path("run/figures").glob("survival_*_smoker.svg"))))
    ratio = pd.read_csv("run/cut_points.csv").query("feature == 'smoker'")["corrected_hazard_ratio"].item()
    assert "time (years)" in survival
    assert f"{ratio:.2f} (" in survival
    page = unescape(Path("run/report.html").read_text("utf-8"))
    top = page[page.index("<h1>") : page.index("<h2>")]
    assert top.count("<img") == 1
    assert len(re.sub("<[^>]*>", " ", top).split()) < 200
    assert not re.search(r"size ?>=|smoker [>≤] 0", re.sub("(?s)<details>.*", "", page))
    assert "age, median (quartiles)" in set(pd.read_csv("run/characteristics.csv")["characteristic"])

    terms = pd.read_csv("run/tables/model_terms.csv", index_col=0)
    fit = PHReg(terms.pop("time"), status=terms.pop("event"), exog=terms).fit()
    np.testing.assert_allclose(pd.read_csv("run/tables/model.csv")["coefficient"], fit.params, atol=2e-3)

    # Another cohort needs no key but its path, and its levels come in the model's order.
    cohort(1).to_csv("other.csv", index=False)
    assert main(["validate", "model.path=run/model.pt", "data.path=other.csv", "out=check"]) == 0
    assert "as in the fit: data.time=days data.event=status data.event_value=2" in capsys.readouterr().out
    assert set(pd.read_csv("check/auc.csv")["time"]) == {730, 1826}
    lines = pd.read_csv("check/characteristics.csv")["characteristic"]
    assert lines[lines.str.startswith("size")].tolist() == ["size: <=20", "size: 20-50", "size: >50"]
    assert main(["predict", "model.path=run/model.pt", "data.path=other.csv"]) == 0
    assert {"survival_730", "survival_1826"} <= set(pd.read_csv("predictions.csv"))
    assert main(["fit", "data.path=cohort.csv", *OUTCOME, "labels={aeg:Age}", "out=wrong"]) == 1
    assert "Did you mean 'age'" in capsys.readouterr().err


def test_a_complete_case_fit_counts_what_it_left_out():
    table = cohort()
    table.assign(age=table["age"].mask(table.index < 100)).to_csv("cohort.csv", index=False)
    words = ["fit", "data.path=cohort.csv", *OUTCOME, *QUICK]
    assert main([*words, "data.complete_cases=true", "report=false", "out=complete"]) == 0
    assert pd.read_csv("complete/flow.csv").to_numpy().tolist() == [["read", 900], ["a missing value", 100]]
    assert main([*words, "imputations=3", "out=imputed"]) == 0
    assert "complete cases (" in Path("imputed/report.html").read_text("utf-8")
    assert pd.read_csv("imputed/tables/imputed.csv")["n"][:3].tolist() == [900, 800, 900]


@pytest.mark.parametrize(("late", "crosses"), [(0.3, True), (2.5, False)])
def test_a_trial_says_when_its_curves_cross_and_describes_its_arms(capsys, late, crosses):
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"arm": np.arange(800) % 2, "age": rng.normal(60, 9, 800).round()})
    death = rng.exponential(size=800) / 2.5 ** table["arm"]
    death = np.where(death < 0.3, death, 0.3 + (death - 0.3) * (2.5 / late) ** table["arm"])
    table.assign(months=np.minimum(death, 3), event=death < 3).to_csv("trial.csv", index=False)
    assert main(["fit", "data.path=trial.csv", "data.time=months", "data.treatment=arm", *QUICK, "out=run"]) == 0
    said = re.search(r"curves cross at about (\S+) months: the controls fare better before", capsys.readouterr().out)
    assert bool(said) == crosses
    assert not crosses or 0.7 < float(said[1]) < 1.3  # the true curves meet at 0.94
    by_arm = pd.read_csv("run/tables/characteristics_by_arm.csv").set_index("characteristic")
    assert by_arm.loc["age, median (quartiles)", "arm = 1"].startswith(f"{table['age'][1::2].median():g} (")
    assert pd.read_csv("run/tables/medians_by_arm.csv")["median"][0] == pytest.approx(np.median(death[::2]))
    assert any(text.endswith("/400") for text in texts_of("run/figures/subgroups.svg"))


def test_one_marker_has_every_cuts_cox_statistic_and_the_users_table(capsys):
    table = load_gbsg2().assign(note="007")
    table.loc[5, "pnodes"] = np.nan
    table.loc[6, "time"] = np.nan
    table.to_csv("gbsg.csv", index=False)
    assert main(["cut", "data.path=gbsg.csv", "data.event=cens", "marker=pnodes", "known=>=10", "out=run"]) == 0
    printed = capsys.readouterr().out
    rows = table.dropna()
    statistics = pd.read_csv("run/tables/statistics.csv").set_index("cut_point")["statistic"]
    assert statistics.index.tolist() == [cut for cut in range(1, 50) if (rows["pnodes"] > cut).mean() >= 0.05]
    for cut in 1, 3, 9:
        model = PHReg(rows["time"], 1.0 * (rows[["pnodes"]] > cut), rows["cens"])
        fit = model.fit()
        assert statistics[cut] == pytest.approx(2 * (fit.llf - model.loglike(np.zeros(1))), rel=0.005)
    assert pd.read_csv("run/tables/known.csv")["hazard_ratio"].item() == pytest.approx(np.exp(fit.params[0]), rel=1e-4)
    assert f"The best cut is pnodes > {statistics.idxmax():g}," in printed
    assert "Your cut, pnodes ≥ 10" in printed
    groups = pd.read_csv("run/groups.csv", dtype=str)
    pd.testing.assert_frame_equal(groups.iloc[:, :-1], pd.read_csv("gbsg.csv", dtype=str))
    expected = np.where(table["pnodes"] > statistics.idxmax(), "high", np.where(table["pnodes"].isna(), "", "low"))
    assert groups["pnodes_group"].fillna("").tolist() == expected.tolist()
    assert {"your cut", "needed for p < 0.05"} <= set(texts_of("run/figures/statistic.svg"))


@pytest.mark.parametrize(("known", "verdict"), [(55, "is not shown to beat|does worse"), (72, "beats")])
def test_the_search_beats_a_wrong_cut_and_not_the_true_one(capsys, known, verdict):
    cohort().to_csv("cohort.csv", index=False)
    assert main(["cut", "data.path=cohort.csv", *OUTCOME, "marker=age", f"known={known}", "report=false"]) == 0
    assert re.search(f"the search ({verdict})", capsys.readouterr().out)


def test_a_known_cut_divides_float32_values_as_they_are_written_even_in_few_clusters():
    table = cohort().assign(age=lambda own: (own["age"] / 10).round(1), site=lambda own: own.index % 4)
    table.astype({"age": "float32"}).to_parquet("cohort.parquet")
    assert (
        main(["cut", "data.path=cohort.parquet", *OUTCOME, "data.cluster=site", "marker=age", "known=3.2", "out=run"])
        == 0
    )
    assert pd.read_csv("run/tables/known.csv")["n_above"].item() == (table["age"] > 3.2).sum()


def test_three_groups_and_a_marker_of_noise(capsys):
    cohort().assign(noise=np.random.default_rng(3).normal(size=900)).to_csv("cohort.csv", index=False)
    words = ["cut", "data.path=cohort.csv", *OUTCOME]
    assert main([*words, "marker=nodes", "groups=3", "data.covariates=[age,size]", "out=three"]) == 0
    cuts = pd.read_csv("three/cut_points.csv")
    assert cuts["cut_point"].tolist() == [2, 5]
    assert (cuts["p"] < 1e-6).all()
    assert pd.read_csv("three/groups.csv").groupby("nodes_group")["nodes"].max().to_dict() == {
        "low": 2,
        "middle": 5,
        "high": 9,
    }
    assert main([*words, "marker=noise", "out=noise"]) == 0
    assert "No cut of noise is shown to matter" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("words", "error"),
    [
        ([], "needs marker="),
        (["marker=aeg"], "Did you mean 'age'"),
        (["marker=size"], "not one column of numbers"),
        (["marker=smoker", "groups=3"], "too few distinct values"),
        (["marker=age", "groups=4"], "2 or 3"),
        (["marker=age", "known=high"], "use a number"),
        (["marker=age", "known=500"], "Check its unit"),
    ],
)
def test_mistakes_with_one_marker(capsys, words, error):
    cohort(n=200).to_csv("cohort.csv", index=False)
    assert main(["cut", "data.path=cohort.csv", *OUTCOME, *words]) == 1
    assert error in capsys.readouterr().err

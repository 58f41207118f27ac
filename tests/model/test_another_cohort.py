"""A saved model on a cohort from another platform: rescaling, absent columns, and the check of what arrives."""

import json
import warnings

import numpy as np
import pandas as pd
import pytest
import torch
from conftest import ROOT
from interface import make_cohort
from lifelines.datasets import load_gbsg2
from scipy.stats import percentileofscore, rankdata

from binacox_torch import Binacox, FitWarning, InputError, normalise_counts
from binacox_torch.cli import main
from binacox_torch.data.cohort.reading import read_cohort
from binacox_torch.data.counts import Normalisation
from binacox_torch.torch.nn.layer import binning_in

QUICK = {"n_folds": 3, "n_resamples": 0}
GENES = [f"G-{k}" for k in range(12)]


def cohort(seed, n=400):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(rng.normal(size=(n, 12)), columns=GENES)
    X["age"] = rng.normal(60, 10, n).round()
    X["sex"] = rng.integers(2, size=n)
    X["creatinine"] = rng.lognormal(0, 0.35, n)
    X["site"] = rng.choice(["lung", "bone"], n)
    log_risk = (X["G-0"] > 0.7) + 1.0 * (X["G-1"] > -0.3) + 0.03 * (X["age"] - 60) + 0.7 * X["sex"]
    return X, pd.DataFrame({"time": rng.exponential(size=n) / np.exp(log_risk), "event": rng.random(n) < 0.8})


def on_an_array(X):
    return X.assign(**{name: 2 ** (8 + X[name]) for name in GENES})


@pytest.fixture(scope="module")
def model():
    return Binacox(covariates=["age"], card_size=4, **QUICK).fit(*cohort(0))


def warned(call, *arguments, **keywords):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        call(*arguments, **keywords)
    return " ".join(str(warning.message) for warning in caught)


def test_ranks_are_mapped_to_numpys_quantiles_of_the_training_rows(model):
    X = on_an_array(cohort(1, 77)[0])
    X.loc[:9, "G-3"] = np.nan
    aligned = model.align(X, rescale="ranks")
    for name in ("G-0", "G-3"):
        places = (rankdata(X[name].dropna()) - 0.5) / X[name].count()
        inner = (places > 0.04) & (places < 0.96)
        expected = np.quantile(cohort(0)[0][name], places)
        np.testing.assert_allclose(aligned[name].dropna()[inner], expected[inner], atol=0.08)
    assert aligned["G-3"].isna().sum() == 10
    assert aligned[["sex", "site"]].astype(str).equals(X[["sex", "site"]].astype({"sex": float}).astype(str))


def test_a_rescaled_cohort_validates_as_on_the_training_scale_with_cuts_in_its_own_units(model):
    X, y = cohort(1)
    plain = model.validate(X, y)
    with pytest.warns(FitWarning, match="like case mix"):
        tests, metrics = model.validate(on_an_array(X), y, rescale="ranks")
    np.testing.assert_allclose(metrics["harrell_c"], plain.metrics["harrell_c"], atol=0.015)
    for row in tests[tests["feature"].isin(GENES)].itertuples():
        assert row.low > 1
        assert row.percentile == pytest.approx(percentileofscore(cohort(0)[0][row.feature], row.cut_point), abs=1.5)
        assert (on_an_array(X)[row.feature] > row.new_cut_point).sum() == row.n_above


@pytest.mark.parametrize(("rescale", "moved"), [(["g-1*", "AGE"], {"G-1", "G-10", "G-11", "age"}), ("features", None)])
def test_only_the_named_columns_are_rescaled(model, rescale, moved):
    X = cohort(1)[0]
    aligned = model.align(X, rescale=rescale)
    changed = {name for name in X if not np.array_equal(aligned[name], X[name])}
    assert changed == (moved or {*GENES, "creatinine"})


def test_a_code_keeps_its_levels_apart_however_common_they_are(model):
    X = cohort(1)[0].assign(sex=[1] * 380 + [2] * 20)
    assert model.align(X, rescale="ranks")["sex"].tolist() == [0] * 380 + [1] * 20


@pytest.mark.parametrize(
    ("n", "keywords", "words"),
    [
        (8, {"rescale": "ranks"}, "20 or more"),
        (50, {"rescale": "rank"}, "none of these"),
        (50, {"absent": "drop"}, "is 'error' or"),
    ],
)
def test_mistakes_are_refused(model, n, keywords, words):
    with pytest.raises(InputError, match=words):
        model.predict(cohort(1, n)[0], **keywords)


def test_absent_columns_are_counted_and_score_as_empty_ones(model):
    X, y = cohort(1)
    lacking = X.drop(columns=["G-0", "G-7", "site"])
    with pytest.raises(InputError, match=r'lacks 3 columns.*absent="missing"'):
        model.predict(lacking)
    empty = X.assign(**dict.fromkeys(["G-0", "G-7", "site"], np.nan))
    np.testing.assert_array_equal(model.predict(lacking, absent="missing"), model.predict(empty))
    points = model.card_table_.query("feature not in @lacking.columns").groupby("feature")["points"].max().sum()
    text = warned(model.validate, lacking, y, absent="missing")
    assert f"1 cut-point of {len(model.cut_point_table_)}; {points} of the card's" in text
    assert np.isnan(model.validate(lacking, y, absent="missing").cut_points["hazard_ratio"][0])
    with pytest.raises(InputError, match="lacks 16 columns"):
        model.predict(X.add_prefix("other"), absent="missing")


def test_the_card_alone_validates_as_in_the_whole_model(model):
    X, y = cohort(1)
    alone = model.validate(X[model.card_table_["feature"].unique()], y, card_only=True)
    assert alone.cut_points.empty
    assert alone.metrics.equals(model.validate(X, y).metrics[2:].reset_index(drop=True))


@pytest.mark.parametrize(
    ("n", "change", "words"),
    [
        (60, lambda X: X.assign(**{name: X[name] + 1.2 for name in GENES}), "are higher"),
        (60, lambda X: X.assign(**{name: X[name] * 0.3 for name in GENES}), "are closer together"),
        (400, lambda X: X.assign(**{"G-4": X["G-4"] - 1.5}), "'G-4' are far"),
        (5, lambda X: X.assign(creatinine=88 * X["creatinine"]), "'creatinine' are far"),
        (5, lambda X: X.assign(age=X["age"] / 10), "'age' are far"),
        (5, lambda X: X.assign(sex=[1, 1, 2, 1, 1]), "'sex' are far"),
        (5, lambda X: X.assign(age=np.nan), "'age' are mostly missing"),
    ],
)
def test_shifts_units_and_codings_are_named(model, n, change, words):
    X = cohort(1, n)[0]
    assert warned(model.predict, X) == ""
    assert words in warned(model.predict, change(X))


def test_another_case_mix_is_no_warning():
    X = load_gbsg2()
    y = pd.DataFrame({"time": X.pop("time"), "event": X.pop("cens")})
    model = Binacox(**QUICK).fit(X[::2], y[::2])
    new = X[1::2]
    for mix in ("age > 60", "age < 45", "pnodes > 5", "progrec == 0", "horTh == 'yes' and tsize > 30"):
        assert warned(model.predict, new.query(mix)) == ""
    assert {warned(model.predict, new[k : k + 5]) for k in range(0, 200, 5)} == {""}


@pytest.mark.parametrize("levels", [[1, 2, 3], [0, 1, 2, 3], [2, 3, 4]])
def test_a_grade_is_not_rescaled(levels):
    X, y = cohort(0)
    model = Binacox(0.1, n_resamples=0).fit(X.assign(grade=[0] * 200 + [1] * 100 + [2] * 97 + [3, 3, 4]), y)
    new = X.assign(grade=np.resize(levels, 400))
    assert model.align(new, rescale="ranks")["grade"].tolist() == new["grade"].tolist()


@pytest.mark.parametrize("method", ["predict", "transform", "card_points"])
def test_another_unit_is_named_in_a_column_with_many_zeros(method):
    X, y = cohort(0)
    X = pd.DataFrame({"receptor": np.exp(4 + X["G-0"]).round() * (X["G-0"] > -0.5)})
    call = getattr(Binacox(**QUICK).fit(X, y), method)
    assert warned(call, X[:20]) == ""
    assert "'receptor' are far" in warned(call, X[:20] / 1000)


def test_an_absent_covariate_counts_as_its_commonest_level():
    X, y = cohort(0)
    X["site"] = np.resize(["a", *"bbbb", *"ccc", *"dd"], 400)
    model = Binacox(covariates=["site"], **QUICK).fit(X, y)
    np.testing.assert_allclose(
        model.predict(X.drop(columns="site"), absent="missing"), model.predict(X.assign(site="b"))
    )


def test_counts_are_normalised_by_the_genes_that_both_cohorts_have(tmp_path):
    rng = np.random.default_rng(0)
    counts = pd.DataFrame(rng.poisson(300 * rng.lognormal(size=(400, 1)), (400, 60))).add_prefix("gene")
    counts.join(cohort(0)[1]).to_csv(tmp_path / "first.csv", index=False)
    counts.iloc[:, :20].to_csv(tmp_path / "second.csv", index=False)
    X = read_cohort(path=tmp_path / "first.csv", shared_with=str(tmp_path / "second.csv"), normalise=True).X
    assert list(Normalisation.of(X).reference) == list(counts.columns[:20])


def test_a_code_that_gains_a_level_is_no_warning(model):
    assert warned(model.predict, cohort(1, 300)[0].assign(sex=[0, 1, 2] * 100)) == ""


def test_a_group_too_small_is_untested(model):
    X, y = cohort(1)
    X["G-0"] = np.where(X.index.isin(y["time"][y["event"]].nsmallest(3).index), 2.0, -1.0)
    row = model.validate(X, y).cut_points.iloc[0]
    assert row["n_above"] == 3
    assert row[["hazard_ratio", "low", "p", "logrank_p"]].isna().all()


def test_a_model_of_raw_counts_takes_counts_or_rescaled_logs():
    def counts(seed):
        rng = np.random.default_rng(seed)
        X, y = cohort(seed)
        means = 200 * np.exp(0.5 * X[GENES]).join(pd.DataFrame(np.ones((400, 20))).add_prefix("steady"))
        return X[GENES], pd.DataFrame(rng.poisson(means * rng.lognormal(size=(400, 1))), columns=means.columns), y

    model = Binacox(**QUICK).fit(normalise_counts(counts(0)[1])[GENES], counts(0)[2])
    logs, raw, _ = counts(1)
    expected = model.predict(raw)
    for other in (raw, logs):
        assert np.corrcoef(model.predict(other, rescale="ranks"), expected)[0, 1] > 0.85
    assert np.corrcoef(model.predict(raw.drop(columns="G-9"), absent="missing"), expected)[0, 1] > 0.95


@pytest.mark.parametrize("release", ["first", "second"])
def test_a_released_model_is_rescaled_by_its_bins(release):
    model = Binacox.load(ROOT / "tests/releases" / release / "model.pt")
    X = make_cohort()[0]
    assert warned(model.predict, X) == ""
    other = X.assign(a=np.exp(X["a"]) + 20)
    assert np.corrcoef(model.predict(other, rescale=["a"]), model.predict(X))[0, 1] > 0.95
    assert model.align(other, rescale=["a"])["a"].between(-3, 3).all()
    with pytest.raises(InputError, match="no distribution of 'age'"):
        model.predict(other, rescale="ranks")


def test_a_model_of_the_second_format_is_checked_by_its_bins_and_scales(model, tmp_path):
    model.save(tmp_path / "model.pt")
    saved = torch.load(tmp_path / "model.pt")
    state = saved["state"]
    del state["distributions"]
    state["binning"] = vars(binning_in(state["risk"]["layer"]))
    for name in ("penalised", "risk"):
        state[name]["weight"] = state[name].pop("layer")["weight"]
    torch.save(saved | {"binacox_model_format": 2}, tmp_path / "model.pt")
    predict = Binacox.load(tmp_path / "model.pt").predict
    X = cohort(1, 30)[0]
    assert warned(predict, X) == ""
    assert "'age', 'creatinine' are far" in warned(
        predict, X.assign(age=365 * X["age"], creatinine=X["creatinine"] / 88)
    )


def test_the_manuals_workflow_on_the_command_line(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    pd.concat(cohort(0), axis=1).to_csv("first.csv", index=False)
    X, y = cohort(1)
    on_an_array(X).drop(columns="G-7").rename(columns=lambda name: name.replace("G-", "g.")).join(y).to_csv(
        "array.csv", index=False
    )
    assert main(["fit", "data.path=first.csv", "model.n_resamples=0", "report=false", "out=run"]) == 0
    keys = ["model.path=run/model.pt", "data.path=array.csv", "rescale=ranks"]
    assert main(["validate", *keys, "out=check"]) == 1
    assert "absent=missing" in capsys.readouterr().err
    assert main(["validate", *keys, "absent=missing", "out=check"]) == 0
    assert json.loads((tmp_path / "check/metrics.json").read_text())["held_out"]["risk"]["harrell_c"] > 0.62
    assert pd.read_csv("check/held_out_cut_points.csv")["new_cut_point"][0] == pytest.approx(2**8.7, rel=0.15)
    assert "like case mix" in (tmp_path / "check/report.html").read_text()
    assert main(["validate", *keys, "absent=missing", "card_only=true", "out=card"]) == 0
    assert list(json.loads((tmp_path / "card/metrics.json").read_text())["held_out"]) == ["card"]
    assert main(["predict", *keys, "absent=missing"]) == 0
    expected = Binacox.load("run/model.pt").predict(
        on_an_array(X).drop(columns="G-7"), rescale="ranks", absent="missing"
    )
    np.testing.assert_allclose(pd.read_csv("predictions.csv")["log_risk"], expected)

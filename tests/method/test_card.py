import numpy as np
import pandas as pd
import pytest
from conftest import ROOT, make_cohort
from interface import make_cohort as make_first_cohort
from lifelines import KaplanMeierFitter

from binacox_torch import Binacox, InputError
from binacox_torch.cli import main

QUICK = {"n_folds": 3, "n_resamples": 0}


@pytest.fixture(scope="module")
def fitted():
    X, y = make_cohort(500, p=8)
    X["site"] = np.where(X["x0"] > 1, "c", np.where(X["x5"] > 0, "a", "b"))
    X = X.rename(columns={"x1": "age"}).assign(age=lambda X: 60 + 10 * X["age"])
    X.loc[::25, "x0"] = np.nan
    return Binacox(covariates=["age"], card_size=3, **QUICK).fit(X, y), X, y


def by_hand(table, X):
    """Add the points up from the printed table alone."""
    total = np.zeros(len(X), int)
    for name, group, points, if_missing in table.itertuples(index=False):
        if X[name].dtype.kind == "O":
            holds = X[name] == group
        else:
            holds = X.eval(" and ".join(f"{name} {bound.replace('≤', '<=')}" for bound in group.split(", ")))
        total += points * np.where(X[name].isna(), if_missing, holds)
    return total


def test_the_printed_card_adds_up_to_the_prediction(fitted):
    model, X, _ = fitted
    table = model.card_table_
    columns = list(table["feature"].unique())
    assert {"x0", "age"} <= set(columns)
    assert len(columns) <= 3
    assert all(len(bound) <= 7 for group in table["group"] for bound in group.split(", "))
    totals = by_hand(table, X)
    assert model.card_points(X[columns[::-1]])["points"].tolist() == totals.tolist()
    risk = model.predict(X[columns], model="card")
    np.testing.assert_allclose(risk, totals * risk.max() / totals.max())
    slope, _ = np.polyfit(risk, model.predict(X), 1)
    assert slope == pytest.approx(1)
    assert np.corrcoef(risk, model.predict(X))[0, 1] > 0.95


def test_risk_groups_are_thirds_with_their_own_curves(fitted):
    model, X, y = fitted
    X, y = X[1:], y[1:]  # the training rows as a whole would be grouped by their out-of-sample scores
    table = model.card_groups(X, y, [10]).set_index("risk_group")
    points, groups = model.card_points(X).T.to_numpy()
    assert table["n"].between(120, 220).all()
    assert table["observed"].is_monotonic_increasing
    for name, row in table.iterrows():
        own = groups == name
        assert (own == ((points >= row["points_from"]) & (points <= row["points_to"]))).all()
        assert 1 - row["observed"] == pytest.approx(
            KaplanMeierFitter().fit(y["time"][own], y["event"][own]).predict(10)
        )
        survival = model.predict_survival_function(X[own], [10], model="card")
        assert 1 - row["predicted"] == pytest.approx(survival[10].mean())


def test_a_card_is_found_among_many_features_and_reads_arrays_in_their_order():
    (X, y), (new, later) = (make_cohort(400, p=900, seed=seed) for seed in (0, 1))
    X, new = (table.iloc[:, ::-1].to_numpy(np.float32) for table in (X, new))
    c = Binacox(**QUICK).fit(X, y).validate(new, later).metrics.set_index("model")["harrell_c"]
    assert c["card"] - 0.5 > 0.9 * (c["risk"] - 0.5) > 0.1
    for rows in (X[:, -2:], X[:, :-3:-1]):  # in one of them, the card lists its columns the other way round
        small = Binacox(**QUICK).fit(rows, y)
        assert np.corrcoef(small.predict(rows, model="card"), small.predict(rows))[0, 1] > 0.95


@pytest.mark.parametrize("ordered", [False, True])
def test_a_category_has_a_line_a_level(ordered):
    X, y = make_cohort(600)
    stage = np.where(X["x0"] <= 0, "I", np.where(X["x1"] > 0.5, "II", "III"))
    X = pd.DataFrame({"stage": pd.Categorical(stage, ordered=ordered), "sex": np.where(X["x1"] > 0.5, "f", "m")})
    model = Binacox(**QUICK).fit(X, y)
    table = model.card_table_.query("feature == 'stage'")
    assert table["group"].tolist() == ["I", "II", "III"]
    assert np.corrcoef(model.predict(X, model="card"), model.predict(X))[0, 1] > 0.99
    X.loc[::3, "stage"] = np.nan
    assert model.card_points(X)["points"].tolist() == by_hand(model.card_table_, X).tolist()


@pytest.mark.parametrize("ordered", [False, True])
def test_a_missing_category_scores_as_in_the_risk_score_and_not_as_the_commonest(ordered):
    rng = np.random.default_rng(0)
    levels = rng.choice(3, 900, p=[0.3, 0.28, 0.42])
    X = pd.DataFrame({"smoke": pd.Categorical.from_codes(levels, ["never", "former", "current"], ordered)})
    y = pd.DataFrame({"time": rng.exponential(size=900) / np.exp(levels), "event": True})
    model = Binacox(**QUICK).fit(X, y)
    rows = pd.DataFrame({"smoke": ["never", "former", "current", None]})
    risk = model.predict(rows)
    points = model.card_points(rows)["points"]
    assert points[3] == points[abs(risk[:3] - risk[3]).argmin()] < points[2]


def test_a_flat_score_gives_an_empty_card():
    X, y = make_cohort()
    model = Binacox(10.0, n_resamples=0).fit(X, y)
    assert model.card_table_.empty
    assert not model.predict(X, model="card").any()
    assert model.card_groups(X, y, [5])["risk_group"].tolist() == ["all"]


def test_the_command_scores_a_file_of_the_cards_columns(fitted, tmp_path, monkeypatch, capsys):
    model, X, _ = fitted
    monkeypatch.chdir(tmp_path)
    model.save("model.pt")
    X[model.card_table_["feature"].unique()].to_csv("few.csv", index=False)
    command = ["predict", "model.path=model.pt", "data.path=few.csv", "times=[10]"]
    assert main(command) == 1
    assert "card_only=true" in capsys.readouterr().err
    assert main([*command, "card_only=true"]) == 0
    scores = pd.read_csv("predictions.csv", index_col=0)
    assert scores["card_points"].tolist() == by_hand(model.card_table_, X).tolist()
    np.testing.assert_allclose(scores["card_survival_10"], model.predict_survival_function(X, [10], model="card")[10])


def test_a_model_of_the_first_release_says_that_it_has_no_card():
    model, (X, y) = Binacox.load(ROOT / "tests/releases/first/model.pt"), make_first_cohort()
    for ask in (lambda: model.card_table_, lambda: model.predict(X, model="card"), lambda: model.card_points(X)):
        with pytest.raises(InputError, match="no score card"):
            ask()
    assert not hasattr(model, "card_table_")
    assert model.validate(X, y).metrics["model"].tolist() == ["risk", "points"]

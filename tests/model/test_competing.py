import numpy as np
import pandas as pd
import pytest
from conftest import add_design

from binacox_torch import Binacox, InputError, evaluate
from binacox_torch.analyses.evaluation.curves import Incidence
from binacox_torch.cli import main
from binacox_torch.data.outcome import Outcome

QUICK = {"n_folds": 3, "n_resamples": 0}


def make_rows(n, seed=0):
    """Constant hazards: a raises that of the event, and b that of the competing event. Also the true incidence at 1."""
    rng = np.random.default_rng(seed)
    X = pd.DataFrame({"a": rng.integers(0, 2, n), "b": rng.integers(0, 2, n), "c": rng.normal(size=n)})
    own, other = 0.4 + 0.8 * X["a"], 0.2 + 1.8 * X["b"]
    ends = rng.exponential(size=(3, n)) / [own, other, np.full(n, 0.3)]
    y = pd.DataFrame({"time": ends.min(0), "event": ends.argmin(0) == 0, "competing": ends.argmin(0) == 1})
    return X, y, own / (own + other) * (1 - np.exp(-own - other))


@pytest.fixture(scope="module")
def model():
    return Binacox(**QUICK).fit(*make_rows(3000)[:2])


def test_predictions_are_incidences_and_ratios_are_cause_specific(model, tmp_path):
    X, y, truth = make_rows(3000, seed=1)
    assert model.cut_point_table_.set_index("feature")["hazard_ratio"].to_dict() == {"a": pytest.approx(3, rel=0.15)}
    assert any("cause-specific" in note for note in model.notes_)
    model.save(tmp_path / "model.pt")
    for which in ("risk", "points", "card"):
        found = model.predict_cumulative_incidence(X, [1], model=which)[1]
        assert found.mean() == pytest.approx(truth.mean(), abs=0.02)
        assert which != "risk" or abs(found - truth).mean() < 0.03
        assert found.equals(Binacox.load(tmp_path / "model.pt").predict_cumulative_incidence(X, [1], model=which)[1])
    groups = model.card_groups(X, y, [1])
    np.testing.assert_allclose(groups["observed"], groups["predicted"], atol=0.05)
    risk = model.validate(X, y).metrics.iloc[0]
    assert risk["uno_c"] > risk["harrell_c"] + 0.02  # the incidence also knows b


def test_what_would_mislead_is_refused(model):
    X, y, _ = make_rows(200)
    plain = y.drop(columns="competing")
    with pytest.raises(InputError, match="predict_cumulative_incidence"):
        model.predict_survival_function(X)
    with pytest.raises(InputError, match="must name it too"):
        model.validate(X, plain)
    with pytest.raises(InputError, match="fitted without any"):
        Binacox(**QUICK).fit(X, plain).validate(X, y)


@pytest.mark.parametrize("count", [0, 3])
def test_few_competing_events_share_one_hazard(count):
    X, y, _ = make_rows(200)
    y["competing"] &= y["competing"].cumsum() <= count
    model, plain = (Binacox(**QUICK).fit(X, own) for own in (y, y.drop(columns="competing")))
    excess = 1 - plain.predict_survival_function(X, [1])[1] - model.predict_cumulative_incidence(X, [1])[1]
    assert excess.between(1e-4, 0.03).all() if count else abs(excess).max() < 1e-12
    assert evaluate(model, X, y, n_splits=2)["integrated_brier"].between(0.05, 0.25).all()


def test_the_commands_under_every_design(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    X, y, _ = make_rows(600)
    y = add_design(y.assign(time=np.ceil(10 * y["time"]), event=y["event"] + 2 * y.pop("competing")))
    X.join(y).assign(family=np.arange(600) // 2).to_csv("cohort.csv", index=False)
    data = ["data.path=cohort.csv", "data.strata=strata"]
    design = [
        f"data.{key}" for key in ("event_value=1", "competing=2", "weights=weight", "entry=entry", "cluster=family")
    ]
    quick = ["solver=newton", "model.n_folds=3", "model.n_resamples=0", "report=false"]
    assert main(["fit", *data, *design, *quick, "holdout=0.3", "out=run"]) == 0
    assert "cause-specific hazard ratio" in capsys.readouterr().out
    assert main(["validate", "model.path=run/model.pt", *data, *design, "out=check"]) == 0
    assert "Aalen-Johansen" in (tmp_path / "check/report.html").read_text("utf-8")
    assert "cumulative incidence" in (tmp_path / "check/figures/risk_groups.svg").read_text("utf-8")
    assert main(["predict", "model.path=run/model.pt", *data, "times=[10]"]) == 0
    expected = Binacox.load("run/model.pt").predict_cumulative_incidence(X, [10], strata=y["strata"])[10]
    np.testing.assert_allclose(pd.read_csv("predictions.csv")["incidence_10"], expected)


def test_the_band_of_an_incidence_is_that_of_r():
    """The figures are from survfit(Surv(time, factor(status)) ~ 1, conf.type="log-log")."""
    rows = np.arange(60)
    status = (rows**2 + rows // 7) % 3
    band = Incidence(Outcome(1.0 + rows * 37 % 23, status == 1, competing=status == 2)).at(np.array([5, 15]))
    expected = [[0.101855011, 0.288841644], [0.0414075278, 0.1710439181], [0.194263373, 0.417534858]]
    np.testing.assert_allclose([band.value, band.low, band.high], expected, rtol=1e-6)

import pickle

import numpy as np
import pandas as pd
import pytest
import torch
from conftest import add_design, make_cohort, naive_violation
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator
from sksurv.linear_model.coxph import BreslowEstimator
from sksurv.util import Surv

from binacox_torch import Binacox, InputError

QUICK = {"n_folds": 3, "n_resamples": 0}


@pytest.fixture(scope="module")
def fitted():
    X, y = make_cohort(500)
    return Binacox(n_resamples=12).fit(X, y), X, y


@pytest.mark.parametrize("solver", ["newton", "proximal"])
def test_bin_weights_are_the_optimum_at_gamma(solver):
    X, y = make_cohort(p=250)
    y = add_design(y)
    model = Binacox(0.03, solver=solver, ties="efron", n_cuts=10, n_resamples=0).fit(X, y)
    edges, weights = model.bin_edges_.values(), model.bin_weights_.values()
    assert naive_violation(X, y, edges, weights, model.gamma_, ties="efron") < 1e-4


def test_both_solvers_reach_the_same_optimum_with_covariates_and_screening():
    X, y = make_cohort(p=20)
    options = {"covariates": ["x2"], "screening": "cindex", "n_screened": 8, "n_resamples": 0}
    newton, proximal = (Binacox(0.02, solver=solver, **options).fit(X, y) for solver in ("newton", "proximal"))
    np.testing.assert_allclose(newton.predict(X), proximal.predict(X), atol=1e-3)
    pd.testing.assert_frame_equal(newton.cut_point_table_, proximal.cut_point_table_)


def test_the_risk_score_is_the_sum_of_its_published_steps_and_beats_the_points(fitted):
    model, _, _ = fitted
    X, y = make_cohort(2000, seed=1)
    by_hand = sum(model.risk_weights_[name][np.searchsorted(model.bin_edges_[name], X[name])] for name in X)
    np.testing.assert_allclose(model.predict(X), by_hand, atol=1e-12)
    assert np.corrcoef(by_hand, 1.5 * (X["x0"] > 0) - 1.2 * (X["x1"] > 0.5))[0, 1] > 0.93
    assert model.score(X, y) > 0.7


def test_the_points_add_up_by_hand():
    X, y = make_cohort(500)
    X = X.assign(sex=np.where(X["x4"] > 0, "m", "f"))
    model = Binacox(covariates=["x2", "sex"], **QUICK).fit(X, y)
    points = {name: rows["points"].to_numpy() for name, rows in model.points_table_.groupby("feature")}
    total = sum(points[name][groups] for name, groups in zip(model.cut_points_, model.transform(X).T, strict=True))
    origin = float(model.points_table_.set_index("feature").loc["x2", "group"].split()[-1])
    total = total + points["x2"] * (X["x2"].to_numpy() - origin) + points["sex=m"] * (X["sex"] == "m").to_numpy()
    np.testing.assert_allclose(model.predict(X, model="points"), model.log_risk_per_point_ * total, atol=1e-9)
    assert points["x0"].tolist() == [0, 10]


def test_groups_close_on_the_right(fitted):
    model, X, _ = fitted
    (cut,) = model.cut_points_["x0"]
    assert model.transform(X[:2].assign(x0=[cut, np.nextafter(cut, 9)]))[:, 0].tolist() == [0, 1]


def test_survival_is_scikit_survivals_breslow_curve(fitted):
    model, X, y = fitted
    risk, times = model.predict(X), [1, 5, 20]
    peer = BreslowEstimator().fit(risk, y["event"].to_numpy(), y["time"].to_numpy()).get_survival_function(risk[:5])
    np.testing.assert_allclose(model.predict_survival_function(X[:5], times), [curve(times) for curve in peer])
    assert model.predict_survival_function(X[:1], [0, 1e9]).iloc[0].tolist() == pytest.approx([1, np.nan], nan_ok=True)


def test_each_stratum_has_its_own_baseline():
    X, y = make_cohort()
    y = add_design(y)
    model = Binacox(9.0, n_resamples=0).fit(X, y)
    own = y[y["strata"] == 2]
    dying = own[own["event"] & (own["time"] <= 10)]
    hazard = sum(
        w / own["weight"][(own["entry"] < t) & (own["time"] >= t)].sum()
        for t, w in dying[["time", "weight"]].to_numpy()
    )
    assert model.predict_survival_function(X[:1], [10], strata=["2"]).iloc[0, 0] == pytest.approx(np.exp(-hazard))
    with pytest.raises(InputError, match="stratified"):
        model.predict_survival_function(X)
    with pytest.raises(InputError, match="'7' was not"):
        model.predict_survival_function(X[:1], strata=[7])


def test_the_same_seed_gives_the_same_bits_for_any_number_of_workers():
    X, y = make_cohort(p=120)
    one, three, other = (
        Binacox(n_resamples=10, n_jobs=k, random_state=s).fit(X, y) for k, s in ((1, 0), (3, 0), (3, 1))
    )
    assert np.array_equal(one.predict(X), three.predict(X))
    pd.testing.assert_frame_equal(one.cut_point_table_, three.cut_point_table_, check_exact=True)
    assert not np.array_equal(one.predict(X), other.predict(X))


@pytest.mark.parametrize("solver", ["newton", "proximal"])
def test_a_whole_fit_on_another_device(lazy, solver):
    X, y = make_cohort(120)
    gamma, options = "cv" if solver == "newton" else 0.1, {"n_cuts": 3, "n_folds": 2, "n_resamples": 1, "tol": 1e-3}
    there, here = (Binacox(gamma, solver=solver, device=device, **options).fit(X, y) for device in (lazy, "cpu"))
    assert "x0" in there.cut_points_
    pd.testing.assert_frame_equal(there.cut_point_table_, here.cut_point_table_, atol=1e-4)
    np.testing.assert_allclose(there.predict(X), here.predict(X), atol=1e-3)


def test_scikit_learns_tools_work():
    X, y = make_cohort()
    structured, model = Surv.from_dataframe("event", "time", y), Binacox(0.03, n_resamples=0)
    assert cross_val_score(make_pipeline(StandardScaler(), model), X.to_numpy(), structured, cv=2).min() > 0.65
    assert GridSearchCV(model, {"gamma": [1.0, 0.03]}, cv=2).fit(X, y).best_params_ == {"gamma": 0.03}
    groups = clone(model).set_output(transform="pandas").fit_transform(X, y)
    assert groups.columns.tolist() == ["x0", "x1"]
    with pytest.raises(NotFittedError):
        model.predict(X)
    assert np.array_equal(pickle.loads(pickle.dumps(model.fit(X, y))).predict(X), model.predict(X))


class OnLabels(Binacox):
    """scikit-learn's checks give a class or a number for each row. Its rank becomes the time of an event."""

    def __init__(self, gamma=0.1, n_cuts=4, n_resamples=0, random_state=0):
        super().__init__(gamma, n_cuts=n_cuts, n_resamples=n_resamples, random_state=random_state)

    def fit(self, X, y):
        return super().fit(X, as_survival(y), check_input=False)

    def score(self, X, y):
        return super().score(X, as_survival(y))


def as_survival(y):
    if y is None:
        return None
    return pd.DataFrame({"time": 100.0 + np.unique(np.asarray(y), return_inverse=True)[1].ravel(), "event": True})


EXPECTED_FAILURES = {
    "check_n_features_in_after_fitting": "another width is refused, but the message does not name the class",
    "check_estimators_empty_data_messages": "an X with no column is refused, in other words than scikit-learn's",
    "check_requires_y_none": "a y of None is refused, by a message that shows how to build one",
    "check_dtype_object": "a dict in a cell is an InputError, like all bad data, and not a TypeError",
    "check_transformer_data_not_an_array": "X must have a length, to be matched with the rows of y",
}


@pytest.mark.filterwarnings("ignore")
def test_scikit_learns_checks_pass():
    check_estimator(OnLabels(), expected_failed_checks=EXPECTED_FAILURES)


def test_categories_missing_values_and_odd_names():
    X, y = make_cohort(500)
    X = X.assign(x0=np.where(X["x0"] > 0, "high", "low")).rename(columns={"x1": "HLA-A|3105?"})
    X.loc[:9, "HLA-A|3105?"] = np.nan
    model = Binacox(**QUICK).fit(X, y)
    assert list(model.cut_points_) == ["x0=low", "HLA-A|3105?"]
    assert any("missing" in note for note in model.notes_)
    filled = X.fillna({"HLA-A|3105?": X["HLA-A|3105?"].quantile(0.5, interpolation="lower")})
    assert np.array_equal(model.predict(X), model.predict(filled[X.columns[::-1]]))
    with pytest.raises(InputError, match="'medium'"):
        model.predict(X.assign(x0="medium"))


def test_tensors_and_float32_are_taken():
    X, y = make_cohort()
    tensor = torch.tensor(X.to_numpy(), dtype=torch.float32)
    model = Binacox(**QUICK).fit(tensor, y)
    assert np.array_equal(model.predict(tensor), Binacox(**QUICK).fit(tensor.numpy(), y).predict(tensor.numpy()))


@pytest.mark.parametrize("selection", ["refined", "paper"])
@pytest.mark.parametrize("case", ["constant", "two events", "few rows", "one time", "strong gamma"])
def test_hard_cohorts_give_a_finite_and_modest_answer(case, selection):
    X, y = make_cohort(12 if case == "few rows" else 80)
    X = X * 0 if case == "constant" else X
    y = y.assign(event=y.index < 2) if case == "two events" else y.assign(time=0.0) if case == "one time" else y
    model = Binacox(5.0 if case == "strong gamma" else "cv", selection=selection, n_resamples=10).fit(X, y)
    assert np.isfinite(model.predict(X)).all()
    assert np.isfinite(model.predict_survival_function(X)).all(axis=None)
    assert model.transform(X).shape == (len(X), len(model.cut_points_))
    if selection == "refined":
        assert model.cut_points_ == {}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"gamma": 0}, "gamma is 0; use a number above 0, or 'cv'"),
        ({"selection": "best"}, "'refined' or 'paper'"),
        ({"n_folds": 1}, "2 or more"),
        ({"n_folds": 400}, "Lower n_folds"),
        ({"min_group": 200}, "cannot make two groups"),
        ({"covariates": ["X1"]}, "'x1'"),
        ({"penalty_weights": {"x9": 1}}, "not a feature"),
        ({"device": "abacus"}, "Use 'cpu'"),
    ],
)
def test_bad_settings_are_named(options, message):
    with pytest.raises(InputError, match=message):
        Binacox(**options).fit(*make_cohort())


def test_bad_outcomes_are_named():
    X, y = make_cohort()
    with pytest.raises(InputError, match="'days' is the time itself"):
        Binacox().fit(X.assign(days=y["time"]), y)
    with pytest.raises(InputError, match="Rename it 'weight'"):
        Binacox().fit(X, y.assign(weights=1))
    with pytest.raises(InputError, match="one follows from the others"):
        Binacox(covariates=["x0", "x4"]).fit(X.assign(x4=12 * X["x0"]), y)
    for bad, message in (
        (y.assign(event=0), "No row has an event"),
        (y[:9], "300 rows and y has 9"),
        (y[::-1], "Align"),
    ):
        with pytest.raises(InputError, match=message):
            Binacox().fit(X, bad)

"""No model vouches for itself: what is shown of the training rows comes from fits that left each row out."""

import warnings

import numpy as np
import pytest

from binacox_torch import Binacox, FitWarning, plot_calibration
from binacox_torch.study.designs import design


@pytest.fixture(scope="module")
def of_noise():
    X, y, _, _ = design("none", 200, 500, 0)
    with pytest.warns(FitWarning, match="no better than chance"):
        return Binacox(n_resamples=20).fit(X, y), X, y


def spread(groups):
    return groups["observed"].iloc[-1] - groups["observed"].iloc[0]


def test_the_risk_groups_of_noise_fare_alike_on_the_training_rows(of_noise, tmp_path):
    model, X, y = of_noise
    assert spread(model.card_groups(X[1:], y[1:], [0.7])) > 0.35  # not known for the training rows, so by the card
    groups = model.card_groups(X, y, [0.7])
    assert spread(groups) < 0.2
    assert groups["n"].tolist() == model.card_points(X)["risk_group"].value_counts()[groups["risk_group"]].tolist()
    model.save(tmp_path / "model.pt")
    assert Binacox.load(tmp_path / "model.pt").card_groups(X[::-1], y[::-1], [0.7]).round(9).equals(groups.round(9))


def test_chance_is_the_first_note(of_noise):
    assert "no better than chance" in of_noise[0].notes_[0]


def test_a_real_effect_keeps_its_groups_apart_and_gets_no_warning():
    X, y, _, _ = design("line", 600, 5, 0)
    with warnings.catch_warnings():
        warnings.simplefilter("error", FitWarning)
        model = Binacox(n_resamples=20).fit(X, y)
    assert spread(model.card_groups(X, y, [0.7])) > 0.25


def test_a_test_on_the_training_rows_is_warned_of(of_noise):
    model, X, y = of_noise
    with pytest.warns(FitWarning, match="flatter"):
        model.validate(X, y)
    with pytest.warns(FitWarning, match="flatter"):
        plot_calibration(model, X, y)


def test_a_fit_that_left_no_row_out_shows_no_risks_of_its_own_groups():
    X, y, _, _ = design("line", 300, 2, 0)
    model = Binacox(0.01, n_resamples=0).fit(X, y)
    with pytest.warns(FitWarning, match="cannot show"):
        model.card_groups(X, y, [0.7])


def test_the_card_warns_of_an_array_whose_columns_may_be_in_another_order():
    X, y, _, _ = design("line", 400, 30, 0)
    X = X.iloc[:, ::-1]
    model = Binacox(n_resamples=0, card_size=3).fit(X, y)
    panel = X[model.card_table_["feature"].unique()]
    with pytest.warns(UserWarning, match="order"):
        model.card_points(np.asarray(panel))

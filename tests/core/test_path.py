import numpy as np
import pytest
import torch
from conftest import add_design, blocks_of, make_cohort, naive_loss, naive_violation
from sksurv.linear_model import CoxnetSurvivalAnalysis
from sksurv.util import Surv

from binacox_torch import ConvergenceWarning, InputError, binacox_path
from binacox_torch.core.newton import Newton
from binacox_torch.estimator.cohort import BinnedCohort
from binacox_torch.estimator.settings import Settings


@pytest.mark.parametrize("ties", ["breslow", "efron"])
@pytest.mark.parametrize("design", [False, True])
def test_every_point_is_optimal_over_all_features(ties, design):
    X, y = make_cohort(200, 60)
    y, omega = (add_design(y), np.linspace(0.5, 2, 60)) if design else (y, None)
    path = binacox_path(X, y, [0.5, 0.05, 0.012], n_cuts=10, ties=ties, penalty_weights=omega)
    assert path.n_jumps[0] == 0 < path.n_jumps[1] < path.n_jumps[2]
    for k, gamma in enumerate(path.gammas):
        assert naive_violation(X, y, *blocks_of(path.layer(k)), gamma, ties=ties, omega=omega) < 1e-4


def test_agrees_with_coxnet_on_the_indicators():
    X, y = make_cohort(ties=False)
    path = binacox_path(X, y, [0.05, 0.02, 0.01], n_cuts=8, tol=1e-7)
    edges, weights = blocks_of(path.layer(2))
    dense = np.hstack([X.iloc[:, [j]].to_numpy() > edge for j, edge in enumerate(edges)]).astype(float)
    peer = CoxnetSurvivalAnalysis(l1_ratio=1.0, alphas=path.gammas, tol=1e-16).fit(
        dense, Surv.from_dataframe("event", "time", y)
    )
    np.testing.assert_allclose(np.concatenate([np.diff(w) for w in weights]), peer.coef_[:, 2], atol=1e-4)


def test_covariates_and_features_of_weight_zero_are_unpenalised():
    X, y = make_cohort()
    X["x4"] = 50 + 10 * X["x0"] + X["x4"]
    path = binacox_path(X, y, [10.0, 0.02], covariates=["x4"], penalty_weights={"x2": 0})
    for k, gamma in enumerate(path.gammas):
        layer, linear = path.layer(k), X["x4"].to_numpy() * path.covariate_weights["x4"][k]
        assert len(layer.cut_points()[2]) == 3
        assert naive_violation(X.iloc[:, :4], y, *blocks_of(layer), gamma, omega=[1, 1, 0, 1], offset=linear) < 1e-4
        score = (layer(torch.tensor(X.iloc[:, :4].to_numpy())).detach() + torch.tensor(linear)).requires_grad_()
        assert abs(torch.autograd.grad(naive_loss(score, y), score)[0].numpy() @ X["x4"]) < 1e-4


def test_the_default_grid_starts_at_gamma_max_and_ends_by_itself():
    X, y = make_cohort(60, 40)
    path = binacox_path(X, y)
    assert path.gammas[0] == path.gamma_max
    assert binacox_path(X, y, path.gamma_max * np.array([1, 0.999])).n_jumps.tolist() == [0, 1]
    assert path.n_jumps[-2] < y["event"].sum() <= path.n_jumps[-1]
    validated = binacox_path(*make_cohort(), n_folds=5)
    assert 5 <= len(validated) - 1 - validated.cv_loss.argmin() < 12


def test_cross_validation_matches_fits_on_the_rows_of_each_fold():
    from binacox_torch.method.cross_validation import make_folds

    X, y = make_cohort(100)
    path = binacox_path(X, y, [0.04], n_cuts=6, n_folds=4)
    edges, added = blocks_of(path.layer(0))[0], []
    for fold in make_folds(prepared(X, y).problem, 4, 0):
        train = ~fold.held_out
        assert abs(y["event"][fold.held_out].sum() - y["event"].sum() / 4) < 1
        score = binacox_path(X[train], y[train], [0.04], edges=edges).layer(0)(torch.tensor(X.to_numpy())).detach()
        added.append((100 * naive_loss(score, y) - 75 * naive_loss(score[train], y[train])) / 25)
    assert path.cv_loss[0] == pytest.approx(np.mean(added), abs=1e-4)


def prepared(X, y, ties="breslow", covariates=None):
    return BinnedCohort.prepare(X, y, Settings(n_cuts=6, ties=ties, covariates=covariates, adjustment="linear"))


def test_a_cross_validated_path_stays_on_another_device(lazy):
    X, y = make_cohort(60)
    options = {"gammas": [0.12, 0.08], "n_cuts": 4, "n_folds": 2, "covariates": ["x4"], "tol": 1e-3}
    there, here = binacox_path(X, y, device=lazy, **options), binacox_path(X, y, **options)
    assert there.layer(1).weight.device.type == "lazy"
    assert here.n_jumps[1] > 0
    np.testing.assert_allclose(there.cv_loss, here.cv_loss, atol=1e-8)
    torch.testing.assert_close(there.layer(1).weight.cpu(), here.layer(1).weight)


def test_a_missed_optimum_warns(monkeypatch):
    monkeypatch.setattr(Newton.solve, "__defaults__", (1,))
    with pytest.warns(ConvergenceWarning):
        binacox_path(*make_cohort(), [0.01])


def test_bad_strengths_are_named():
    with pytest.raises(InputError, match="positive numbers"):
        binacox_path(*make_cohort(), [0.1, 0])

"""Each kind of design against dense indicators, and Newton's method on each."""

import numpy as np
import pytest
import torch
from conftest import add_design, make_cohort, naive_loss
from simulated_device import DEVICE, SimulatedDevice
from statsmodels.duration.hazard_regression import PHReg

from binacox_torch.core.binning import EdgeRule
from binacox_torch.core.building import build_design
from binacox_torch.core.jumps import Jumps, Steps
from binacox_torch.core.kernels import hessian, runtime
from binacox_torch.core.matrix import HOST, DiskArray, Matrix
from binacox_torch.core.newton import Newton, Position
from binacox_torch.core.problem import Problem
from binacox_torch.core.refit import Refit
from binacox_torch.core.workers import Workers
from binacox_torch.data.outcome import as_outcome
from binacox_torch.method.inference.regression import sample_of


@pytest.fixture(params=["host", "device", "disk"])
def built(request, monkeypatch):
    """Makes the design of some values, and their (p, n) bins as NumPy finds them. All works in several blocks."""
    monkeypatch.setattr(runtime, "_CELLS_PER_CHUNK", 2000)

    def build(values, n_cuts):
        matrix = Matrix.of(values)
        if request.param == "disk":
            lines = DiskArray(*values.T.shape, values.dtype)
            lines[:] = values.T
            matrix = Matrix(lines)
        device = DEVICE if request.param == "device" else HOST
        made = build_design(matrix, EdgeRule(n_cuts, "quantile"), None, 0, device, Workers())
        filled = np.where(np.isnan(values), np.nanquantile(values, 0.5, 0, method="lower"), values)
        return made.design, np.array(list(map(np.searchsorted, made.binning.edges.cpu().numpy(), filled.T)))

    with SimulatedDevice():
        yield build


def with_gaps(n, p):
    values = make_cohort(n, p)[0].to_numpy()
    values[:, ::3] = np.where(
        np.random.default_rng(0).random((n, 1)) < np.linspace(0.1, 0.4, p)[::3], np.nan, values[:, ::3]
    )
    return values


@pytest.mark.parametrize(("count", "n_cuts"), [(1, 6), (5, 1), (19, 255)])
def test_sums_and_scans_match_dense_indicators(built, count, n_cuts):
    values = with_gaps(300, 23)
    design, bins = built(values, n_cuts)
    rng = np.random.default_rng(0)
    gradients = rng.normal(size=(count, 300))
    is_in = bins[..., None] == np.arange(n_cuts + 1)
    sums = design.sums(gradients[0])
    np.testing.assert_allclose(sums.cpu(), gradients[0] @ is_in, atol=1e-12)
    np.testing.assert_allclose(design.sums(gradients[0], [7, 2]).cpu(), gradients[0] @ is_in[[7, 2]], atol=1e-12)
    known = design.without_gaps(sums, design.tensor(gradients[0])).cpu()
    np.testing.assert_allclose(known, gradients[0] @ (is_in & ~np.isnan(values.T)[..., None]), atol=1e-12)
    np.testing.assert_array_equal(design.only([6, 1, 3]).gaps([0, 1, 2]), np.isnan(values.T[[6, 1, 3]]))

    scale = rng.random((23, n_cuts), np.float32)
    above = np.einsum("ki,jie->kje", gradients, bins[..., None] > np.arange(n_cuts))
    found = design.steepest(list(gradients), design.tensor(scale), Workers())
    np.testing.assert_allclose(found, (abs(above) * scale).max(2), atol=1e-4)


def test_scores_are_the_centred_weights_of_each_rows_bins(built):
    design, bins = built(with_gaps(200, 23), 9)
    weight = np.random.default_rng(0).normal(size=(23, 10))
    each = np.take_along_axis(weight, bins, 1)
    scores = design.scores(design.tensor(weight), design.sums(np.ones(200)) / 200)
    np.testing.assert_allclose(scores, each.sum(0) - each.sum(0).mean(), atol=1e-12)
    np.testing.assert_allclose(design.each(design.tensor(weight)).cpu(), each, atol=1e-6)
    np.testing.assert_array_equal(design.values_of(4, weight[4]), each[4])


@pytest.mark.parametrize(("n", "ties"), [(60, "efron"), (60, "breslow"), (1600, "breslow")])
def test_the_hessian_matches_autograd_whole_and_in_parts(built, n, ties, monkeypatch):
    X, y = make_cohort(n, 15)
    y = add_design(y).assign(entry=lambda frame: frame["entry"].clip(0, 2))
    y = y.assign(time=y["entry"] + 1 + y["time"] % 3, weight=y["weight"] * (np.arange(n) % 7 > 0))
    design, bins = built(X.to_numpy()[:, :5], 6)
    jumps = Jumps.where(design.is_edge.cpu().numpy())[:19]
    terms = np.ascontiguousarray(X.to_numpy()[:, 5:].T)
    columns = np.vstack([terms, bins[jumps.features] > jumps.edges[:, None]])
    score = torch.randn(n, dtype=torch.float64)
    dense = torch.tensor(columns.T)
    expected = torch.autograd.functional.hessian(lambda x: naive_loss(score + dense @ x, y, ties), 0 * dense[0]).numpy()

    sample = sample_of(as_outcome(y), ties)
    point = sample.point(score.numpy())
    regressors = design.regressors(terms, jumps)
    np.testing.assert_allclose(regressors.products(point.gradient), columns @ point.gradient, atol=1e-12)
    np.testing.assert_allclose(regressors.scores(expected[0]), expected[0] @ columns, atol=1e-12)
    for wanted in (np.arange(29), np.array([3, 9, 10, 12, 13, 14, 17, 20, 21, 28])):
        found = expected.copy()
        found[wanted] = found[:, wanted] = np.nan
        regressors.fill_hessian(sample, point, wanted, found)
        np.testing.assert_allclose(found, expected, atol=1e-12)


def test_a_hessian_of_several_tiles_matches_the_tensor_form():
    X, y = make_cohort(2 * hessian._TILE + 5, 7)
    sample = sample_of(as_outcome(add_design(y)), "efron")
    point = sample.point(X["x0"].to_numpy())
    found = np.empty((2, 14, 14))
    with SimulatedDevice():
        for device, matrix in zip((HOST, DEVICE), found, strict=True):
            design = build_design(Matrix.of(X), EdgeRule(6, "quantile"), None, 0, device, Workers()).design
            regressors = design.regressors(X.to_numpy().T[5:].copy(), Jumps.of([0] * 6 + [1] * 6, [*range(6)] * 2))
            regressors.fill_hessian(sample, point, np.arange(14), matrix)
    np.testing.assert_allclose(*found, atol=1e-12)


def test_a_refit_matches_statsmodels_from_any_earlier_hessian(built):
    X, y = make_cohort(400, 6)
    design, bins = built(X.to_numpy()[:, :5], 9)
    problem = Problem(design, X[["x5"]].to_numpy().T, sample_of(as_outcome(y), "efron"))
    other = Refit(problem, Steps.none(1).with_jumps(Jumps.of([0, 4], [4, 2])))
    start = Steps.none(1).with_jumps(Jumps.of([0, 1, 2], [4, 6, 1]))
    columns = np.vstack([problem.terms, bins[:3] > np.c_[[4, 6, 1]]])
    peer = PHReg(y["time"], columns.T, y["event"], ties="efron").fit()
    for near in (None, other.hessian):
        fit = Refit(problem, start, near=near)
        np.testing.assert_allclose(fit.x, peer.params, atol=1e-4)
        np.testing.assert_allclose(fit.covariance, peer.cov_params(), atol=1e-5)


class Hyperbolas(Newton):
    """The batch sqrt(1 + x**2), on which a full Newton step goes from x to -x**3."""

    def at(self, x):
        return Position(x, (1 + x[0] ** 2) ** 0.5, None)

    def step(self):
        x = self.here.x
        return None if (abs(x) < 1e-6).all() else -x * (1 + x**2)


@pytest.mark.parametrize("kind", [np.array, torch.tensor])
def test_each_member_of_a_batch_backtracks_for_itself(kind):
    batch = Hyperbolas()
    batch.here = batch.at(kind([[0.5, 3.0]]))
    assert not batch.solve(most_steps=1)
    assert batch.here.x.tolist() == [[-0.125, -0.75]]
    assert batch.solve()

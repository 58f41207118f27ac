import subprocess
import sys

import numpy as np
import pytest
import torch
from conftest import blocks_of, make_cohort
from hypothesis import given
from hypothesis import strategies as st

from binacox_torch import BinacoxLayer, InputError


def awkward(n, seed=0):
    rng = np.random.default_rng(seed)
    normal, rare = rng.normal(size=n), rng.random(n) < 0.1
    missing = np.where(rng.random(n) < 0.3, np.nan, normal)
    columns = [normal, np.full(n, 3.0), normal * rare, np.minimum(normal, -1), 1.0 - rare, missing, np.full(n, np.nan)]
    return torch.tensor(np.stack(columns, 1))


def randomised(X, **options):
    layer = BinacoxLayer.from_data(X, **options)
    layer._set_weight(torch.randn(layer.weight.shape, dtype=layer.weight.dtype).to(X.device))
    return layer


def test_edges_are_numpys_quantiles():
    X = torch.randn(1000, 3, dtype=torch.float64)
    expected = np.quantile(X.numpy(), np.arange(1, 51) / 51, axis=0, method="inverted_cdf").T
    np.testing.assert_array_equal(BinacoxLayer.from_data(X).edges, expected)


@given(n=st.integers(1, 300), n_cuts=st.sampled_from([1, 4, 50, 255]), seed=st.integers(0, 100))
def test_no_bin_is_empty_and_edges_are_the_quantiles(n, n_cuts, seed):
    X = awkward(n, seed)
    layer = BinacoxLayer.from_data(X, n_cuts)
    assert ((layer.counts > 0).sum(1) == layer.n_bins).all()
    assert (layer.counts.sum(1) == n).all()
    assert layer.n_bins[[1, 6]].tolist() == [1, 1]
    assert layer.n_bins[4] == len(X[:, 4].unique())
    for column, edges, median in zip(X.T.numpy(), layer.edges.numpy(), layer._medians, strict=True):
        known = np.sort(column[~np.isnan(column)])
        lower = np.unique(known)[:-1]
        if len(lower) > n_cuts:
            places = np.ceil(np.arange(1, n_cuts + 1) * len(known) / (n_cuts + 1) - 1e-9).astype(int) - 1
            lower = np.unique(np.minimum(known[places], lower[-1]))
        assert edges[edges < np.inf].tolist() == lower.tolist()
        assert median == (known[(len(known) - 1) // 2] if len(known) else 0)


def test_bins_close_on_the_right_and_missing_goes_with_the_median(device):
    layer = BinacoxLayer.from_data(torch.tensor([[0.0], [1.5], [1.7], [9.0]]).to(device), edges=[[1.0, 2.0]])
    X = torch.tensor([[-torch.inf], [1.0], [1.001], [2.0], [torch.inf], [torch.nan]]).to(device)
    assert layer.bin(X)[:, 0].tolist() == [0, 0, 1, 1, 2, 1]
    assert layer.counts.tolist() == [[1, 2, 1]]


def test_uniform_edges():
    layer = BinacoxLayer.from_data(torch.tensor([[0.0, 1], [torch.nan, 1], [8, 1]]), 3, edges="uniform")
    assert layer.edges.tolist() == [[2, 4, 6], [torch.inf] * 3]


def test_output_and_gradient_match_a_one_hot_matrix(device):
    X = torch.tensor(make_cohort()[0].to_numpy())
    layer = randomised(X.to(device), n_cuts=10)
    edges, weights = blocks_of(layer)
    one_hot = [np.eye(11)[np.searchsorted(edge, X[:, j].numpy())] for j, edge in enumerate(edges)]
    one_hot = [block - block.mean(0) for block in one_hot]
    upstream = torch.randn(300, dtype=torch.float64)
    for inputs in (X.to(device), layer.bin(X.to(device))):
        layer.zero_grad()
        out = layer(inputs)
        out.backward(upstream.to(device))
        expected = sum(block[:, : len(w)] @ w for block, w in zip(one_hot, weights, strict=True))
        np.testing.assert_allclose(out.detach().cpu(), expected, atol=1e-12)
        np.testing.assert_allclose(layer.weight.grad.cpu(), [upstream.numpy() @ b for b in one_hot], atol=1e-11)


def test_gradcheck_to_second_order():
    X = awkward(30)
    layer = randomised(X, n_cuts=4)

    def forward(weight):
        return torch.func.functional_call(layer, {"weight": weight}, (X,)).square()

    assert torch.autograd.gradcheck(forward, layer.weight)
    assert torch.autograd.gradgradcheck(forward, layer.weight)


def test_penalty_and_cut_points_ignore_padding():
    layer = BinacoxLayer.from_data(torch.rand(99, 2), edges=[[0.25, 0.5, 0.75], [0.5]], penalty_weights=[1, 10])
    layer.weight.data = torch.tensor([[1.0, 1, 3, 2], [4, 5, 0, 0]])
    assert layer.penalty().item() == 13
    assert layer.cut_points() == {0: [0.5, 0.75], 1: [0.5]}


def test_inputs_too_large_for_torch_quantile_use_all_threads_alike():
    X = torch.rand(2**22 + 1, 4)
    layer = randomised(X, n_cuts=3)
    torch.testing.assert_close(layer.edges, torch.tensor([[0.25, 0.5, 0.75]] * 4).double(), rtol=0, atol=2e-3)
    assert torch.equal(layer(X)[-100:], layer(X[-100:]))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: BinacoxLayer.from_data(torch.rand(5)), r"need \(n, p\)"),
        (lambda: BinacoxLayer.from_data(torch.rand(0, 2)), "at least one row"),
        (lambda: BinacoxLayer.from_data(torch.rand(5, 2), 256), "from 1 to 255"),
        (lambda: BinacoxLayer.from_data([[1.0, np.inf]]), "feature 1 is infinite"),
        (lambda: BinacoxLayer.from_data([["a"]]), "must be numbers"),
        (lambda: BinacoxLayer.from_data(torch.rand(5, 1), edges=[[2, 1]]), "increasing"),
        (lambda: BinacoxLayer.from_data(torch.ones(5, 1, dtype=torch.uint8)), "stands for bin indexes"),
        (lambda: BinacoxLayer.from_data(torch.rand(5, 2))(torch.rand(4, 3)), "must be 2"),
        (lambda: BinacoxLayer.from_data(torch.rand(5, 2))(torch.ones(4, 2).long()), "floating-point"),
        (lambda: BinacoxLayer(2)(torch.rand(4, 2)), "no bins yet"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(InputError, match=message):
        call()


def test_the_torch_parts_import_no_framework():
    code = (
        "import sys; from binacox_torch import BinacoxLayer, cox_loss, prox_binarsity, ProximalGradient, ProximalAdam;"
        "print([name for name in ('pytorch_lightning', 'hydra', 'pandas', 'sklearn') if name in sys.modules])"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout == "[]\n"


def test_float32_values_on_a_given_edge_stay_under_it():
    X = torch.tensor([[0.1], [0.2], [0.7], [0.8]], dtype=torch.float64)
    layer = BinacoxLayer.from_data(X.float(), edges=[[0.1, 0.7]])
    assert layer.bin(X.float())[:, 0].tolist() == layer.bin(X)[:, 0].tolist() == [0, 1, 1, 2]


def test_jumps_around_empty_bins_are_one_cut_point():
    layer = BinacoxLayer.from_data(torch.tensor([[0.5], [3.5]]), edges=[[0, 1, 2, 3, 4]])
    layer.weight.data = torch.tensor([[9.0, -1, 0, 0, 1, 7]])
    assert layer.cut_points() == {0: [1]}

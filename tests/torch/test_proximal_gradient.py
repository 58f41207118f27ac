import copy
import io

import numpy as np
import pytest
import torch
from conftest import blocks_of, make_cohort, naive_violation

from binacox_torch import BinacoxLayer, InputError, ProximalGradient, RiskSets
from binacox_torch.torch.optim.blocks import BinBlock, Block


def descend(layer, optimizer, X, y, steps=2000):
    bins, risk_sets = layer.bin(X), RiskSets(y["time"], y["event"]).to(layer.edges.device)

    def closure():
        optimizer.zero_grad()
        loss = risk_sets.loss(layer(bins))
        loss.backward()
        return loss

    for _ in range(steps):
        optimizer.step(closure)
        if optimizer.converged:
            break
    return closure().item()


@pytest.mark.parametrize(
    ("p", "gamma", "options", "dtype"),
    [
        (5, 0.01, {}, np.float64),
        (5, 0.01, {}, np.float32),
        (5, 0.02, {"lr": 1.5}, np.float64),
        (400, 0.03, {}, np.float64),
    ],
)
def test_reaches_the_optimum_with_ties_and_unequal_bins(p, gamma, options, dtype):
    X, y = make_cohort(p=p)
    X = X.astype(dtype)
    layer = BinacoxLayer.from_data(X, 20)
    optimizer = ProximalGradient(layer.parameters(), gamma, **options)
    descend(layer, optimizer, X, y)
    assert optimizer.converged
    assert naive_violation(X, y, *blocks_of(layer), gamma) < 1e-3
    assert (layer.weight * layer.counts).sum(1).abs().max() < 1e-4
    assert {0, 1} <= set(layer.cut_points())


@pytest.mark.parametrize("p", [5, 200])
def test_a_whole_fit_on_another_device(lazy, p):
    X, y = make_cohort(80, p)
    layer = BinacoxLayer.from_data(torch.tensor(X.to_numpy()).to(lazy), 4)
    optimizer = ProximalGradient(layer.parameters(), 0.08, tol=5e-4)
    descend(layer, optimizer, X, y)
    assert layer.weight.device.type == "lazy"
    assert layer.cut_points()
    assert naive_violation(X, y, *blocks_of(layer), 0.08) < 1e-3


@pytest.mark.parametrize("outputs", [None, 3])
def test_both_backends_measure_a_step_alike(outputs):
    torch.manual_seed(0)
    layer = BinacoxLayer.from_data(make_cohort(200)[0], 12, penalty_weights="paper", out_features=outputs)
    block = BinBlock(layer, {"gamma": 0.03, "lr": 0.5})
    tensors = [torch.randn_like(block.metric).round() for _ in range(5)]  # rounding gives flat stretches
    torch.testing.assert_close(block.measure(*tensors), Block.measure(block, *tensors))


@pytest.mark.filterwarnings("ignore")
def test_matches_the_objective_of_converged_tick():
    from tick.survival import CoxRegression

    X, y = make_cohort(ties=False)
    layer, gamma = BinacoxLayer.from_data(X, 10), 0.02
    ours = descend(layer, ProximalGradient(layer.parameters(), gamma), X, y) + gamma * layer.penalty().item()
    sizes = layer.n_bins.numpy()
    one_hot = np.hstack([np.eye(k)[column] for k, column in zip(sizes, layer.bin(X).T.numpy(), strict=True)])
    rate = y["event"].mean()
    blocks = {"blocks_start": np.cumsum(sizes) - sizes, "blocks_length": sizes}
    peer = CoxRegression(penalty="binarsity", C=rate / gamma, tol=0, max_iter=3000, step=0.5, **blocks)
    peer._solver_obj.linesearch = False
    peer.fit(one_hot, y["time"].to_numpy(), y["event"].to_numpy().astype(np.ushort))
    assert ours == pytest.approx(rate * peer._solver_obj.objective(peer.coeffs), abs=1e-8)


@pytest.mark.parametrize("p", [5, 400])
def test_resumes_from_its_state_dict_to_the_bit(p):
    X, y = make_cohort(p=p)
    layer = BinacoxLayer.from_data(X)
    optimizer = ProximalGradient(layer.parameters(), 0.03)
    descend(layer, optimizer, X, y, 7)
    file, twin = io.BytesIO(), copy.deepcopy(layer)
    torch.save(optimizer.state_dict(), file)
    resumed = ProximalGradient(twin.parameters(), 1.0)
    resumed.load_state_dict(torch.load(io.BytesIO(file.getvalue()), weights_only=True))
    descend(layer, optimizer, X, y, 9)
    descend(twin, resumed, X, y, 9)
    assert torch.equal(twin.weight, layer.weight)


def test_a_new_gamma_is_not_converged_and_a_strong_one_gives_the_empty_model():
    X, y = make_cohort()
    layer = BinacoxLayer.from_data(X)
    optimizer = ProximalGradient(layer.parameters(), 0.02)
    descend(layer, optimizer, X, y)
    optimizer.param_groups[0]["gamma"] = 1.0
    assert not optimizer.converged
    descend(layer, optimizer, X, y)
    assert not layer.weight.any()


def test_misuse_is_named():
    layer = BinacoxLayer.from_data(torch.rand(9, 2))
    with pytest.raises(InputError, match="gamma is -1"):
        ProximalGradient(layer.parameters(), -1)
    with pytest.raises(InputError, match="needs a closure"):
        ProximalGradient(layer.parameters(), 0.1).step()
    with pytest.raises(InputError, match="must call loss"):
        ProximalGradient(layer.parameters(), 0.1).step(lambda: torch.tensor(1.0))
    layer.weight.grad = torch.randn_like(layer.weight)
    with pytest.raises(InputError, match="No step lowers"):
        ProximalGradient(layer.parameters(), 0.1).step(lambda: torch.tensor(torch.nan))
    assert not layer.weight.any()
    torch.nn.utils.parametrize.register_parametrization(layer, "weight", torch.nn.Identity())
    with pytest.raises(InputError, match="parametrised"):
        ProximalGradient(layer.parameters(), 0.1, lr=1).step()


@pytest.mark.parametrize("p", [5, 250])
@pytest.mark.parametrize("change", ["penalty", "bins", "weights"])
def test_a_changed_model_is_solved_again(p, change):
    X, y = make_cohort(p=p)
    layer = BinacoxLayer.from_data(X, 10)
    optimizer = ProximalGradient(layer.parameters(), 0.02)
    descend(layer, optimizer, X, y)
    if change == "penalty":
        layer.penalty_weights = 3 * layer.penalty_weights
    elif change == "bins":
        layer.refresh(X[:100])
    else:
        layer._set_weight(torch.randn(p, 11))
    assert not optimizer.converged
    descend(layer, optimizer, X, y)
    assert naive_violation(X, y, *blocks_of(layer), 0.06 if change == "penalty" else 0.02) < 1e-4

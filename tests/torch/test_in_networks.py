import copy
import pickle
import runpy

import pytest
import torch
from conftest import ROOT, add_design, make_cohort
from torch import nn

from binacox_torch import BinacoxLayer, ProximalAdam, ProximalGradient, RiskSets, cox_loss

KINDS = [{}, {"out_features": 3}, {"per_feature": True}, {"out_features": 3, "per_feature": True}]


def trained(X, **options):
    layer = BinacoxLayer.from_data(X, 8, **options)
    layer._set_weight(torch.randn(layer.weight.shape))
    return layer


@pytest.mark.parametrize("kind", KINDS)
def test_shapes_and_sums_with_leading_dimensions(kind):
    X = torch.randn(60, 4)
    layer = trained(X, **kind)
    each = torch.stack([layer.weight[j, layer.bin(X)[:, j].long()] for j in range(4)], 1)
    expected = each if kind.get("per_feature") else each.sum(1)
    for inputs in (X, layer.bin(X)):
        torch.testing.assert_close(layer(inputs.reshape(3, 20, 4)), expected.unflatten(0, (3, 20)))
    torch.testing.assert_close(layer(X[0]), expected[0])
    assert layer(X[:0]).shape == expected[:0].shape


@pytest.mark.parametrize("kind", KINDS)
def test_soft_bins_pass_gradients_and_cool_to_hard_ones(kind):
    X = torch.randn(40, 3, dtype=torch.float64)
    X[:, 2] = 1
    layer, new = trained(X, temperature=0.1, **kind), torch.randn(6, 3, dtype=torch.float64, requires_grad=True)
    assert torch.autograd.gradcheck(layer, new)
    soft, hard = layer(new), layer.eval()(new)
    assert not torch.allclose(soft, hard)
    layer.train().anneal(0.5)
    assert layer.temperature == pytest.approx(0.1 * 0.1**0.5)
    layer.anneal(1)
    assert torch.equal(layer(new), hard)
    layer.temperature = 1e-7
    torch.testing.assert_close(layer(new), hard)


def test_refresh_follows_a_drift_and_keeps_the_function_of_ranks():
    X = torch.randn(500, 2)
    layer = trained(X, penalty_weights=[1, 3])
    optimizer, before = ProximalAdam(layer.parameters(), 0.01), layer(X)
    before.sum().backward()
    layer.refresh(X.exp())
    torch.testing.assert_close(layer(X.exp()), before)
    layer.refresh((X > 0).float())
    optimizer.step()
    assert layer.penalty_weights[:, :2].tolist() == [[1, 0], [3, 0]]
    assert not layer.weight[:, 2:].any()


def test_casts_and_autocast_never_narrow_edges():
    X = 1e6 + torch.rand(200, 2, dtype=torch.float64)
    layer = trained(X)
    narrow = nn.Sequential(copy.deepcopy(layer)).to(torch.bfloat16)[0]
    assert (narrow.weight.dtype, narrow(X).dtype) == (torch.bfloat16, torch.bfloat16)
    assert torch.equal(narrow.bin(X), layer.bin(X))
    assert torch.equal(narrow.half().counts, layer.counts)
    encoder, time = nn.Linear(2, 2), 1e9 + torch.arange(200.0, dtype=torch.float64)
    soft = trained(encoder(torch.randn(200, 2)), temperature=0.1)
    with torch.autocast("cpu", torch.bfloat16):
        score = soft(encoder(torch.randn(200, 2))) + layer.float()(X)
        loss = cox_loss(score, time, torch.ones(200))
    loss.backward()
    assert loss.item() == pytest.approx(cox_loss(score.double(), torch.arange(200), torch.ones(200)).item(), rel=1e-6)
    assert encoder.weight.grad.abs().min() > 0


def test_copies_pickles_and_state_dicts_behave_alike_and_are_still_penalised():
    X = torch.randn(50, 3)
    layer, fresh = trained(X, temperature=0.2), BinacoxLayer(3, 8)
    fresh.load_state_dict(layer.state_dict())
    for twin in (copy.deepcopy(layer), pickle.loads(pickle.dumps(layer)), fresh):
        assert torch.equal(twin(X), layer(X))
        twin(X).sum().backward()
        ProximalGradient(twin.parameters(), gamma=100, lr=1).step()
        assert not twin.weight.any()


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("options", "backend"), [({}, "inductor"), ({"temperature": 0.1}, "aot_eager"), (KINDS[3], "aot_eager")]
)
def test_the_layer_compiles_whole_and_exports(options, backend):
    X = torch.randn(50, 3)
    layer = trained(X, **options)
    results = [module(X) for module in (layer, torch.compile(layer, fullgraph=True, backend=backend))]
    torch.testing.assert_close(*results)
    torch.testing.assert_close(*(torch.autograd.grad(out.square().sum(), layer.weight) for out in results))
    exported = torch.export.export(layer.eval(), (X,), dynamic_shapes=({0: torch.export.Dim("n")},)).module()
    torch.testing.assert_close(exported(X[:7]), layer(X[:7]))


@pytest.mark.filterwarnings("ignore")
def test_the_loss_compiles_whole():
    y = {name: torch.tensor(column.to_numpy()) for name, column in add_design(make_cohort(20)[1]).items()}
    y["weights"], score = y.pop("weight"), torch.randn(20, requires_grad=True)
    compiled = torch.compile(cox_loss, fullgraph=True, backend="aot_eager")
    losses = [loss(score, **y, ties="efron") for loss in (cox_loss, compiled)]
    torch.testing.assert_close(*losses)
    torch.testing.assert_close(*(torch.autograd.grad(loss, score) for loss in losses))


def test_proximal_adam_is_adamw_on_other_parameters_with_groups_and_schedulers():
    X = torch.randn(50, 3)
    ours, frozen = nn.Linear(3, 1), trained(X).requires_grad_(False)
    theirs, before = copy.deepcopy(ours), frozen.weight.clone()
    groups = [{"params": ours.parameters(), "lr": 0.1}, {"params": frozen.parameters(), "gamma": 9.0}]
    optimizers = (
        ProximalAdam(groups, 1.0, weight_decay=0.1),
        torch.optim.AdamW(theirs.parameters(), 0.1, weight_decay=0.1),
    )
    for network, optimizer in zip((ours, theirs), optimizers, strict=True):
        scheduler = torch.optim.lr_scheduler.OneCycleLR(optimizer, 0.1, total_steps=10)
        for _ in range(9):
            optimizer.zero_grad()
            (network(X)[:, 0] - frozen(X)).square().mean().backward()
            optimizer.step()
            scheduler.step()
    torch.testing.assert_close(ours.state_dict(), theirs.state_dict())
    assert torch.equal(frozen.weight, before)


@pytest.mark.parametrize("kind", [{}, {"out_features": 2}])
def test_both_optimizers_reach_the_same_fused_optimum_beside_a_linear_term(kind):
    X, y = make_cohort()
    X, risk_sets, objectives = torch.tensor(X.to_numpy()), RiskSets(y["time"], y["event"]), []
    for optimizer_class, options in ((ProximalGradient, {}), (ProximalAdam, {"lr": 0.02})):
        layer, slope = BinacoxLayer.from_data(X[:, :4], 10, **kind), nn.Parameter(torch.zeros(1).double())
        optimizer = optimizer_class([layer.weight, slope], 0.03, **options)

        def closure(layer=layer, slope=slope, optimizer=optimizer):
            optimizer.zero_grad()
            loss = risk_sets.loss(layer(X[:, :4]).reshape(300, -1).sum(1) + slope * X[:, 4])
            loss.backward()
            return loss

        for _ in range(300):
            optimizer.step(closure)
        objectives.append((closure() + 0.03 * layer.penalty()).item())
        assert sorted(layer.cut_points()) == [0, 1]
        assert sum(map(len, layer.cut_points().values())) <= 6
    assert objectives[1] == pytest.approx(objectives[0], abs=1e-6)


@pytest.mark.filterwarnings("ignore")
def test_the_example_beside_a_network_finds_the_planted_steps():
    result = runpy.run_path(str(ROOT / "scripts/examples/beside_a_network.py"), run_name="__main__")
    assert result["c_index"] > 0.76
    assert result["cut_points"].keys() == {0, 1}
    assert all(abs(cut - true) < 0.15 for j, true in enumerate((0.5, -0.5)) for cut in result["cut_points"][j])


def test_the_example_after_a_network_learns_the_marker():
    result = runpy.run_path(str(ROOT / "scripts/examples/after_a_network.py"))
    assert result["layer"].temperature == 0
    assert result["direction"][:2].sum().abs() > 1.4


def test_the_example_before_a_network_learns_the_interaction():
    assert runpy.run_path(str(ROOT / "scripts/examples/before_a_network.py"))["correlation"] > 0.9


def test_the_blur_scales_with_the_input_and_refresh_works_in_inference_mode():
    X = torch.randn(200, 1, dtype=torch.float64)
    layer = BinacoxLayer.from_data(X, 1, temperature=0.1)
    layer._set_weight(torch.tensor([[0.0, 1.0]]))
    before = layer(X)
    with torch.inference_mode():
        layer.refresh(X / 1000)
    torch.testing.assert_close(layer(X / 1000), before)
    assert torch.autograd.grad(layer(X).sum(), layer.weight)[0].isfinite().all()

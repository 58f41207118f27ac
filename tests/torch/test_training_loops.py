"""The layer, the loss and the optimizers under what other people's training loops do to them."""

import os
import subprocess
import sys
from functools import partial

import pytest
import torch
from conftest import ROOT
from pytorch_lightning import Trainer
from pytorch_lightning.callbacks import EarlyStopping
from test_lightning import LOOPBACK, QUIET, fit, tensors
from torch import nn
from torch.optim.lr_scheduler import OneCycleLR, StepLR
from torch.utils.data import DataLoader

from binacox_torch import (
    BinacoxLayer,
    InputError,
    LitBinacox,
    ProximalAdam,
    ProximalGradient,
    ScoreBank,
    SurvivalDataModule,
    cox_loss,
)

pytestmark = pytest.mark.filterwarnings("ignore")


class Scaled(BinacoxLayer):
    def __init__(self, *arguments, **options):
        super().__init__(*arguments, **options)
        self.weight_scale = nn.Parameter(torch.ones(()))

    def forward(self, X):
        return super().forward(X) * self.weight_scale


def trained(X, kind=BinacoxLayer, **options):
    layer = kind.from_data(X, 8, **options)
    layer._set_weight(torch.randn(layer.weight.shape))
    return layer


@pytest.mark.parametrize("scale", [0, 1e-6, 1, 100])
@pytest.mark.parametrize("kind", [BinacoxLayer, Scaled])
def test_an_adam_step_is_bounded_by_lr(scale, kind):
    X = tensors()[0]
    layer = trained(X, kind)
    before = layer.weight.detach().clone()
    (scale * layer(X)[0]).backward()
    ProximalAdam(layer.parameters(), 0.05, lr=1e-5).step()
    assert 0 < (layer.weight - before).abs().max() <= 1.000001e-5


@pytest.mark.parametrize("decimals", [1, 2, 4])
@pytest.mark.parametrize("learnt_in", [torch.float32, torch.float64])
def test_rounded_values_fall_in_one_bin_at_either_precision(decimals, learnt_in, device):
    X = (torch.randn(500, 3, dtype=torch.float64) * torch.tensor([0.1, 1, 50])).round(decimals=decimals)
    expected = BinacoxLayer.from_data(X).bin(X)
    layer = BinacoxLayer.from_data(X.to(learnt_in)).to(device)
    assert all(torch.equal(layer.bin(rows.to(device)).cpu(), expected) for rows in (X, X.float()))


@pytest.mark.parametrize("options", [{}, {"temperature": 0.1}, {"per_feature": True, "out_features": 2}])
def test_nan_is_missing_in_raw_features_and_a_failure_after_a_network(options):
    X, encoder = torch.randn(20, 2), nn.Linear(2, 2)
    layer = trained(X, **options)
    X[0] = torch.nan
    assert layer(X).isfinite().all()
    assert layer(encoder(X))[0].isnan().all()
    assert layer(encoder(X))[1:].isfinite().all()
    with pytest.raises(InputError, match="gives NaN"):
        layer.refresh(encoder(X))


def test_replicas_under_plain_ddp_stay_equal(tmp_path):
    env = os.environ | {"PYTHONPATH": str(ROOT), "GLOO_SOCKET_IFNAME": LOOPBACK}
    ranks = [subprocess.Popen([sys.executable, ROOT / "tests/replicas.py", rank, tmp_path], env=env) for rank in "01"]
    try:
        assert [rank.wait(100) for rank in ranks] == [0, 0]
    finally:
        for rank in ranks:
            rank.kill()
    (converged, first), (_, second) = (torch.load(tmp_path / f"{rank}.pt") for rank in "01")
    assert converged
    assert first["weight"].any()
    assert first["counts"][0].sum() == 200
    torch.testing.assert_close(first, second, rtol=0, atol=0)


@pytest.mark.parametrize("dtype", [torch.float16, torch.bfloat16])
def test_half_precision_features_train_float32_weights(dtype):
    X, time, event = tensors()
    layer = BinacoxLayer.from_data(X.to(dtype))
    fit(LitBinacox(layer, 0.02), SurvivalDataModule(X.to(dtype), time, event))
    assert layer.weight.dtype == torch.float32
    assert 0.1 < layer.weight.abs().max() < 5


def test_the_layer_follows_its_buffers():
    X = torch.randn(100, 2)
    layer, other = trained(X, temperature=0.2), trained(X.round())
    averaged = torch.optim.swa_utils.AveragedModel(layer)
    layer.anneal(1)
    averaged.update_parameters(layer)
    assert torch.equal(averaged(X), layer(X))
    for host in (trained(X, temperature=0.2), BinacoxLayer(2, 8)):
        assert torch.equal(torch.func.functional_call(host, other.state_dict(), (X,)), other(X))
    with torch.inference_mode():
        layer.load_state_dict(other.state_dict())
    optimizer = ProximalGradient(layer.parameters(), 1e-3, lr=1e-3)
    layer(X).sum().backward()
    optimizer.step()
    layer.penalty_weights[0] *= 1e9
    optimizer.step()
    assert layer.weight.any(1).tolist() == [False, True]


def test_reset_and_meta_initialisation():
    X = torch.randn(100, 2)
    layer = trained(X, temperature=0.2)
    layer.anneal(1)
    layer.reset_parameters()
    assert not layer(X).any()
    assert layer.temperature == 0.2
    with torch.device("meta"):
        empty = BinacoxLayer(2, 8, temperature=0.2)
    empty.to_empty(device="cpu").reset_parameters()
    empty.refresh(X)
    torch.testing.assert_close(empty.state_dict(), layer.state_dict())


@pytest.mark.parametrize("kind", [ProximalAdam, ProximalGradient])
def test_the_default_device_is_not_used(kind):
    X, time, event = tensors()

    def run():
        layer = BinacoxLayer.from_data(X)
        optimizer = kind(layer.parameters(), 0.02)

        def closure():
            optimizer.zero_grad()
            loss = cox_loss(layer(X), time, event)
            loss.backward()
            return loss

        for _ in range(3):
            optimizer.step(closure)
        return layer.weight

    with torch.device("meta"):
        found = run()
    assert torch.equal(found, run())


def test_silent_mistakes_are_warned_of():
    with pytest.warns(UserWarning, match="penalises nothing"):
        ProximalAdam(nn.Linear(2, 1).parameters(), 0.1).step()
    cox_loss(torch.zeros(9, requires_grad=True), range(9), [1] * 9)
    with pytest.warns(UserWarning, match="ScoreBank"):
        [cox_loss(torch.zeros(1, requires_grad=True), [1], [1]) for _ in range(10)]


def test_a_bank_gives_the_full_batch_gradient():
    X, time, event = tensors(50)
    scores, bank = X[:, 0].clone().requires_grad_(), ScoreBank()
    bank.loss(scores[2:], time[2:], event[2:])
    (found,) = torch.autograd.grad(bank.loss(scores[:2], time[:2], event[:2]), scores)
    (full,) = torch.autograd.grad(cox_loss(scores, time, event), scores)
    torch.testing.assert_close(found[:2], full[:2] * 25)


def test_single_rows_with_accumulation_come_near_the_full_batch():
    rows = tensors(101)
    full, tiny = (BinacoxLayer.from_data(rows[0], 4) for _ in range(2))
    fit(LitBinacox(full, 0.03), SurvivalDataModule(*rows))
    cycle = partial(OneCycleLR, max_lr=0.1, total_steps=130)
    module = LitBinacox(tiny, 0.03, optimizer=ProximalAdam, scheduler=cycle)
    trainer = fit(module, SurvivalDataModule(*rows, batch_size=1), max_epochs=10, accumulate_grad_batches=8)
    assert trainer.optimizers[0].param_groups[0]["lr"] < 1e-3
    assert (tiny(rows[0]) - full(rows[0])).std() < 0.3 * full(rows[0]).std()


def test_predict_test_and_validate_take_every_form_of_batch():
    X, time, event = tensors(40)
    layer, trainer = trained(X), Trainer(**QUIET)
    module, data = LitBinacox(layer, 0.02), SurvivalDataModule(X, time, event, batch_size=16)
    expected = pytest.approx(cox_loss(layer(X), time, event).item())
    assert trainer.validate(module, data, verbose=False)[0]["val_loss"] == expected
    assert trainer.test(module, data, verbose=False)[0]["test_loss"] == expected
    rows = list(zip(X, time, event, strict=True))
    forms = rows, [(x, (t, e)) for x, t, e in rows], [{"x": x, "time": t, "event": e} for x, t, e in rows]
    loaders = [DataLoader(form, 16) for form in forms]
    trainer.validate(module, loaders, verbose=False)
    assert [trainer.callback_metrics[f"val_loss{end}"].item() for end in ("", "/1", "/2")] == [expected] * 3
    for source in (data, DataLoader(X, 16), *loaders):
        torch.testing.assert_close(torch.cat(trainer.predict(module, source)), layer(X))


def test_early_stopping_on_rows_with_no_event_is_refused():
    X, time, event = tensors(40)
    data = SurvivalDataModule(X, time, event, validation=SurvivalDataModule(X, time, event * 0))
    with pytest.raises(InputError, match="no event"):
        fit(LitBinacox(trained(X), 0.02), data, callbacks=[EarlyStopping("val_c_index")])


@pytest.mark.parametrize("kind", [BinacoxLayer, Scaled])
def test_a_checkpoint_alone_resumes_and_asks_before_it_runs_other_code(tmp_path, kind):
    X, time, event = tensors(40)
    data, file = SurvivalDataModule(X, time, event, batch_size=10), tmp_path / "last.ckpt"

    def run(epochs):
        torch.manual_seed(0)
        model = nn.Sequential(nn.Linear(5, 5).double(), kind.from_data(X, temperature=0.1))
        scheduler = {"scheduler": partial(StepLR, step_size=3, gamma=0.5), "interval": "step"}
        module = LitBinacox(model, 0.02, optimizer=partial(ProximalAdam, lr=0.1), scheduler=scheduler)
        return fit(module, data, max_epochs=epochs)

    run(1).save_checkpoint(file)
    if kind is Scaled:
        with pytest.raises(InputError, match="if you trust"):
            LitBinacox.load_from_checkpoint(file)
    module = LitBinacox.load_from_checkpoint(file, weights_only=False if kind is Scaled else None)
    trainer = fit(module, data, file, max_epochs=3)
    assert trainer.optimizers[0].param_groups[0]["lr"] == 0.1 / 16
    assert torch.equal(module(X), run(3).model(X))

import os
import subprocess
import sys
from functools import partial

import pandas as pd
import pytest
import torch
from conftest import ROOT, blocks_of, make_cohort, naive_violation
from lifelines.utils import concordance_index
from pytorch_lightning import Trainer
from pytorch_lightning.callbacks import EarlyStopping
from pytorch_lightning.loggers import CSVLogger, TensorBoardLogger
from torch import nn
from torch.utils.data import DataLoader, TensorDataset

from binacox_torch import (
    AnnealBins,
    Binacox,
    BinacoxLayer,
    ConvergenceWarning,
    InputError,
    LitBinacox,
    ProximalAdam,
    ProximalGradient,
    SurvivalDataModule,
)

pytestmark = pytest.mark.filterwarnings("ignore")
LOOPBACK = "lo0" if sys.platform == "darwin" else "lo"
QUIET = {"logger": False, "enable_checkpointing": False, "enable_progress_bar": False, "enable_model_summary": False}


def tensors(n=300, seed=0):
    X, y = make_cohort(n, seed=seed)
    return tuple(torch.tensor(part.to_numpy()) for part in (X, y["time"], y["event"]))


def fit(module, data, ckpt_path=None, **options):
    trainer = Trainer(**{"accelerator": "cpu", "max_epochs": 500, **QUIET, **options})
    trainer.fit(module, data, ckpt_path=ckpt_path)
    return trainer


def test_stops_at_the_optimum_and_logs_the_way_there(tmp_path):
    layer, loggers = BinacoxLayer.from_data(tensors()[0]), [CSVLogger(tmp_path), TensorBoardLogger(tmp_path, "board")]
    trainer = fit(LitBinacox(layer, 0.02), SurvivalDataModule(*tensors()), logger=loggers)
    log = pd.read_csv(f"{loggers[0].log_dir}/metrics.csv")
    assert len(log) == trainer.global_step < 500
    assert log["residual"].iloc[-1] <= 1e-5 < log["residual"].iloc[-2]
    assert log["objective"].iloc[-1] == log["objective"].min() < log["objective"][0]
    assert log["jumps"].iloc[-1] == sum(map(len, layer.cut_points().values()))
    assert naive_violation(*make_cohort(), *blocks_of(layer), 0.02) < 1e-4
    assert list(tmp_path.glob("board/*/events.out.tfevents.*"))


@pytest.mark.parametrize("batch_size", [None, 64, 16])
def test_a_resumed_run_equals_an_unbroken_one(tmp_path, batch_size):
    def run(epochs, gamma=0.02, ckpt_path=None):
        optimizer = ProximalAdam if batch_size else ProximalGradient
        module = LitBinacox(BinacoxLayer.from_data(tensors()[0]), gamma, optimizer=optimizer)
        return fit(module, SurvivalDataModule(*tensors(), batch_size=batch_size), ckpt_path, max_epochs=epochs)

    file = tmp_path / "last.ckpt"
    run(4).save_checkpoint(file)
    assert torch.load(file, weights_only=True)["binacox_format"] == 1
    assert torch.equal(run(9, ckpt_path=file).model.model.weight, run(9).model.model.weight)
    with pytest.raises(InputError, match=r"has gamma=0\.02"):
        run(9, 0.03, file)


def test_it_does_not_stop_while_the_bins_are_still_soft():
    layer = BinacoxLayer.from_data(tensors()[0], temperature=0.5)
    fit(LitBinacox(layer, 0.09), SurvivalDataModule(*tensors()), callbacks=[AnnealBins(8)])
    assert naive_violation(*make_cohort(), *blocks_of(layer), 0.09) < 1e-4


def test_warns_when_the_optimality_test_never_holds():
    with pytest.warns(ConvergenceWarning, match="by step 2"):
        fit(LitBinacox(BinacoxLayer.from_data(tensors()[0]), 0.02), SurvivalDataModule(*tensors()), max_epochs=2)


def test_mini_batches_cover_all_rows_and_each_has_an_event():
    rows = torch.arange(100.0)
    batches = list(SurvivalDataModule(rows, rows, rows < 3, batch_size=10).train_dataloader())
    assert [int((inputs < 3).sum()) for inputs, _ in batches] == [1, 1, 1]
    assert torch.equal(torch.cat([inputs for inputs, _ in batches]).sort().values, rows)


@pytest.mark.parametrize("own_loaders", [False, True])
def test_validation_is_over_all_rows_and_can_stop_the_run(own_loaders):
    train, (X, time, event) = tensors(), tensors(200, seed=1)
    layer = BinacoxLayer.from_data(train[0])
    module = LitBinacox(layer, 0.001, optimizer=partial(ProximalAdam, lr=0.1))
    trainer = Trainer(max_epochs=60, callbacks=[EarlyStopping("val_c_index", mode="max", patience=2)], **QUIET)
    if own_loaders:
        trainer.fit(module, *(DataLoader(TensorDataset(*rows), 64) for rows in (train, (X, time, event))))
    else:
        trainer.fit(module, SurvivalDataModule(*train, batch_size=64, validation=SurvivalDataModule(X, time, event)))
    assert trainer.current_epoch < 60
    assert trainer.callback_metrics["val_c_index"] == pytest.approx(concordance_index(time, -layer(X).detach(), event))


def test_annealing_follows_the_activations_under_mixed_precision():
    X, time, event = tensors()
    encoder = nn.Linear(5, 2)
    layer = BinacoxLayer.from_data(encoder(X.float()) + 50, temperature=0.3)
    module = LitBinacox(nn.Sequential(encoder, layer), 0.01, optimizer=ProximalAdam)
    data = SurvivalDataModule(X.float(), time, event, batch_size=100)
    fit(module, data, max_epochs=6, precision="bf16-mixed", callbacks=[AnnealBins(5)])
    assert layer.temperature == 0
    assert layer.edges[layer.edges.isfinite()].abs().max() < 10
    assert layer.cut_points()
    assert not layer._forward_pre_hooks


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"precision": "16-mixed"}, "mixed precision"),
        ({"precision": "bf16-true"}, "across bin edges"),
        ({"gradient_clip_val": 1.0}, "clipped"),
        ({"accumulate_grad_batches": 2}, "accumulate"),
        ({"batch_size": 50}, "full batch"),
        ({"dropout": 0.5}, "dropout"),
        ({"optimizer": torch.optim.SGD}, "applies no penalty"),
    ],
)
def test_unsound_settings_are_refused(options, message):
    options = dict(options)
    model = nn.Sequential(nn.Dropout(options.pop("dropout", 0)), BinacoxLayer.from_data(tensors()[0]))
    module = LitBinacox(model, 0.02, optimizer=options.pop("optimizer", ProximalGradient))
    with pytest.raises(InputError, match=message):
        fit(module, SurvivalDataModule(*tensors(), batch_size=options.pop("batch_size", None)), **options)


def test_two_processes_give_the_single_process_solution(tmp_path):
    """The shards are uneven, the second has no event, and the layer is wide enough for a working set."""
    X, y = make_cohort(201, 210)
    y = y.assign(event=y["event"] & (y.index < 100))
    pd.concat([X, y], axis=1).to_csv(tmp_path / "cohort.csv", index=False)
    settings = ["data.path=cohort.csv", "gamma=0.03", "model.n_resamples=0", "report=false", "logger=csv", "out=two"]
    done = subprocess.run(
        [sys.executable, "-m", "binacox_torch", "fit", *settings, "trainer.strategy=ddp", "trainer.devices=2"],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": str(ROOT), "MASTER_ADDR": "127.0.0.1", "GLOO_SOCKET_IFNAME": LOOPBACK},
        capture_output=True,
        text=True,
        timeout=200,
    )
    assert (done.returncode, done.stderr) == (0, "")
    assert done.stdout.count("Results are in") == 1
    assert sorted(path.name for path in tmp_path.iterdir()) == ["cohort.csv", "two"]
    assert len(list(tmp_path.glob("two/training/csv/*"))) == 1
    two, one = Binacox.load(tmp_path / "two/model.pt"), Binacox(0.03, solver="proximal", n_resamples=0).fit(X, y)
    assert abs(one.predict(X)).max() > 0.1
    assert abs(two.predict(X) - one.predict(X)).max() < 1e-8

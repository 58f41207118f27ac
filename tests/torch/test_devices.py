"""There is no GPU here, so torch.cuda is mocked as a machine with four."""

import os

import pytest
import torch
from conftest import make_cohort

from binacox_torch import Binacox, InputError
from binacox_torch.cli import main
from binacox_torch.estimator.cohort import BinnedCohort
from binacox_torch.torch.training.devices import count_processes, is_later_rank, placed_on, resolve_device
from binacox_torch.torch.training.trainers import make_trainer


@pytest.fixture(autouse=True)
def no_launcher(monkeypatch):
    for name in ("RANK", "LOCAL_RANK", "NODE_RANK", "SLURM_PROCID", "SLURM_LOCALID"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setattr(torch.cuda, "is_available", lambda: False)


@pytest.fixture
def gpus(monkeypatch):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 4)
    monkeypatch.setattr(torch.cuda, "current_device", lambda: 0)
    monkeypatch.setattr(torch.cuda, "get_device_name", lambda device: "Mock")


@pytest.mark.parametrize(
    ("device", "trainer", "environment", "expected", "devices"),
    [
        ("gpu", {}, {}, "cuda:0", [0]),
        ("auto", {}, {}, "cuda:0", [0]),
        ("cuda:1", {"accelerator": "cpu", "devices": 1}, {}, "cuda:1", [1]),
        (None, {"accelerator": "gpu"}, {}, "cuda:0", [0]),
        (None, {"accelerator": "auto", "devices": [1]}, {}, "cuda:1", [1]),
        (None, {"devices": "2,3"}, {}, "cuda:2", [2, 3]),
        ("cuda", {"devices": "2,3"}, {"LOCAL_RANK": "1"}, "cuda:3", [2, 3]),
        (None, {"accelerator": "gpu", "devices": 4}, {"SLURM_LOCALID": "2"}, "cuda:2", 4),
        (None, {"accelerator": "gpu", "devices": -1}, {"SLURM_LOCALID": "3"}, "cuda:3", 4),
        ("gpu", {}, {"SLURM_LOCALID": "5"}, "cuda:1", [1]),
        (None, {"accelerator": "cpu", "devices": "auto"}, {}, "cpu", 1),
    ],
)
def test_each_process_gets_its_card(gpus, monkeypatch, device, trainer, environment, expected, devices):
    for name, value in environment.items():
        monkeypatch.setenv(name, value)
    found = resolve_device(device, trainer)
    assert found == torch.device(expected)
    assert placed_on(found, trainer) == {"accelerator": found.type, "devices": devices}


@pytest.mark.parametrize(
    ("device", "trainer", "message"),
    [
        ("cdua", {}, "names no device"),
        ("cuda:4", {}, "no GPU 4"),
        ("cpu", {"accelerator": "gpu"}, "trainer asks for a GPU"),
        ("cuda:1", {"devices": [2]}, "gives this process GPU 2"),
        (None, {"accelerator": "cpu", "devices": [1]}, "lists GPUs"),
        (None, {"accelerator": "gpu", "devices": "two"}, "a count such as 2"),
    ],
)
def test_contradictions_and_typos_are_refused(gpus, device, trainer, message):
    with pytest.raises(InputError, match=message):
        resolve_device(device, trainer)


def test_without_a_gpu_only_auto_falls_back():
    assert resolve_device(None, {"max_epochs": 3}) is None
    assert resolve_device("auto", None) == torch.device("cpu")
    for device, trainer in [("cuda", None), ("gpu", None), (None, {"accelerator": "gpu"})]:
        with pytest.raises(InputError, match="no CUDA GPU"):
            resolve_device(device, trainer)


def test_one_listed_card_is_one_process(monkeypatch):
    monkeypatch.setenv("SLURM_PROCID", "1")
    assert [count_processes({"devices": devices}) for devices in ([1], "2,", "2,3", "3")] == [1, 1, 2, 3]
    assert not is_later_rank({"devices": [1]})
    assert is_later_rank({"devices": [1], "num_nodes": 2})


@pytest.fixture
def asked(monkeypatch, tmp_path):
    """Ends a fit where it would move the data, and says where to."""

    def prepare(X, y, settings):
        raise InputError(f"On {settings.device!r}")

    monkeypatch.setattr(BinnedCohort, "prepare", prepare)
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    "words",
    [
        "fit +model.device=cuda:1",
        "fit solver=newton trainer.accelerator=gpu trainer.devices=[1]",
        "train trainer.accelerator=auto trainer.devices=[1]",
        "screen +model.device=cuda:1",
    ],
)
def test_commands_use_and_name_the_card(gpus, asked, words, capsys):
    assert main(words.split()) == 1
    shown = capsys.readouterr()
    assert "Running on cuda:1 (Mock)." in shown.out
    assert "On device(type='cuda', index=1)" in shown.err


def test_the_estimator_follows_its_trainer(gpus, asked):
    with pytest.raises(InputError, match="index=2"):
        Binacox(solver="proximal", trainer={"accelerator": "gpu", "devices": [2]}).fit(*make_cohort())


def test_a_default_device_does_not_reach_the_fit():
    X, y = make_cohort()
    model = Binacox(0.05, solver="proximal", n_resamples=0)
    expected = model.fit(X, y).predict(X)
    with torch.device("meta"):
        assert (model.fit(X, y).predict(X) == expected).all()


@pytest.mark.parametrize("command", [["fit"], ["train", "trainer.max_epochs=1", "folds=2"]])
def test_one_process_runs_in_a_slurm_job_of_four_tasks(command, monkeypatch, tmp_path):
    for name, value in {"NTASKS": 4, "JOB_NAME": "fit", "JOB_ID": 7, "PROCID": 2, "LOCALID": 2, "NODEID": 0}.items():
        monkeypatch.setenv(f"SLURM_{name}", str(value))
    assert main([*command, "report=false", "model.n_resamples=0", f"out={tmp_path}"]) == 0
    assert (tmp_path / "model.pt").exists()


@pytest.mark.parametrize(("started", "owner"), [("2", "SLURMEnvironment"), ("", "LightningEnvironment")])
def test_slurm_owns_the_processes_only_if_srun_started_them(started, owner, monkeypatch):
    slurm = {"NTASKS": "2", "STEP_NUM_TASKS": started, "JOB_NAME": "fit", "PROCID": "0", "LOCALID": "0", "NODEID": "0"}
    monkeypatch.setattr(os, "environ", dict(os.environ) | {f"SLURM_{name}": value for name, value in slurm.items()})
    trainer = make_trainer({"accelerator": "cpu", "devices": 2, "strategy": "ddp", "logger": False})
    assert type(trainer.strategy.cluster_environment).__name__ == owner

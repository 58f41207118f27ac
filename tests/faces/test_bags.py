"""A tensor of any length for each patient: from files, through binacox train, to tested cut-points."""

import os
import runpy
import shlex
import shutil
import subprocess
import sys
import warnings
import weakref
from pathlib import Path
from unittest.mock import Mock

import h5py
import numpy as np
import pandas as pd
import pytest
import torch
from conftest import ROOT
from test_docs import blocks
from test_lightning import LOOPBACK
from test_train import SMALL, cohort, metrics, run
from torch import nn

from binacox_torch import AttentionPooling, BagFiles, Binacox, InputError, TrainedNetwork
from binacox_torch.cli import main
from binacox_torch.cli.bags import _Folder
from binacox_torch.model import batching
from binacox_torch.model.bags import PatientBags

simulate_slides = runpy.run_path(str(ROOT / "scripts/examples/simulate_slides.py"))["simulate_slides"]
ESTIMATOR = ["model.n_resamples=0", "model.n_folds=2", "model.n_cuts=10", "model.card_size=1", "n_jobs=1"]
QUICK = [*ESTIMATOR, "folds=2", "gamma=0.05", "trainer.max_epochs=2", "warm_start=false", "report=false"]
TRAIN = ["train", "data.path=clinical.csv", "network=attention", *QUICK]


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    """A small cohort, and a run on its folder of bags."""
    folder = tmp_path_factory.mktemp("bags")
    simulate_slides(folder, n=120, patches=(10, 30), d=8)
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        run(*TRAIN, "bags.folder=slides", "trainer.max_epochs=3", "out=run")
    return folder


@pytest.fixture
def here(trained, tmp_path, monkeypatch):
    shutil.copytree(trained, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)


def scores(out, *words):
    words = words or ["bags.folder=slides"]
    run("predict", f"model.path={out}/model.pt", "data.path=clinical.csv", *words, "overwrite=true")
    return pd.read_csv("predictions.csv", index_col="patient")["log_risk"]


def test_the_manual_goes_from_a_folder_of_bags_to_tested_cut_points(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (block,) = [block for _, block in blocks(ROOT / "docs/networks.md") if "simulate_slides.py" in block]
    simulate, train, predict = (shlex.split(line, comments=True)[1:] for line in block.splitlines())
    monkeypatch.setattr(sys, "argv", simulate)
    runpy.run_path(str(ROOT / simulate[0]), run_name="__main__")
    run(*train, *ESTIMATOR, "folds=3", "gamma=0.05", "trainer.max_epochs=4", "report=false")
    run(*predict)
    network = metrics("run")["network"]
    assert "other inputs" in network["adjusted_for"]
    assert network["cross_fitted_c_index"] > 0.66  # the table alone reaches about 0.64
    assert pd.read_csv("run/cut_points.csv", index_col="feature")["cut_point"]["marker"] == pytest.approx(0.3, abs=0.2)
    truth = simulate_slides(tmp_path / "again")
    assert pd.read_csv("predictions.csv", index_col="patient")["log_risk"].corr(truth) > 0.8


def test_a_column_of_paths_in_any_format_trains_the_same_model(here):
    expected = scores("run")
    table = pd.read_csv("clinical.csv")
    Path("other").mkdir()
    table["file"] = [f"other/{99 * row}.{('pt', 'h5', 'npy')[row % 3]}" for row in table.index]
    for patient, file in zip(table["patient"], table["file"], strict=True):
        bag = np.load(f"slides/{patient}.npy")
        if file.endswith(".h5"):
            with h5py.File(file, "w") as saved:
                saved.update(coords=np.zeros((len(bag), 2)), features=bag)
        else:
            torch.save(torch.tensor(bag), file) if file.endswith(".pt") else np.save(file, bag.astype(float))
    table.to_csv("clinical.csv", index=False)
    run(*TRAIN, "bags.column=file", "trainer.max_epochs=3", "report=true", "out=other_run")
    np.testing.assert_array_equal(scores("other_run", "bags.column=file"), expected)
    np.testing.assert_allclose(Binacox.load("other_run/model.pt").predict(table), expected)
    assert "bag of patches" in Path("other_run/report.html").read_text("utf-8")


def test_a_score_follows_its_patients_bag(here, capsys):
    before = scores("run")
    pd.read_csv("clinical.csv")[::-1].to_csv("clinical.csv", index=False)
    shutil.copy("slides/P0001.npy", "slides/P0000.npy")
    change = (scores("run") - before).abs()
    assert list(change.index[change > 1e-6]) == ["P0000"]
    run("validate", "model.path=run/model.pt", "data.path=clinical.csv", "bags.folder=slides", "report=false", "out=v")
    assert metrics("v")["held_out"]["risk"]["harrell_c"] > 0.6
    assert main(["predict", "model.path=run/model.pt", "data.path=clinical.csv", "out=other.csv"]) == 1
    assert "bags.folder= or bags.column=" in capsys.readouterr().err


def test_a_patients_slides_are_joined_and_normal_tissue_is_left_out(here):
    expected = scores("run")
    table = pd.read_csv("clinical.csv")
    Path("tcga").mkdir()
    for row, patient in enumerate(table["patient"]):
        bag = np.load(f"slides/{patient}.npy")
        for slide, part in {"01Z-00-DX1.a": bag[:4], "01Z-00-DX2.b": bag[4:], "11A-01-TS1.c": 9 + bag}.items():
            np.save(f"tcga/TCGA-AB-{row:04}-{slide}.npy", part)
    table.assign(patient=[f"TCGA-AB-{row:04}" for row in table.index]).to_csv("clinical.csv", index=False)
    np.testing.assert_allclose(scores("run", "bags.folder=tcga"), expected, atol=1e-6)


def test_a_cell_gets_the_file_that_it_names_or_an_error(tmp_path):
    slides = [f"TCGA-AB-0001-{end}" for end in ("01Z-00-DX1.A1", "01Z-00-DX10.B2", "01A-01-TS1.C3", "11A-01-TS1.D4")]
    for name in [*slides, "slide_1", "slide_1.2", "S7"]:
        (tmp_path / f"{name}.pt").touch()
    (tmp_path / "slide_1.svs").touch()
    folder = _Folder(tmp_path)

    def stems(files):
        return {Path(file).stem for file in files if Path(file).is_file()}

    for cell, expected in {
        f"{slides[0]}.svs": slides[:1],
        "TCGA-AB-0001-01Z-00-DX1": slides[:1],
        f"{slides[3]}.svs": slides[3:],
        "TCGA-AB-0001-01Z-00-DX9.E5.svs": [],
        "TCGA-AB-0001-11B-01-TS1": [],
        "TCGA-AB-0001": slides[:3],
        "tcga.ab.0001": slides[:3],
        "slide_1.svs": ["slide_1"],
        "slide_1.ome.tiff": ["slide_1"],
        "slide_1.2.ndpi": ["slide_1.2"],
        "S7.2": [],
        "elsewhere/S7.svs": [],
    }.items():
        assert stems(folder.named_by(cell)) == stems(folder.of_patient(cell)) == set(expected), cell
    assert stems(folder.of_patient("TCGA-AB-0001-01A")) == set(slides[:3])
    assert stems(folder.named_by("TCGA-AB-0001-01A")) == {slides[2]}


def test_a_column_of_slides_is_read_and_what_was_read_is_said(here, capsys):
    expected = scores("run")
    assert "Read 120 bags from 120 files: each file's only array, with 8 numbers a patch." in capsys.readouterr().out
    table = pd.read_csv("clinical.csv")
    table.assign(slide=table["patient"] + ".svs").to_csv("clinical.csv", index=False)
    np.testing.assert_array_equal(scores("run", "bags.folder=slides", "bags.column=slide"), expected)


def test_coordinates_are_no_features(tmp_path):
    def check(file, array=None):
        said = []
        PatientBags(BagFiles([tmp_path / file], array), pd.Index(["P1"])).check(said.append)
        return said[0]

    places = np.array([[0, 256], [256, 512]])
    with h5py.File(tmp_path / "patches.h5", "w") as saved:
        saved["coords"] = places
    with pytest.raises(InputError, match=r"only \['coords'\]"):
        check("patches.h5")
    with pytest.warns(UserWarning, match="coordinates"):
        assert "the array 'coords', with 2 numbers" in check("patches.h5", "coords")
    np.save(tmp_path / "embedded.npy", places / 1000)
    with warnings.catch_warnings(action="error"):
        check("embedded.npy")


def test_a_users_dataset_and_encoder_plug_in(here, capsys):
    torch.save({file.stem: torch.tensor(np.load(file)) for file in Path("slides").iterdir()}, "all.pt")
    dataset = ["+bags.dataset._target_=own_modules.Archive", "+bags.dataset.path=all.pt"]
    run(*TRAIN, *dataset, "trainer.max_epochs=3", "out=own")
    np.testing.assert_array_equal(scores("own", "model.trust=true"), scores("run"))
    with pytest.raises(InputError, match="trust"):
        Binacox.load("own/model.pt")
    run(*TRAIN, *dataset, "+network.encoder._target_=own_modules.Largest", "columns.network=[age]", "out=largest")
    assert scores("largest", "model.trust=true").std() > 0
    assert list(pd.read_csv("largest/network_inputs.csv")["input"]) == ["age"]


def test_each_faulty_file_names_its_patient_before_any_training(here, capsys):
    Path("slides/P0003.npy").unlink()
    Path("slides/P0010.npy").write_bytes(Path("slides/P0010.npy").read_bytes()[:200])
    np.save("slides/P0020.npy", np.zeros((0, 8)))
    np.save("slides/P0030.npy", np.full((5, 8), np.nan))
    np.save("slides/P0119.npy", np.ones((8, 5)))
    assert main([*TRAIN, "bags.folder=slides", "out=new"]) == 1
    output = capsys.readouterr()
    faults = {"P0003": "There is no file", "P0020": "The bag is empty", "P0030": "The bag holds NaN"}
    for patient, fault in (faults | {"P0010": "slides/P0010.npy is damaged", "P0119": "A patch has 5"}).items():
        assert f"patient {patient}: {fault}" in output.err
    assert "Fold" not in output.out


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("seed=0", "Say where they are"),
        ("bags.folder=slides network=mlp", "Add network=attention"),
        ("bags.folder=absent", "not a folder"),
        ("bags.column=absent", "absent"),
        ("bags.array=features", "needs bags.folder"),
        ("bags.folder=slides network.hidden=[8]", "there is no MLP"),
        ("bags.folder=slides network.heads=0", "whole number"),
    ],
)
def test_mistakes_are_explained(words, message, here, capsys):
    assert main([*TRAIN, *words.split(), "out=new"]) == 1
    assert message in capsys.readouterr().err


def test_an_interrupted_run_resumes_but_not_on_other_bags(here, capsys):
    words = [*TRAIN, "bags.folder=slides", "trainer.max_epochs=3", "out=new"]
    with pytest.raises(RuntimeError, match="power failed"):
        main([*words, "+callbacks.stop._target_=own_modules.Interrupt"])
    run(*words, "trainer.ckpt_path=new/training")
    np.testing.assert_array_equal(scores("new"), scores("run"))
    shutil.copy("slides/P0001.npy", "slides/P0000.npy")
    assert main([*words, "trainer.ckpt_path=new/training", "out=other"]) == 1
    assert "other rows, columns, bags or folds" in capsys.readouterr().err


def test_two_processes_train_what_one_does(here):
    words = [*TRAIN, "bags.folder=slides", "trainer.max_epochs=3", "trainer.devices=2", "out=two"]
    local = {"PYTHONPATH": str(ROOT), "MASTER_ADDR": "127.0.0.1", "GLOO_SOCKET_IFNAME": LOOPBACK}
    subprocess.run([sys.executable, "-m", "binacox_torch", *words], env=os.environ | local, check=True, timeout=300)
    np.testing.assert_allclose(scores("two"), scores("run"), atol=1e-3)


def test_a_run_holds_only_a_few_batches_of_bags(here, monkeypatch):
    alive, counts, read = weakref.WeakValueDictionary(), [], BagFiles.__getitem__

    def counted(self, row):
        bag = alive[len(counts)] = read(self, row)
        counts.append(len(alive))
        return bag

    monkeypatch.setattr(BagFiles, "__getitem__", counted)
    monkeypatch.setattr(batching, "_MOST_CELLS", 500)  # about four of these bags
    run(*TRAIN, "bags.folder=slides", "batch_size=4", "trainer.max_epochs=1", "out=new")
    assert len(counts) > 3 * 120
    assert max(counts) <= 16


def test_a_lack_of_memory_is_not_blamed_on_the_file(here, monkeypatch, capsys):
    monkeypatch.setattr(np, "load", Mock(side_effect=MemoryError))
    assert main([*TRAIN, "bags.folder=slides", "out=new"]) == 1
    assert "Lower batch_size" in capsys.readouterr().err


def test_a_file_runs_no_code_and_an_unclear_array_must_be_named(tmp_path):
    torch.save(nn.Linear(2, 2), tmp_path / "module.pt")
    with pytest.raises(InputError, match="no plain array"):
        BagFiles([tmp_path / "module.pt"])[0]
    torch.save({"uni": torch.ones(3, 2).half(), "xy": torch.zeros(3, 2)}, tmp_path / "two.pt")
    with pytest.raises(InputError, match=r"bags\.array"):
        BagFiles([tmp_path / "two.pt"])[0]
    torch.testing.assert_close(BagFiles([tmp_path / "two.pt"], "uni")[0], torch.ones(3, 2))


def test_a_patients_files_may_be_an_array_of_paths_as_parquet_gives_them(tmp_path):
    files = np.array([str(tmp_path / f"{name}.npy") for name in "abc"], object)
    for file, shape in zip(files, [(3, 2), (4, 2), (3, 5)], strict=True):
        np.save(file, np.ones(shape))
    assert BagFiles([files[:2]])[0].shape == (7, 2)
    with pytest.raises(InputError, match=r"a\.npy and \S+c\.npy differ"):
        BagFiles([files])[0]


def test_pooling_is_its_formula_and_a_head_starts_on_the_rare_patches():
    bags = [50 + 3 * torch.randn(length, 6) for length in range(40, 80)]
    for bag in bags:
        bag[:2, 0] += 40
    pooling = AttentionPooling.from_data(bags)
    assert not pooling(bags).any()
    assert pooling.attention(bags[0])[:2].sum(0).max() > 0.5
    nn.init.normal_(pooling.slopes)
    patches = (bags[0] - pooling.mean) / pooling.spread
    heads = [(patches @ q).softmax(0) @ patches @ s for q, s in zip(pooling.queries, pooling.slopes, strict=True)]
    torch.testing.assert_close(pooling([bags[1], bags[0].flip(0)])[1], sum(heads) / 8**0.5, atol=1e-4, rtol=0)
    assert AttentionPooling.from_data([torch.ones(4)] * 3)([torch.ones(4)]).isfinite().all()


class Mean(nn.Module):
    calls = 0

    def forward(self, bag):
        self.calls += 1
        return bag.mean()


class WithSlides(nn.Module):
    def __init__(self):
        super().__init__()
        self.encoder = Mean()

    def forward(self, clinical, bags):
        slides = torch.stack([self.encoder(bag) for bag in bags])
        return 1.2 * (clinical[:, 0] > 0) + slides + 0.1 * slides * clinical[:, 2]


def test_a_trained_network_takes_bags_and_encodes_each_about_once():
    X, y = cohort()
    clinical = torch.tensor(X[["x0", "x1", "x2"]].to_numpy())
    bags = [torch.full((1 + row % 7, 2), z) for row, z in enumerate(X["z0"])]
    module = WithSlides()
    network = TrainedNetwork(module, (clinical, bags), y)
    table = network.cut_points(X[["x0", "x1", "x2"]], SMALL)
    assert list(table["feature"]) == ["x0"]
    assert "x1" in SMALL.fit(X[["x0", "x1", "x2"]], y).cut_points_
    assert module.encoder.calls <= len(X) + 2
    assert "forward" not in vars(module.encoder)
    np.testing.assert_allclose(network.predict((clinical, bags)), module(clinical, bags))

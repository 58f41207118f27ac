"""The two promises: programs written against a release keep working, and its saved files keep opening."""

import json
import pickle
import subprocess
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pytest
import torch
from conftest import ROOT
from conftest import make_cohort as stepped_cohort
from interface import answers, interface, layer_rows, make_cohort, quiet_trainer, run, write_bags, write_cohorts
from sklearn.base import clone

from binacox_torch import Binacox, BinacoxLayer, LitBinacox, ProximalAdam, SurvivalDataModule

pytestmark = pytest.mark.filterwarnings("ignore")


@pytest.fixture(scope="module", params=sorted(Path(__file__).parent.glob("releases/*")), ids=lambda path: path.name)
def release(request):
    return request.param


@pytest.fixture(scope="module")
def now(tmp_path_factory):
    return interface(tmp_path_factory.mktemp("interface"))


@pytest.fixture
def then(release):
    return json.loads((release / "interface.json").read_text())


@pytest.fixture
def expected(release):
    return json.loads((release / "expected.json").read_text())


def assert_same(found, expected):
    np.testing.assert_allclose(found, expected, rtol=1e-12, atol=1e-12)


def test_every_call_still_binds(then, now):
    assert set(then["public"]) <= set(now["public"])
    for name, old in then["signatures"].items():
        new = now["signatures"][name]
        positional = [parameter[0] for parameter in old if parameter[1] == "POSITIONAL_OR_KEYWORD"]
        assert [parameter[0] for parameter in new[: len(positional)]] == positional, name
        defaults = {parameter: default for parameter, kind, default in new if not kind.startswith("VAR")}
        for parameter, kind, default in old:
            if not kind.startswith("VAR"):
                assert defaults.pop(parameter) == default or "_empty" in default, (name, parameter)
        assert not [parameter for parameter, default in defaults.items() if "_empty" in default], name


def test_attributes_flags_and_keys_remain(then, now):
    for part in ("attributes", "flags"):
        for name, old in then[part].items():
            assert set(old) <= set(now[part][name]), name
    for command, old in then["keys"].items():
        assert {key: now["keys"][command][key] for key in old} == old


def test_files_and_columns_remain_in_their_places(then, now):
    for part in ("columns", "files"):
        for name, old in then[part].items():
            if name.endswith(".json"):
                assert set(old) <= set(now[part][name]), name
            else:
                assert now[part][name][: len(old)] == old, name


def test_a_saved_model_and_a_pickled_one_answer_as_they_did(release, expected, tmp_path):
    estimator = pickle.loads((release / "estimator.pickle").read_bytes())
    for name, model in (("model", Binacox.load(release / "model.pt")), ("estimator", estimator)):
        model.save(tmp_path / "again.pt")
        for copy in (model, Binacox.load(tmp_path / "again.pt"), pickle.loads(pickle.dumps(model))):
            found = answers(copy)
            for key, old in expected[name].items():
                assert_same(found[key], old)
        assert model.validate(*make_cohort()).metrics["harrell_c"][0] > 0.7
    assert "a" in clone(estimator).fit(*make_cohort()).cut_points_


def test_pickles_open_before_anything_is_imported(release):
    code = "import pickle, sys; print([type(pickle.load(open(name, 'rb'))).__name__ for name in sys.argv[1:]])"
    files = sorted(release.glob("*.pickle"))
    done = subprocess.run([sys.executable, "-c", code, *files], capture_output=True, text=True, cwd=ROOT)
    assert done.stdout == "['Binacox', 'BinacoxLayer', 'BinacoxPath']\n", done.stderr


def test_a_pickled_layer_and_path_answer_as_they_did(release, expected):
    layer = pickle.loads((release / "layer.pickle").read_bytes())
    rows = layer_rows()[:40]
    assert_same(layer.train()(rows).detach(), expected["soft layer"])
    assert_same(layer.eval()(rows).detach(), expected["hard layer"])
    layer(rows).sum().backward()
    ProximalAdam(layer.parameters(), gamma=1e6, lr=1.0).step()
    assert layer.penalty() < pickle.loads((release / "layer.pickle").read_bytes()).penalty()
    path = pickle.loads((release / "path.pickle").read_bytes())
    assert_same(path.layer(1)(rows).detach(), expected["path"])


def test_a_checkpoint_opens_and_resumes(release, expected):
    model = BinacoxLayer(3, 8, dtype=torch.float64)
    optimizer = partial(ProximalAdam, lr=0.1)
    module = LitBinacox.load_from_checkpoint(release / "last.ckpt", model=model, optimizer=optimizer)
    assert_same(module.eval()(layer_rows()[:40]).detach(), expected["hard layer"])
    y = make_cohort()[1]
    trainer = quiet_trainer(6)
    data = SurvivalDataModule(layer_rows(), y["time"], y["event"], batch_size=120)
    trainer.fit(module.train(), data, ckpt_path=release / "last.ckpt")
    assert trainer.global_step == 12


def test_a_runs_config_runs_again(release, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_cohorts()
    run("fit", "--config-dir", str(release), "--config-name", "config", "report=false")
    assert set(Binacox.load("fit/model.pt").cut_points_) == set(Binacox.load(release / "model.pt").cut_points_)


@pytest.mark.parametrize(
    "folder", sorted(Path(__file__).parent.glob("releases/*/train")), ids=lambda path: path.parent.name
)
def test_a_trained_network_answers_as_it_did_and_its_run_resumes(folder, tmp_path, monkeypatch):
    """The networks compute in float32, whose last bits depend on the processor."""
    expected = json.loads((folder.parent / "expected.json").read_text())["train"]
    found = answers(Binacox.load(folder / "model.pt"))
    for key, old in expected.items():
        np.testing.assert_allclose(found[key], old, rtol=1e-5, atol=1e-6)
    monkeypatch.chdir(tmp_path)
    write_cohorts()
    run("train", "--config-dir", str(folder), "--config-name", "config", f"trainer.ckpt_path={folder / 'training'}")
    resumed = answers(Binacox.load("train/model.pt"))["risk"]
    assert np.ptp(np.subtract(resumed, expected["risk"])) < 1e-4  # a new fit may centre the covariates elsewhere


@pytest.mark.parametrize("file", sorted(Path(__file__).parent.glob("releases/*/trial.pt")), ids=lambda f: f.parent.name)
def test_a_trial_and_a_model_of_bags_answer_as_they_did(file, tmp_path, monkeypatch):
    expected = json.loads(file.with_name("expected.json").read_text())
    found = answers(Binacox.load(file))
    for key, old in expected["trial"].items():
        assert_same(found[key], old)
    monkeypatch.chdir(tmp_path)
    risks = Binacox.load(file.with_name("bags.pt")).predict(write_bags()[:40])
    np.testing.assert_allclose(risks, expected["bags"], rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize(
    "file", sorted(Path(__file__).parent.glob("releases/*/cohorts.pt")), ids=lambda f: f.parent.name
)
def test_a_model_of_several_cohorts_and_periods_answers_as_it_did(file):
    found = answers(Binacox.load(file))
    for key, old in json.loads(file.with_name("expected.json").read_text())["cohorts"].items():
        assert_same(found[key], old)


def test_a_checkpoint_from_before_splines_and_the_rule_for_twins_resumes(tmp_path):
    """tests/saved/adjusted.ckpt is the first release's, after five steps of this fit, less its paths."""
    X, y = stepped_cohort()
    X["twin"] = 2 * X["x0"]
    settings = {"gamma": 0.02, "n_cuts": 6, "covariates": ["x4"], "n_resamples": 0}
    trainer = {"ckpt_path": ROOT / "tests/saved/adjusted.ckpt"}
    resumed = Binacox(solver="proximal", trainer=trainer, **settings).fit(X, y)
    np.testing.assert_allclose(resumed.predict(X), Binacox(**settings).fit(X, y).predict(X), atol=1e-3)


def test_a_subclass_with_an_argument_of_its_own_still_fits():
    class Tagged(Binacox):
        def __init__(self, tag="a", gamma=0.05):
            super().__init__(gamma, n_resamples=0)
            self.tag = tag

    assert Tagged().fit(*stepped_cohort()).gamma_ == 0.05


def test_a_column_of_y_that_the_first_release_ignored_is_no_error():
    X, y = stepped_cohort()
    with pytest.warns(UserWarning, match="Rename it 'competing'"):
        Binacox(0.05, n_resamples=0).fit(X, y.assign(competing_risk=0))

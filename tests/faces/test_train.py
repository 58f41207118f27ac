import json
import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from conftest import ROOT
from lifelines import CoxPHFitter
from sksurv.linear_model.coxph import BreslowEstimator
from test_lightning import LOOPBACK
from torch import nn

from binacox_torch import Binacox, BinacoxLayer, InputError, TrainedNetwork
from binacox_torch.cli import launch, main
from binacox_torch.data.outcome import as_outcome
from binacox_torch.estimator.networks.cross_fitting import make_folds
from binacox_torch.estimator.networks.parts import OTHER, parts_of

ESTIMATOR = ["data.path=cohort.csv", "model.n_resamples=0", "model.n_folds=2", "model.n_cuts=10", "report=false"]
QUICK = [*ESTIMATOR, "folds=2", "gamma=0.05", "trainer.max_epochs=2", "n_jobs=1"]
SMALL = Binacox(n_resamples=0, n_folds=2, n_cuts=10, n_jobs=1)


def cohort(n=400):
    """A step in x0. The hazard also rises with z0, of which x1 is an idle correlate."""
    random = np.random.default_rng(0)
    X = pd.DataFrame(random.normal(size=(n, 5)), columns=["x0", "x1", "x2", "z0", "z1"])
    X["x1"] = 0.8 * X["z0"] + 0.6 * X["x1"]
    death = random.exponential(size=n) / np.exp(1.2 * (X["x0"] > 0) + X["z0"])
    censoring = random.exponential(3, n)
    return X, pd.DataFrame({"time": np.minimum(death, censoring), "event": death <= censoring})


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pd.concat(cohort(), axis=1).to_csv("cohort.csv", index=False)


def run(*words):
    assert main(list(words)) == 0


def metrics(out):
    return json.loads(Path(out, "metrics.json").read_text())


def predictions(out, **options):
    return Binacox.load(f"{out}/model.pt", **options).predict(cohort()[0])


def test_a_run_is_that_of_fit_with_the_networks_inputs_allowed_for():
    run("fit", *ESTIMATOR, "data.features=[x*]", "solver=newton", "holdout=0.2", "out=fit")
    run("train", *QUICK, "columns.layer=[x*]", "trainer.max_epochs=10", "holdout=0.2", "logger=csv", "out=run")
    of_fit = [file.name for file in Path("fit").iterdir()]
    assert {file.name for file in Path("run").iterdir()} == {"training", "network_inputs.csv", *of_fit}
    assert set(pd.read_csv("fit/cut_points.csv")["feature"]) == {"x0", "x1"}
    assert list(pd.read_csv("run/cut_points.csv")["feature"]) == ["x0"]
    assert metrics("run")["held_out"]["risk"]["harrell_c"] > metrics("fit")["held_out"]["risk"]["harrell_c"] + 0.01
    assert len(list(Path("run/training").rglob("metrics.csv"))) == 4


@pytest.mark.parametrize("network", ["mlp", "after", "before"])
def test_each_placement_predicts_breslows_curves_from_its_file(network):
    run("train", *QUICK, f"network={network}", "warm_start=false", "out=run")
    run("predict", "model.path=run/model.pt", "data.path=cohort.csv", "times=[0.5]", "out=scores.csv")
    scores, y = pd.read_csv("scores.csv"), cohort()[1]
    risk = scores["log_risk"].to_numpy()
    curves = BreslowEstimator().fit(risk, y["event"].to_numpy(), y["time"].to_numpy()).get_survival_function(risk)
    np.testing.assert_allclose(scores["survival_0.5"], [curve(0.5) for curve in curves], atol=1e-6)
    assert np.corrcoef(risk, scores["card_points"])[0, 1] > 0.8


def test_a_network_that_learns_nothing_leaves_the_estimator():
    run("train", *QUICK, "optimizer.lr=1e-9", "out=run")
    alone = SMALL.fit(*cohort())
    np.testing.assert_allclose(predictions("run"), alone.predict(cohort()[0]), atol=1e-9)
    np.testing.assert_allclose(pd.read_csv("run/cut_points.csv")["cut_point"], alone.cut_point_table_["cut_point"])


def test_own_code_runs_only_with_consent(capsys, monkeypatch):
    own = ["network=own", "network._target_=own_modules.Linear", "+network.n_cuts=5", "columns.network=[z*]"]
    run("train", *QUICK, *own, "warm_start=false", "out=run")
    monkeypatch.delitem(sys.modules, "own_modules")
    check = ["validate", "model.path=run/model.pt", "data.path=cohort.csv", "report=false", "out=check"]
    assert main(check) == 1
    assert "model.trust=true" in capsys.readouterr().err
    assert "own_modules" not in sys.modules
    pd.read_csv("cohort.csv").eval("z1 = 100 * z1").to_csv("rescaled.csv", index=False)
    run("predict", "model.path=run/model.pt", "model.trust=true", "data.path=rescaled.csv")
    assert "'z1' are far from" in capsys.readouterr().err
    run(*check, "model.trust=true")
    assert metrics("check")["held_out"]["risk"]["harrell_c"] == Binacox.load("run/model.pt", trust=True).score(
        *cohort()
    )


def test_an_interrupted_run_resumes_to_the_same_model(capsys):
    words = ["train", *QUICK, "warm_start=false", "trainer.max_epochs=4"]
    run(*words, "out=whole")
    with pytest.raises(RuntimeError, match="power failed"):
        main([*words, "+callbacks.stop._target_=own_modules.Interrupt", "out=run"])
    assert main([*words, "trainer.ckpt_path=run/training", "seed=1", "out=other"]) == 1
    assert "other rows, columns, bags or folds" in capsys.readouterr().err
    run(*words, "trainer.ckpt_path=run/training", "out=run")
    np.testing.assert_array_equal(predictions("run"), predictions("whole"))


def test_a_network_that_was_trained_too_briefly_says_so_and_its_cure_works(capsys):
    words = ["train", *QUICK, "warm_start=false", "trainer.max_epochs=1", "out=run", "overwrite=true"]
    run(*words)
    slope, cure = re.search(r"calibration slope is ([\d.]+),.* add (\S+)\.", capsys.readouterr().err).groups()
    reference = CoxPHFitter().fit(cohort()[1].assign(risk=predictions("run")), "time", "event")
    assert float(slope) == pytest.approx(reference.params_["risk"], rel=0.3)
    run(*words, cure, "callbacks.early_stopping.patience=3")
    assert "calibration slope" not in capsys.readouterr().err


def test_a_sweeper_gets_the_metric_of_the_best_gamma_and_epoch(monkeypatch, capsys):
    results = []
    job = launch._result_of_job
    monkeypatch.setattr(launch, "_result_of_job", lambda *arguments: results.append(job(*arguments)))
    words = ["gamma=cv", "gamma_factors=[100,0.5]", "columns.layer=[x0]", "columns.network=[z1]", "warm_start=false"]
    run("train", *QUICK, *words, "metric=val_c_index", "trainer.max_epochs=3", "out=run")
    assert results == [metrics("run")["network"]["val_c_index"]]
    assert metrics("run")["network"]["gamma"] == pytest.approx(0.5 * metrics("run")["gamma"])


def test_two_processes_train_what_one_does():
    words = ["train", *QUICK, "warm_start=false", "network.dropout=0"]
    command = [sys.executable, "-m", "binacox_torch", *words, "trainer.devices=2", "out=two"]
    local = {"PYTHONPATH": str(ROOT), "MASTER_ADDR": "127.0.0.1", "GLOO_SOCKET_IFNAME": LOOPBACK}
    with subprocess.Popen(command, env=os.environ | local) as two:
        run(*words, "out=one")
        assert two.wait(300) == 0
    np.testing.assert_allclose(predictions("two"), predictions("one"), atol=1e-3)


def test_the_whole_design_reaches_the_model():
    X, y = cohort()
    rows = np.arange(len(X))
    design = {"site": rows % 2, "w": 1 + rows % 3, "start": y["time"] / 10, "family": rows // 2}
    table = X.join(y).assign(**design, other=~y["event"] & (rows % 3 == 0), kind=np.array(list("abc"))[rows % 3])
    table.loc[::7, ["x0", "z0"]] = np.nan
    table.to_csv("cohort.csv", index=False)
    keys = ["strata=site", "weights=w", "entry=start", "cluster=family", "competing=other", "covariates=[x2]"]
    run("train", *QUICK, *(f"data.{key}" for key in keys), "columns.network=[z*,kind]", "warm_start=false", "out=run")
    run("predict", "model.path=run/model.pt", "data.path=cohort.csv", "data.strata=site", "times=[1]", "out=s.csv")
    scores = pd.read_csv("s.csv")
    assert scores["incidence_1"].between(0, 1).all()
    assert scores["incidence_1"].corr(X["z0"]) > 0.3
    assert list(pd.read_csv("run/covariates.csv")["covariate"]) == ["x2"]
    for fold in make_folds(as_outcome(y.assign(cluster=rows // 2)), 3, 0.2, 0):
        assert sum(len(set(part // 2)) for part in fold) == len(X) // 2


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("columns.layer=[x9]", "not a feature"),
        ("network._target_=nowhere.Net", "PYTHONPATH"),
        ("+optimizer.speed=1", "unexpected keyword argument 'speed'"),
        ("optimizer._target_=torch.optim.Adam", "applies no penalty"),
        ("metric=accuracy", "'val_loss' or 'val_c_index'"),
        ("trainer.ckpt_path=absent", "holds no fold_"),
        ("trainer.strategy=ddp_spawn", "Use ddp"),
    ],
)
def test_mistakes_are_explained(words, message, capsys):
    assert main(["train", *QUICK, "warm_start=false", words, "out=run"]) == 1
    assert message in capsys.readouterr().err


class Formula(nn.Module):
    def __init__(self, function):
        super().__init__()
        self.forward = function


def test_the_parts_hold_all_but_the_features_own_effects():
    x, z = torch.randn(2000, 3), torch.randn(2000, 2, 2)
    blocks = [np.arange(3), np.array([OTHER])]
    additive = parts_of(Formula(lambda x, z: 3 * (x[:, 0] > 0) + x[:, 1] ** 2 + z[:, 0, 0]), (x, z), blocks, 0)
    np.testing.assert_allclose(additive.other_inputs, z[:, 0, 0] - z[:, 0, 0].mean(), atol=1e-4)
    np.testing.assert_allclose(additive.interactions, 0, atol=1e-4)
    found = parts_of(Formula(lambda x, z: 3 * (x[:, 0] > 0) + x[:, 1] * x[:, 2]), (x, z), blocks, 0).interactions
    columns = np.column_stack([x[:, 1] * x[:, 2], x[:, 0] > 0, x, np.ones(2000)])
    np.testing.assert_allclose(np.linalg.lstsq(columns, found)[0], [1, 0, 0, 0, 0, 0], atol=0.08)


@pytest.mark.parametrize("scale", [1, 100])
def test_a_module_that_knows_the_step_neither_hides_it_nor_keeps_a_false_one(scale):
    X, y = cohort()
    inputs = torch.tensor(X.to_numpy()[:, ::-1] * 3 + 1).float()  # in another order, and on another scale
    module = Formula(lambda rows: scale * (1.2 * (rows[:, 4] > 1) + rows[:, 1] / 3))
    table = TrainedNetwork(module, inputs, y).cut_points(X[["x0", "x1", "x2"]], SMALL)
    assert list(table["feature"]) == ["x0"]
    assert table.attrs["adjusted_for"] == ["other inputs"]
    reference = CoxPHFitter().fit(y.assign(step=X["x0"] > table["cut_point"][0], z=X["z0"]), "time", "event")
    assert table["hazard_ratio"][0] == pytest.approx(reference.hazard_ratios_["step"], rel=0.05)


def test_any_module_gets_breslows_curves_and_keeps_its_mode():
    X, y = cohort()
    inputs, module = torch.tensor(X.to_numpy()).float(), nn.Sequential(nn.Dropout(), nn.Linear(5, 1))
    found = TrainedNetwork(module, inputs, y).predict_survival_function(inputs[:5], [0.5])
    assert module.training
    risk = module.eval()(inputs).detach().double().numpy()[:, 0]
    curves = BreslowEstimator().fit(risk, y["event"].to_numpy(), y["time"].to_numpy()).get_survival_function(risk[:5])
    np.testing.assert_allclose(found[0.5], [curve(0.5) for curve in curves], atol=1e-6)
    with pytest.raises(InputError, match="competing"):
        TrainedNetwork(module, inputs, y.assign(competing=~y["event"])).predict_survival_function(inputs)


def test_to_layer_is_a_trainable_copy_of_the_risk_score():
    X, y = cohort()
    model = SMALL.fit(X, y)
    layer, risk = model.to_layer(), model.predict(X)
    scores = layer(torch.tensor(X.to_numpy()))
    assert isinstance(layer, BinacoxLayer)
    assert np.ptp(scores.detach().numpy() - risk) < 1e-12
    scores.square().sum().backward()
    torch.optim.SGD(layer.parameters(), 1.0).step()
    assert np.ptp(layer(torch.tensor(X.to_numpy())).detach().numpy() - risk) > 1
    np.testing.assert_array_equal(model.predict(X), risk)

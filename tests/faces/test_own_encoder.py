"""binacox train with a user's encoder: what it is given, how it is trained, and that no key is passed over."""

from pathlib import Path

import numpy as np
import own_modules
import pandas as pd
import pytest
import torch
import yaml
from pytorch_lightning.callbacks import LearningRateMonitor
from test_train import QUICK, cohort, folder, metrics, predictions, run  # noqa: F401

from binacox_torch.cli import main
from binacox_torch.estimator.networks.learner import Learner

COLD = ["train", *QUICK, "warm_start=false", "model.card_size=1"]
WATCH = "+callbacks.watch._target_=own_modules.Watch"
PRETRAINED = [*COLD, "columns.network=[z0,z1]", "+network.encoder._target_=own_modules.Pretrained", WATCH]


@pytest.fixture
def seen():
    own_modules.Watch.seen.clear()
    return own_modules.Watch.seen


def test_an_encoder_gets_raw_columns_in_the_order_named(capsys):
    X, y = cohort()
    table = X.assign(z0=100 + 10 * X["z0"])
    table.join(y).to_csv("cohort.csv", index=False)
    encoder = ["+network.encoder._target_=own_modules.Signature", "+network.encoder.slopes=[0.0,0.1,0.0,0.3]"]
    columns = ["columns.layer=[x2,x0]", "columns.network=[z1,z0,x2,x0]", "columns.scale=false"]
    run(*COLD, *encoder, *columns, "gamma=1000", "out=run")
    assert "in this order, 'z1', 'z0', 'x2', 'x0', unscaled" in capsys.readouterr().out
    assert list(pd.read_csv("run/network_inputs.csv")["input"]) == ["z1", "z0", "x2", "x0"]
    table.iloc[:, ::-1].to_csv("reversed.csv", index=False)
    run("predict", "model.path=run/model.pt", "model.trust=true", "data.path=reversed.csv")
    expected = metrics("run")["network"]["share"] * (0.1 * table["z0"] + 0.3 * table["x0"])
    np.testing.assert_allclose(pd.read_csv("predictions.csv")["log_risk"], expected, atol=1e-4)


def test_a_checkpoint_that_read_the_files_order_resumes_in_it(monkeypatch, capsys):
    words = [*COLD, "columns.layer=[x2,x0]", "columns.network=[z1,z0,x0]"]
    with monkeypatch.context() as earlier:
        earlier.setattr(Learner, "in_file_order", True)
        run(*words, "out=old")
    for file in Path("old/training").rglob("last.ckpt"):
        checkpoint = torch.load(file)
        del checkpoint["binacox_best"]["in_file_order"]
        torch.save(checkpoint, file)
    capsys.readouterr()
    run(*words, "trainer.ckpt_path=old/training", "out=run")
    assert "in this order, 'x0', 'z0', 'z1'," in capsys.readouterr().out
    np.testing.assert_array_equal(predictions("run"), predictions("old"))


def test_loaded_weights_get_a_gentle_rate_and_a_named_part_its_own(seen, capsys):
    run(*PRETRAINED, "+optimizer.groups.encoder.head.bias.lr=0.003", "out=run")
    assert "count as pretrained: 'encoder.body.1.weight'." in capsys.readouterr().out
    rates, network, _ = seen[0]
    assert rates["encoder.body.1.weight"] == (0.0001, 0)
    assert rates["encoder.head.weight"] == rates["steps.weight"] == (0.02, 0.5)
    assert rates["encoder.head.bias"] == (0.003, 0.5)
    assert 0 < (network.encoder.body[1].weight - torch.tensor([2.0, 0.1])).abs().max() < 0.001


def test_an_encoder_that_training_spoils_is_kept_as_it_came(capsys):
    spoiling = ["optimizer.groups=null", "optimizer.lr=5", "gamma=1000"]
    run(*PRETRAINED, *spoiling, "out=run")
    assert capsys.readouterr().out.count("best before any training") == 2
    assert np.corrcoef(predictions("run", trust=True), cohort()[0].eval("2 * z0 + 0.1 * z1"))[0, 1] > 0.999


@pytest.mark.parametrize("freezing", ["+network.encoder.frozen=true", "+optimizer.groups.encoder.body.lr=0"])
def test_a_frozen_part_keeps_its_weights_and_statistics(freezing, seen, recwarn):
    run(*PRETRAINED, freezing, "out=run")
    for _, network, _ in seen:
        torch.testing.assert_close(network.encoder.body.state_dict(), own_modules.Pretrained().body.state_dict())
        assert network.encoder.head.training
    assert len(seen) == 2
    assert not [warning for warning in recwarn if "eval mode" in str(warning.message)]


def test_the_trainers_keys_may_name_objects_of_either_package(seen):
    callbacks = "[{_target_:own_modules.Watch},{_target_:lightning.pytorch.callbacks.LearningRateMonitor}]"
    logger = ["+trainer.logger._target_=pytorch_lightning.loggers.CSVLogger", "+trainer.logger.save_dir=logs"]
    run(*COLD, f"+trainer.callbacks={callbacks}", *logger, "+trainer._target_=lightning.Trainer", "out=run")
    assert len(seen) == 2
    assert any(isinstance(callback, LearningRateMonitor) for callback in seen[0][2].callbacks)
    assert all("lr-ProximalAdam" in pd.read_csv(file) for file in Path("logs").rglob("metrics.csv"))
    assert len(list(Path("logs").rglob("metrics.csv"))) == 2


def test_a_key_that_another_refers_to_is_used(seen):
    Path("own/experiment").mkdir(parents=True)
    Path("own/experiment/small.yaml").write_text("# @package _global_\nrows: 40\nbatch_size: ${rows}\n")
    run(*COLD, "--config-dir", "own", "experiment=small", "+width=3", "network.hidden=[${width}]", WATCH, "out=run")
    _, network, trainer = seen[0]
    assert (network.encoder[0].out_features, trainer.num_training_batches) == (3, 4)
    assert not {"rows", "width"} & yaml.safe_load(Path("run/config.yaml").read_text()).keys()


def test_a_released_config_with_an_idle_key_still_runs(capsys):
    config = yaml.safe_load((Path(__file__).parents[1] / "releases/second/train/config.yaml").read_text())
    config["data"] |= dict.fromkeys(["competing", "covariates", "strata", "weights"]) | {"path": "cohort.csv"}
    Path("config.yaml").write_text(yaml.safe_dump(config | {"loss": "cox"}))
    run("train", "--config-dir", ".", "--config-name", "config", "model.n_resamples=0", "n_jobs=1")
    assert "Warning: binacox train has no setting loss" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("+datamodule._target_=own_modules.Archive", "bags.dataset._target_"),
        ("+loss._target_=torch.nn.MSELoss", "The loss is Cox's"),
        ("+columns.inputs=[z0]", "the columns keys are layer, network, scale"),
        ("+data.batch_size=4", "data.batch_size"),
        ("+model.gamma=0.1", "use gamma="),
        ("scheduler=none +scheduler.patience=2", "there is no scheduler"),
        ("+logger.save_dir=logs", "there is no logger"),
        ("+network.encoder._target_=own_modules.Pretrained network.hidden=[8]", "takes that part's place"),
        ("+network.encoder._target_=own_modules.Pretrained network.dropout=0.5", "takes that part's place"),
        ("+trainer.callbacks=[early]", "needs a _target_"),
        ("+trainer.max_epoch=3", "max_epoch"),
        ("+optimizer.groups.backbone.lr=0.1", "the network's parts are 'steps', 'encoder'"),
        ("+optimizer.groups.encoder.rate=0.1", "is no setting of a part"),
        ("columns.scale=standard", "true or false"),
    ],
)
def test_a_key_that_would_do_nothing_is_refused(words, message, capsys):
    assert main([*COLD, *words.split(), "out=run"]) == 1
    assert message in capsys.readouterr().err

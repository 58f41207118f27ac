import contextlib
import json
import os
import re
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import yaml
from conftest import ROOT, make_cohort

from binacox_torch import Binacox, recovery
from binacox_torch.cli import COMMANDS, main

QUICK = ["model.n_resamples=0", "model.n_folds=3", "report=false"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    X, y = make_cohort()
    pd.concat([X, y], axis=1).set_axis([f"p{k}" for k in range(300)]).to_csv("cohort.csv", index_label="sample")
    return tmp_path


def run(*words):
    assert main(list(words)) == 0


def test_with_no_arguments_it_fits_gbsg2_quietly(folder):
    command = [sys.executable, "-m", "binacox_torch", "fit"]
    done = subprocess.run(command, capture_output=True, text=True, env={**os.environ, "PYTHONPATH": str(ROOT)})
    assert (done.returncode, done.stderr) == (0, "")
    (out,) = folder.glob("outputs/*")
    assert {"pnodes", "progrec"} <= set(pd.read_csv(out / "cut_points.csv")["feature"])
    assert json.loads((out / "metrics.json").read_text())["events"] == 299
    assert yaml.safe_load((out / "config.yaml").read_text())["model"]["n_cuts"] == 50
    assert (out / "report.html").exists()


def test_fit_predict_and_validate_agree_with_python(folder):
    run("fit", "data.path=cohort.csv", "data.id=sample", "out=run", *QUICK)
    run("predict", "model.path=run/model.pt", "data.path=cohort.csv", "times=[5,10]", "out=scores.csv")
    run("validate", "model.path=run/model.pt", "data.path=cohort.csv", "out=check", "report=false")
    X, y = make_cohort()
    model, scores = Binacox(n_resamples=0, n_folds=3).fit(X, y), pd.read_csv("scores.csv", index_col="sample")
    cuts = pd.read_csv("run/cut_points.csv", float_precision="round_trip")
    assert cuts["cut_point"].tolist() == model.cut_point_table_["cut_point"].tolist()
    assert scores.columns.tolist() == [
        *("log_risk", "points", "group_x0", "group_x1", "survival_5", "survival_10"),
        *("card_points", "card_risk_group", "card_survival_5", "card_survival_10"),
    ]
    assert scores.index[7] == "p7"
    np.testing.assert_allclose(scores["log_risk"], model.predict(X))
    np.testing.assert_allclose(scores["survival_10"], model.predict_survival_function(X, [10])[10])
    held_out = json.loads((folder / "check/metrics.json").read_text())["held_out"]
    assert held_out["risk"]["harrell_c"] == pytest.approx(model.score(X, y))


def test_new_rows_on_another_scale_are_flagged(capsys):
    run("fit", "data.path=cohort.csv", "solver=newton", "out=run", *QUICK)
    run("validate", "model.path=run/model.pt", "data.path=cohort.csv", "out=same", "report=false")
    (warning,) = capsys.readouterr().err.splitlines()
    assert "the rows that the model was fitted on" in warning
    table = pd.read_csv("cohort.csv")
    table.assign(x0=table["x0"] * 100, time=table["time"] / 30).to_csv("other.csv", index=False)
    run("validate", "model.path=run/model.pt", "data.path=other.csv", "out=other", "report=false")
    error = capsys.readouterr().err
    assert "'x0' are far from those of the training rows" in error
    assert "Check their unit" in error


def test_a_holdout_is_kept_from_the_fit(folder):
    run("fit", "data.path=cohort.csv", "holdout=0.3", "out=run", *QUICK)
    assert json.loads((folder / "run/metrics.json").read_text())["n"] == 210
    assert pd.read_csv("run/held_out_cut_points.csv").loc[0, ["n_below", "n_above"]].sum() == 90


def test_a_holdout_keeps_clusters_whole_and_a_doubt_is_told_once(capsys):
    cohort = pd.read_csv("cohort.csv").assign(family=np.arange(300) // 3)
    cohort.assign(months=cohort["time"] / 30).to_csv("cohort.csv", index=False)
    design = ["data.cluster=family", "data.features=[*,months]", "holdout=0.3", "solver=newton", "gamma=0.1"]
    run("fit", "data.path=cohort.csv", *design, "out=run", *QUICK)
    assert set(pd.read_csv("run/held_out_rows.csv")["cluster"].value_counts()) == {3}
    assert capsys.readouterr().err.count("looks like another outcome") == 1


def test_simulate_screen_and_evaluate(folder):
    run("simulate", "n=600", "p=6", "n_cut_points=1", "sparsity=0.5", "out=made")
    run("screen", "data.path=made/cohort.csv", "out=ranked")
    run("evaluate", "data.path=made/cohort.csv", "n_splits=2", "out=judged", *QUICK[:2])
    truth = pd.read_csv("made/truth.csv")
    assert set(pd.read_csv("ranked/ranking.csv")["feature"][:2]) < set(truth["feature"])
    assert json.loads((folder / "judged/metrics.json").read_text())["mean"]["points"]["uno_c"] > 0.7
    found = pd.read_csv("judged/proportional_hazards.csv").groupby("feature")["cut_point"].agg(list)
    assert recovery(truth, found.to_dict(), 6)["m1"] < 0.1


@pytest.mark.parametrize("launcher", ["basic", "joblib"])
def test_a_sweep_writes_a_folder_for_each_run(folder, launcher):
    run(
        "fit",
        "-m",
        "data.path=cohort.csv",
        "gamma=0.03,1",
        "solver=newton",
        f"hydra/launcher={launcher}",
        "out=sweep",
        *QUICK,
    )
    assert [json.loads((folder / f"sweep/{k}/metrics.json").read_text())["cut_points"] for k in (0, 1)] == [2, 0]


def test_a_users_own_configs_and_a_saved_one(folder):
    (folder / "mine/experiment").mkdir(parents=True)
    (folder / "mine/experiment/study.yaml").write_text("# @package _global_\ngamma: 0.04\ndata:\n  path: cohort.csv\n")
    short = ["optimizer=fixed", "trainer.max_epochs=50", "logger=tensorboard"]
    run("fit", "--config-dir", "mine", "experiment=study", *short, "out=first", *QUICK)
    run("fit", "--config-dir", "first", "--config-name", "config", "out=second", "logger._target_=null")
    assert Binacox.load("second/model.pt").gamma_ == 0.04
    assert (folder / "first/cut_points.csv").read_text() == (folder / "second/cut_points.csv").read_text()
    assert list(folder.glob("first/training/tensorboard/*/events*"))


def test_an_unfinished_fit_warns_and_resumes(folder, capsys):
    common = ["fit", "data.path=cohort.csv", "gamma=0.02", "trainer.enable_checkpointing=true", *QUICK]
    run(*common, "trainer.max_epochs=3", "out=short")
    assert "Warning: the penalised fit missed its optimality test" in capsys.readouterr().err
    assert any("optimality" in note for note in Binacox.load("short/model.pt").notes_)
    run(*common, "trainer.ckpt_path=short/training/last.ckpt", "out=resumed")
    run(*common, "out=whole")
    X = make_cohort()[0]
    assert np.array_equal(Binacox.load("resumed/model.pt").predict(X), Binacox.load("whole/model.pt").predict(X))


def test_names_with_spaces_brackets_commas_and_accents(folder):
    name = "données [v2], l'été (1).csv"
    pd.read_csv("cohort.csv").rename(columns={"time": "OS (días)", "x2": "âge", "x3": "a b"}).to_csv(name, index=False)
    run(
        "fit",
        f"data.path={name}",
        "data.time=OS (días)",
        "data.covariates=[âge,a b]",
        "out=2024",
        "solver=newton",
        *QUICK,
    )
    assert pd.read_csv(folder / "2024/covariates.csv")["covariate"].tolist() == ["âge", "a b"]


def test_a_finished_run_survives_a_second_and_a_failed_one(folder, capsys):
    common = ["fit", "data.path=cohort.csv", "solver=newton", "out=run", *QUICK]
    run(*common)
    before = {path: path.read_bytes() for path in folder.glob("run/**/*.*")}
    assert main(common) == 1
    assert "overwrite=true" in capsys.readouterr().err
    assert main([*common, "overwrite=true", "model.min_group=0.9"]) == 1
    assert {path: path.read_bytes() for path in folder.glob("run/**/*.*")} == before


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("fit data.path=nowhere.csv", "nowhere.csv"),
        ("fit data.path=cohort.csv data.time=tme", "'time'"),
        ("fit model.gamma=0.1", "Did you mean gamma?"),
        ("fit gamma=lots", "gamma is 'lots'"),
        ("fit gamma=0.1,0.2", "--multirun"),
        ("fit cohort.csv", "not KEY=VALUE"),
        ("fit logger=csv logger._target_=absent.Logger", "Install it"),
        ("fit logger=wandb", "csv, none, tensorboard"),
        ("fit trainer.accelerator=abacus", "cpu, gpu or auto"),
        ("fit gamma=0.1 +trainer.speed=9", "speed"),
        ("fit gamma=0.1 +trainer.gradient_clip_val=1", "clipped"),
        ("fit overwrite=no", "true or false"),
        ("fit trainer.max_epochs=1e4", "whole number"),
        ("predict model.path=cohort.csv out=scores.xlsx", "scores.csv"),
        ("fit times=soon", "list of numbers"),
        ("fit model.card_size=0", "card_size is 0"),
        ("fit holdout=30", "under 1"),
        ("fit experiment=timing", "binacox reproduce"),
        ("predict data.path=cohort.csv", "needs model.path"),
        ("predict model.path=cohort.csv", "not a binacox model"),
        ("simulate censoring=1", "censoring is 1"),
        ("reproduce size=huge", "quick or full"),
    ],
)
def test_a_mistake_gets_one_message_and_leaves_nothing(folder, capsys, words, message):
    assert main(words.split()) == 1
    error = capsys.readouterr().err
    assert error.startswith("Error: ")
    assert message in error
    assert error.count("\n") == 1
    assert [path.name for path in folder.rglob("*") if path.is_file()] == ["cohort.csv"]


@pytest.mark.parametrize("command", COMMANDS)
def test_help_lists_every_setting(command, capsys):
    run(command, "--show-config")
    config = pd.json_normalize(yaml.safe_load(capsys.readouterr().out), max_level=1).columns
    with pytest.raises(SystemExit):
        main([command, "--help"])
    text = capsys.readouterr().out
    assert [key for key in config if not re.search(f" {key}[=.]", text) and "_target_" not in key] == []


def test_help_imports_nothing_heavy():
    code = (
        "import sys, binacox_torch.cli as c; c.describe('fit'); print({'torch', 'hydra', 'numpy'} & set(sys.modules))"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, cwd=ROOT).stdout == "set()\n"


def test_a_tcga_cohort_fits():
    file = ROOT.parent / "shared/data/tcga/gbm.csv.gz"
    if not file.exists():
        pytest.skip("the TCGA cohorts are not beside this checkout")
    run("fit", f"data.path={file}", "data.id=sample", "out=run", *QUICK)
    assert len(Binacox.load("run/model.pt").bin_edges_) == 3540


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("model.adjustment=spline", "other covariates"),
        ("model.n_cuts=7", "other edges"),
        ("data.exclude=[x3]", "other edges"),
        ("model.penalty_weights={x0:2}", "other penalty_weights"),
        ("trainer.ckpt_path=cohort.csv", "damaged, or no checkpoint"),
        ("trainer.ckpt_path=short/model.pt", "damaged, or no checkpoint"),
    ],
)
def test_a_checkpoint_of_another_run_is_refused(capsys, words, message):
    common = ["fit", "data.path=cohort.csv", "data.covariates=[x4]", "model.adjustment=linear", "gamma=0.02", *QUICK]
    run(*common, "trainer.enable_checkpointing=true", "trainer.max_epochs=2", "out=short")
    assert main([*common, "trainer.ckpt_path=short/training/last.ckpt", words, "out=resumed"]) == 1
    assert message in capsys.readouterr().err


def test_a_reader_that_leaves_early_does_not_lose_the_run(folder):
    reading, writing = os.pipe()
    os.close(reading)
    with os.fdopen(writing, "w") as pipe, contextlib.redirect_stdout(pipe):
        run("fit", "data.path=cohort.csv", "solver=newton", "out=run", *QUICK)
    assert (folder / "run/model.pt").exists()


@pytest.mark.parametrize("words", [["fit", "data.tme=days"], ["fit", "data.path=no.csv"], ["predict", "model.path=no"]])
def test_a_mistyped_key_or_path_is_refused_before_the_slow_imports(words):
    program = f"import sys; from binacox_torch.cli import main; print(main({words}), 'torch' in sys.modules)"
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=True)
    assert done.stdout.split() == ["1", "False"]
    assert done.stderr.startswith("Error: ")

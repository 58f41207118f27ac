"""What the package offers and writes, as plain data.

python tests/interface.py tests/releases/NAME    # freeze the installed package, once, when it is released
"""

import contextlib
import inspect
import io
import json
import pickle
import re
import shutil
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import torch
import yaml
from pytorch_lightning import Trainer

import binacox_torch as bt
from binacox_torch.cli import COMMANDS, main

DESIGN = ["data.strata=strata", "data.weights=weight", "data.covariates=[age,site]"]
QUICK = ["model.n_resamples=10", "model.n_folds=3", "model.n_cuts=8"]
TIMES = [2, 5, 20]
TRIAL = ["data.treatment=grade", "data.control=high", "data.competing=other", "times=[2,5]", "holdout=0.3"]
COHORTS = ["data.cohort=site", "data.exclude=[weight]", "time_varying=true", "imputations=2", "time_unit=months"]
MANY = ["data.time=*_time", "data.event=*_event", "data.features=[a,b,c]"]
TRAIN = [
    "data.competing=other",
    "warm_start=false",
    "gamma=0.02",
    "folds=2",
    "trainer.max_epochs=2",
    "network.hidden=[4]",
]


def make_cohort():
    """Steps, a category, covariates, missing values, ties, weights and strata."""
    rng = np.random.default_rng(7)
    X = pd.DataFrame(rng.normal(size=(240, 3)).round(3), columns=["a", "b", "c"])
    X["age"] = rng.integers(30, 90, 240)
    X["site"] = rng.choice(["north", "south", "west"], 240)
    X["grade"] = rng.choice(["high", "low"], 240)
    log_risk = 1.6 * (X["a"] > 0) - 1.4 * (X["b"] > 0.4) + 0.02 * X["age"] - 1.2 * (X["grade"] == "low") - 1
    death = rng.exponential(size=240) / np.exp(log_risk)
    censoring = rng.exponential(4, 240)
    y = pd.DataFrame({"time": np.ceil(10 * np.minimum(death, censoring)), "event": 1 * (death <= censoring)})
    y["weight"] = rng.integers(2, 4, 240) / 2
    y["strata"] = rng.integers(0, 2, 240)
    X.loc[rng.random(240) < 0.1, "b"] = np.nan
    X["age"] = X["age"].where(rng.random(240) > 0.05)
    return X, y


def write_cohorts():
    X, y = make_cohort()
    X.join(y).to_csv("cohort.csv", index=False)
    X.join(y).assign(other=1 * (y["event"] == 0) * (y.index % 2)).to_csv("competing.csv", index=False)
    X.join(y[["time", "event"]].add_prefix("gout_")).to_csv("outcomes.csv", index=False)


def write_bags():
    """Returns the cohort's table with their paths."""
    X, y = make_cohort()
    rng = np.random.default_rng(0)
    X["bag"] = [f"bag_{row}.npy" for row in X.index]
    for file, time in zip(X["bag"], y["time"], strict=True):
        np.save(file, rng.normal(np.log(time), size=(5, 3)).astype(np.float32))
    X.join(y[["time", "event"]]).to_csv("bags.csv", index=False)
    return X


def layer_rows():
    return torch.tensor(make_cohort()[0][["a", "b", "c"]].to_numpy())


def run(*words):
    with contextlib.redirect_stdout(io.StringIO()) as printed, contextlib.suppress(SystemExit):
        assert main(list(words)) == 0
    return printed.getvalue()


def signatures():
    """For each public function, class and method: its parameters as [name, kind, default]."""
    found = {}
    for name in bt.__all__:
        value = getattr(bt, name)
        if inspect.isclass(value) and issubclass(value, Exception):
            continue
        found[name] = value
        for member in dir(value) if inspect.isclass(value) else ():
            method = getattr(value, member)
            if callable(method) and member[0] != "_" and "binacox_torch" in str(getattr(method, "__module__", "")):
                found[f"{name}.{member}"] = method
    return {
        name: [[p.name, p.kind.name, repr(p.default)] for p in inspect.signature(value).parameters.values()]
        for name, value in found.items()
    }


def attributes(model):
    """The public attributes of fitted objects, and the columns of the tables that Python gets."""
    X, y = make_cohort()
    layer = bt.BinacoxLayer.from_data(layer_rows(), 4)
    validation = model.validate(X, y)
    optimizer = bt.ProximalGradient(layer.parameters(), 0.1)
    objects = {
        "Binacox": model,
        "BinacoxLayer": layer,
        "ProximalGradient": optimizer,
        "LitBinacox": bt.LitBinacox(layer, 0.1),
        "SurvivalDataModule": bt.SurvivalDataModule(layer_rows(), y["time"], y["event"]),
        "AnnealBins": bt.AnnealBins(3),
        "binacox_path": bt.binacox_path(X, y, [0.1]),
        "simulate": bt.simulate(20, 2),
    }
    names = {}
    for title, value in objects.items():
        inherited = {name for base in type(value).__mro__ if "binacox" not in base.__module__ for name in dir(base)}
        names[title] = sorted(name for name in dir(value) if name[0] != "_" and name not in inherited)
    tables = {name: value for name, value in vars(model).items() if isinstance(value, pd.DataFrame)}
    tables |= {f"validate.{name}": table for name, table in zip(validation._fields, validation, strict=True)}
    tables["check_hazards"] = model.check_hazards(X, y)
    tables["screen"] = bt.screen(X, y)
    tables["card_table_"] = model.card_table_
    tables["card_points"] = model.card_points(X)
    tables["card_groups"] = model.card_groups(X, y)
    tables["logrank_cut_points"] = bt.logrank_cut_points(X, y[["time", "event"]])
    return names, {name: list(table.columns) for name, table in tables.items()} | {"validate": list(validation._fields)}


def settings():
    """Each command's keys with their defaults, and its flags."""
    keys, flags = {}, {}
    for command in COMMANDS:
        config = yaml.safe_load(run(command, "--show-config", "out=out"))
        keys[command] = json.loads(pd.json_normalize(config).iloc[0].to_json())
        flags[command] = sorted(set(re.findall(r"(?<![\w-])--?[a-z][a-z-]*", run(command, "--help"))))
    return keys, flags


def written(folder):
    """Run the commands in ``folder``. Returns each file with its columns or keys."""
    with contextlib.chdir(folder):
        write_cohorts()
        data, model = "data.path=cohort.csv", "model.path=fit/model.pt"
        run("fit", data, *DESIGN, *QUICK, "holdout=0.2", "out=fit")
        run("predict", data, DESIGN[0], model, f"times={TIMES}".replace(" ", ""), "out=predictions.csv")
        run("validate", data, *DESIGN[:2], model, "out=validate")
        run("evaluate", data, *DESIGN, *QUICK, "n_splits=2", "out=evaluate")
        run("screen", data, *DESIGN, "out=screen")
        run("screen", data, *DESIGN[:2], "method=cut", "out=cuts")
        run("train", "data.path=competing.csv", *DESIGN, *QUICK, *TRAIN, "report=false", "out=train")
        run("fit", "data.path=competing.csv", *DESIGN, *QUICK, *TRIAL, "report=false", "out=trial")
        run("screen", "data.path=outcomes.csv", *MANY, "method=cut", "out=many")
        run("fit", data, DESIGN[0], *QUICK, *COHORTS, "report=false", "out=cohorts")
        run("cut", data, "marker=a", "known=0.5", "report=false", "out=cut")
        run("simulate", "n=20", "p=2", "out=simulate")
    files = {}
    for file in sorted(Path(folder).rglob("*.*")):
        name = file.relative_to(folder).as_posix()
        if file.suffix == ".csv":
            files[name] = list(pd.read_csv(file).columns)
        elif file.suffix == ".json":
            files[name] = list(pd.json_normalize(json.loads(file.read_text())).columns)
        else:
            files[name] = []
    return files


def interface(folder):
    files = written(folder)
    names, columns = attributes(bt.Binacox.load(folder / "fit/model.pt"))
    keys, flags = settings()
    parts = {"signatures": signatures(), "attributes": names, "columns": columns}
    return parts | {"public": list(bt.__all__), "keys": keys, "flags": flags, "files": files}


def answers(model):
    """All that a fitted estimator says about the cohort."""
    X, y = (table[:40] for table in make_cohort())
    said = {"transform": model.transform(X), "gamma": model.gamma_, "unit": model.log_risk_per_point_}
    for which in ("risk", "points", "card") if hasattr(model, "card_table_") else ("risk", "points"):
        said[which] = model.predict(X, model=which)
        said[f"{which} incidence"] = model.predict_cumulative_incidence(X, TIMES, model=which, strata=y["strata"])
        with contextlib.suppress(bt.InputError):  # under a competing event
            said[f"{which} survival"] = model.predict_survival_function(X, TIMES, model=which, strata=y["strata"])
    for name in ("cut_points_", "bin_edges_", "bin_weights_", "risk_weights_"):
        said[name] = np.concatenate(list(getattr(model, name).values()))
    for name in ("cut_point_table_", "covariate_table_", "candidates_", "points_table_", "cv_results_"):
        said |= {f"{name}.{column}": cells for column, cells in getattr(model, name).select_dtypes("number").items()}
    if model.treatment is not None:
        for name in ("treatment_effect_", "benefit_table_", "absolute_benefit_"):
            said[name] = getattr(model, name).select_dtypes("number")
    for name in ("cohort_table_", "curve_table_", "period_table_", "imputation_table_", "model_table_"):
        if (table := getattr(model, name)) is not None:
            said |= {f"{name}.{column}": cells for column, cells in table.select_dtypes("number").items()}
    if model.curve_table_ is not None:
        said |= {f"curve of {name}": model.effect_curve(name) for name in model.curve_table_["feature"]}
    return {name: np.asarray(value, float).tolist() for name, value in said.items()}


def quiet_trainer(epochs):
    return Trainer(max_epochs=epochs, logger=False, enable_checkpointing=False, enable_progress_bar=False)


def freeze(out):
    out.mkdir(parents=True)
    X, y = make_cohort()
    with tempfile.TemporaryDirectory() as scratch:
        offered = interface(Path(scratch))
        for name in ("model.pt", "config.yaml"):
            shutil.copy(Path(scratch, "fit", name), out)
        shutil.copytree(Path(scratch, "train"), out / "train", ignore=shutil.ignore_patterns("*.csv", "*.json"))
        shutil.copy(Path(scratch, "trial/model.pt"), out / "trial.pt")
        shutil.copy(Path(scratch, "cohorts/model.pt"), out / "cohorts.pt")
        with contextlib.chdir(scratch):
            with_bags = write_bags()
            run("train", "data.path=bags.csv", "network=attention", "bags.column=bag", *QUICK, *TRAIN[1:5], "out=bags")
            shutil.copy("bags/model.pt", out / "bags.pt")
            of_bags = bt.Binacox.load("bags/model.pt").predict(with_bags[:40]).tolist()
    estimator = bt.Binacox(covariates=["age", "site"], ties="efron", n_cuts=8, n_folds=3, n_resamples=10).fit(X, y)
    path = bt.binacox_path(X[["a", "b", "c"]], y, [0.1, 0.03], n_cuts=8)
    layer = bt.BinacoxLayer.from_data(layer_rows(), 8, temperature=0.2)
    trainer = quiet_trainer(5)
    module = bt.LitBinacox(layer, 0.02, optimizer=partial(bt.ProximalAdam, lr=0.1))
    trainer.fit(module, bt.SurvivalDataModule(layer_rows(), y["time"], y["event"], batch_size=120))
    trainer.save_checkpoint(out / "last.ckpt")
    for name, value in {"estimator": estimator, "layer": layer, "path": path}.items():
        (out / f"{name}.pickle").write_bytes(pickle.dumps(value))
    expected = {
        "model": answers(bt.Binacox.load(out / "model.pt")),
        "estimator": answers(estimator),
        "train": answers(bt.Binacox.load(out / "train/model.pt")),
        "trial": answers(bt.Binacox.load(out / "trial.pt")),
        "cohorts": answers(bt.Binacox.load(out / "cohorts.pt")),
        "bags": of_bags,
        "soft layer": layer.train()(layer_rows()[:40]).tolist(),
        "hard layer": layer.eval()(layer_rows()[:40]).tolist(),
        "path": path.layer(1)(layer_rows()[:40]).tolist(),
    }
    for name, content in {"interface": offered, "expected": expected}.items():
        (out / f"{name}.json").write_text(json.dumps(content, sort_keys=True) + "\n")


if __name__ == "__main__":
    freeze(Path(sys.argv[1]).resolve())

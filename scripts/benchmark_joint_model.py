"""binacox train beside binacox fit, both run as a user would.

python scripts/benchmark_joint_model.py errors [--repeats 40]
python scripts/benchmark_joint_model.py prediction [--repeats 5] [--data-folder FOLDER] [--only NAME ...]
"""

import argparse
import contextlib
import io
import json
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from binacox_torch import simulate
from binacox_torch.cli import main as binacox
from binacox_torch.study.cohorts import load_cohort

FIT = ["fit", "solver=newton"]
TRAIN = ["train", "trainer.enable_checkpointing=false"]
MODELS = {
    "estimator": FIT,
    "train": TRAIN,
    "cold start": [*TRAIN, "warm_start=false"],
    "plain network": [*TRAIN, "warm_start=false", "gamma=1000"],  # the layer stays flat
}
SCENARIOS = ["noise", "step", "interaction", "confounder", "proxy"]


def run(words, table):
    """A command's metrics and cut-points on this table."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        table.to_parquet(folder / "cohort.parquet")
        files = [f"data.path={folder}/cohort.parquet", f"out={folder}/run", "report=false", "n_jobs=1"]
        with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()) as errors:
            status = binacox([*words, *files])
        assert status == 0, errors.getvalue()
        return json.loads((folder / "run/metrics.json").read_text()), pd.read_csv(folder / "run/cut_points.csv")


def with_outcome(X, log_risk, random):
    death = random.exponential(size=len(X)) / np.exp(log_risk)
    censoring = random.exponential(3, len(X))
    return X.assign(time=np.minimum(death, censoring), event=1 * (death <= censoring))


def scenario(name, seed, n=600):
    """But for noise, the hazard steps once, in x0. The network reads the z columns if there are any, or else the x."""
    random = np.random.default_rng([seed, SCENARIOS.index(name)])
    X = pd.DataFrame(random.normal(size=(n, 8))).add_prefix("x")
    X["x1"] = 0.7 * X["x0"] + np.sqrt(1 - 0.7**2) * X["x1"]
    log_risk = (0 if name == "noise" else 0.5) * (X["x0"] > 0.3)
    if name == "interaction":
        log_risk += X["x2"] * X["x3"]
    if name in ("confounder", "proxy"):
        X = X.join(pd.DataFrame(random.normal(size=(n, 4))).add_prefix("z"))
    if name == "confounder":
        X["x4"] = 0.8 * X["z0"] + 0.6 * X["x4"]
        log_risk += 0.8 * X["z0"]
    if name == "proxy":
        X["z0"] = 0.9 * X["x0"] + np.sqrt(1 - 0.9**2) * X["z0"]
    return with_outcome(X, log_risk, random)


def errors(repeats, only, **_):
    quick = ["model.n_resamples=0", "model.n_folds=5"]
    commands = {"fit": [*FIT, *quick, "data.features=[x*]"], "train": [*TRAIN, *quick, "columns.layer=[x*]"]}
    rows = []
    for seed in range(repeats):
        for name in only or SCENARIOS:
            for command, words in commands.items():
                cuts = run([*words, f"seed={seed}"], scenario(name, seed))[1]
                is_true = (cuts["feature"] == "x0") & (name != "noise")
                rows.append((name, command, is_true.any(), len(cuts) > is_true.any()))
                print(seed, *rows[-1], flush=True)
    table = pd.DataFrame(rows, columns=["scenario", "command", "step found", "any other cut-point"])
    print(table.groupby(["scenario", "command"], sort=False).sum().unstack(), f"of {repeats} data sets each")


def cohort(name, seed, folder):
    if name == "interaction":
        return scenario(name, seed, n=1500)
    X, y = simulate(n=1500, p=10, random_state=seed)[:2] if name == "simulation" else load_cohort(name, folder)
    return X.join(y.astype({"event": int})).reset_index(drop=True)


def prediction(repeats, only, data_folder):
    real = ["GBSG2", "whas500", *(["gbm", "kirc", "brca"] if data_folder else [])]
    rows = []
    for seed in range(repeats):
        for name in only or ["simulation", "interaction", *real]:
            table = cohort(name, seed, data_folder)
            scores = {
                model: run([*words, "holdout=0.3", f"seed={seed}"], table)[0]["held_out"]["risk"]["harrell_c"]
                for model, words in MODELS.items()
            }
            rows.append({"cohort": name, **scores, "lead of train": scores["train"] - scores["estimator"]})
            print(seed, rows[-1], flush=True)
    by_cohort = pd.DataFrame(rows).groupby("cohort", sort=False)
    print(by_cohort.mean().assign(least=by_cohort["lead of train"].min()).round(3).to_string())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("part", choices=["errors", "prediction"])
    parser.add_argument("--repeats", type=int)
    parser.add_argument("--data-folder", help="holds gbm.csv.gz, kirc.csv.gz and brca.csv.gz")
    parser.add_argument("--only", nargs="+", help="the scenarios or cohorts to run")
    arguments = parser.parse_args()
    measure, repeats = {"errors": (errors, 40), "prediction": (prediction, 5)}[arguments.part]
    measure(arguments.repeats or repeats, arguments.only, data_folder=arguments.data_folder)

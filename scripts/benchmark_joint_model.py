"""binacox train beside binacox fit, both run as a user would.

python scripts/benchmark_joint_model.py errors [--repeats 40]
python scripts/benchmark_joint_model.py prediction [--repeats 5] [--data-folder FOLDER] [--only NAME ...]
python scripts/benchmark_joint_model.py bags [--repeats 10]
python scripts/benchmark_joint_model.py memory  # on Linux; writes 7 GB to the temporary folder
"""

import argparse
import contextlib
import io
import json
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from examples.simulate_slides import simulate_slides
from lifelines.utils import concordance_index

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
FIRST_SLIDES_SEED = 7100  # far from the seeds on which the pooling and its defaults were chosen


def run(words, table):
    """A command's metrics and cut-points on this table."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        table.to_parquet(folder / "cohort.parquet")
        return run_on_file(words, folder / "cohort.parquet", folder / "run")


def run_on_file(words, file, out):
    with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()) as errors:
        status = binacox([*words, f"data.path={file}", f"out={out}", "report=false", "n_jobs=1"])
    assert status == 0, errors.getvalue()
    return json.loads((out / "metrics.json").read_text()), pd.read_csv(out / "cut_points.csv")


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


def on_slides(seed, folder):
    """A row for each model, trained on 600 patients and scored on 1,000 others."""
    truth = simulate_slides(folder, n=1600, seed=seed)
    both = [*TRAIN, "network=attention", f"bags.folder={folder}/slides"]
    models = {"table alone": FIT, "bags alone": [*both, "gamma=1000"], "both": both}
    for model, words in models.items():
        start = time.process_time()
        metrics, cuts = run_on_file([*words, "holdout=0.625", f"seed={seed}"], folder / "clinical.csv", folder / model)
        is_true = (cuts["feature"] == "marker") & (abs(cuts["cut_point"] - 0.3) < 0.25)
        yield {
            "model": model,
            "C": metrics["held_out"]["risk"]["harrell_c"],
            "step found": is_true.any(),
            "size reported": (cuts["feature"] == "size").any(),
            "another reported": (~cuts["feature"].isin(["marker", "size"])).any(),
            "seconds": time.process_time() - start,
        }
    y = pd.read_csv(folder / "both/held_out_rows.csv", index_col="patient")
    yield {"model": "the true risk", "C": concordance_index(y["time"], -truth[y.index], y["event"])}


def bags(repeats, **_):
    rows = []
    for seed in range(FIRST_SLIDES_SEED, FIRST_SLIDES_SEED + repeats):
        with tempfile.TemporaryDirectory() as name:
            for row in on_slides(seed, Path(name)):
                rows.append(row)
                print(seed, row, flush=True)
    by_model = pd.DataFrame(rows).set_index("model").astype(float).groupby("model", sort=False)
    print(by_model.mean().round(3).to_string(), f"\nmeans of {repeats} data sets")


def memory(**_):
    """Trains in a process that may allocate half of what the bags hold.

    The limit also counts over 1 GB that libraries reserve and never touch, so the cohort cannot be much smaller.
    """
    import resource

    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        simulate_slides(folder, n=400, patches=(2000, 6000), d=1024)
        size = sum(file.stat().st_size for file in folder.glob("slides/*"))
        resource.setrlimit(resource.RLIMIT_DATA, (size // 2, size // 2))
        words = ["network=attention", f"bags.folder={folder}/slides", "batch_size=16"]
        run_on_file(
            [*TRAIN, *words, "gamma=0.05", "folds=2", "trainer.max_epochs=2"], folder / "clinical.csv", folder / "run"
        )
    peak = 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    print(f"bags {size / 1e9:.1f} GB, limit {size / 2e9:.1f} GB, peak resident {peak / 1e9:.1f} GB")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parts = {"errors": (errors, 40), "prediction": (prediction, 5), "bags": (bags, 10), "memory": (memory, 1)}
    parser.add_argument("part", choices=parts)
    parser.add_argument("--repeats", type=int)
    parser.add_argument("--data-folder", help="holds gbm.csv.gz, kirc.csv.gz and brca.csv.gz")
    parser.add_argument("--only", nargs="+", help="the scenarios or cohorts to run")
    arguments = parser.parse_args()
    measure, repeats = parts[arguments.part]
    measure(repeats=arguments.repeats or repeats, only=arguments.only, data_folder=arguments.data_folder)

"""Time the default fit and the cut screen beside an earlier commit's, in one run. It needs the checkout's git history.

    python scripts/benchmark_fit.py [--support FILE] [small fits tall disk host screens command]

Each measurement has a process of its own, on two cores, with its kernels compiled and loaded before the clock starts.
FILE is the SUPPORT study's support2.csv, from https://hbiostat.org/data.
"""

import argparse
import json
import os
import resource
import subprocess
import sys
import tempfile
import time
import warnings
from contextlib import nullcontext
from functools import cache, partial
from pathlib import Path

import numpy as np
import pandas as pd

ROOT = Path(__file__).resolve().parents[1]
EARLIER = "a279644"
BIOBANK = 53_000, 2920
COVARIATES = [f"x{j}" for j in range(10, 20)]
CAUSES = {f"x{j}" for j in range(10)}


def correlated(n, p, seed=0):
    """Ten factors lie behind the columns. The first five columns act by a step, and the next five by a line."""
    rng = np.random.default_rng(seed)
    loadings = np.random.default_rng(0).standard_normal((10, p), np.float32) / np.float32(np.sqrt(10))
    X = rng.standard_normal((n, p), np.float32)
    X += rng.standard_normal((n, 10), np.float32) @ loadings
    risk = 0.5 * (X[:, :5] > 0.5).sum(1) + 0.15 * X[:, 5:10].sum(1)
    return pd.DataFrame(X).add_prefix("x"), rare_events(risk, rng)


def rare_events(risk, rng):
    """8% of the rows have one."""
    death = rng.exponential(size=len(risk)) / np.exp(risk)
    end = rng.uniform(0.5, 1, len(risk))
    end *= np.quantile(death / end, 0.08)
    return pd.DataFrame({"time": np.minimum(death, end), "event": death <= end})


def cohort_of(kind, *size):
    import binacox_torch as bt

    if kind == "file":
        table = pd.read_csv(size[0], index_col=0)
        y = pd.DataFrame({"time": table.pop("d.time"), "event": table.pop("death") == 1})
        return table.drop(columns=["hospdead", "slos", "sfdm2"]), y  # which are learnt during follow-up
    if kind == "gbsg2":
        from lifelines.datasets import load_gbsg2

        table = load_gbsg2()
        return table, pd.DataFrame({"time": table.pop("time"), "event": table.pop("cens") == 1})
    return correlated(*size) if kind == "correlated" else bt.simulate(*size, sparsity=1 - 10 / size[1])[:2]


def fit(cohort, repeats=1, on_device=False):
    """Runs in the child, on whichever version its path names."""
    import binacox_torch as bt

    X, y = cohort_of(*cohort)
    bt.Binacox(n_resamples=2).fit(*bt.simulate(400, 16, random_state=2)[:2])
    bt.Binacox(n_resamples=2, n_folds=2).fit(*bt.simulate(200, 200)[:2])
    model, figures = timed(lambda **device: bt.Binacox(**device).fit(X, y), repeats, on_device)
    if cohort[0] == "correlated":
        table = model.cut_point_table_
        found = set(table["feature"][table["independent"]] if "independent" in table else table["feature"])
        figures["accuracy"] = f"{len(found & CAUSES)} true, {len(found - CAUSES)} false"
        figures["accuracy"] += f", C {model.score(*correlated(50_000, X.shape[1], seed=1)):.4f}"
    return figures


def write_matrix(path, n, p):
    """A float32 .npy file, a block of rows at a time. Each of the first ten columns has a step."""
    rng = np.random.default_rng(0)
    risk = []
    with Path(path).open("wb") as file:
        np.lib.format.write_array_header_1_0(file, {"descr": "<f4", "fortran_order": False, "shape": (n, p)})
        for _ in range(n // 500):
            block = rng.standard_normal((500, p), np.float32)
            risk.append(0.5 * (block[:, :10] > 0.5).sum(1))
            block.tofile(file)
    death = rng.exponential(size=n) / np.exp(np.concatenate(risk))
    end = np.quantile(death, 0.7)
    return pd.DataFrame({"time": np.minimum(death, end), "event": death <= end})


def fit_from_disk(n, p):
    import binacox_torch as bt

    bt.Binacox(n_resamples=2, n_folds=2).fit(*bt.simulate(200, 200)[:2])
    y = write_matrix("matrix.npy", n, p)
    model, figures = timed(lambda: bt.Binacox().fit("matrix.npy", y), 1, on_device=False)
    found = set(model.cut_points_)
    return figures | {"accuracy": f"{len(found & CAUSES)} true, {len(found - CAUSES)} false"}


def cut_screen(outcomes=0, on_device=False):
    """Of one outcome, or of a dict of that many, in which 5% of the rows are ill at the start."""
    import binacox_torch as bt

    X, y = correlated(*BIOBANK)
    bt.screen(X.iloc[:2000, :40], y[:2000], "cut", covariates=COVARIATES)
    rng = np.random.default_rng(1)
    if outcomes:
        causes = X.iloc[:, 10 : 10 + outcomes]
        y = {name: rare_events(0.3 * x.to_numpy(), rng)[rng.random(len(X)) > 0.05] for name, x in causes.items()}
    table, figures = timed(partial(bt.screen, X, y, "cut", covariates=COVARIATES), 1, on_device)
    if outcomes:  # the first ten depend on a covariate alone, so no feature has an effect beside it
        null = table["p"][table["outcome"].isin(COVARIATES)]
        figures["accuracy"] = f"{np.mean(null < 0.05):.1%} of {len(null):,} null p under 0.05"
    else:
        figures["accuracy"] = f"{np.sum(table['q'] <= 0.05)} features at q <= 0.05"
    return figures


def cox_fits(count=5):
    """lifelines' Cox fit of a marker and the covariates, scaled to all markers. It searches for no cut."""
    from lifelines import CoxPHFitter

    X, y = correlated(BIOBANK[0], 30)
    start = time.perf_counter()
    for name in X.columns[-count:]:
        CoxPHFitter().fit(X[[name, *COVARIATES]].astype(float).join(y), "time", "event")
    return {"seconds": (time.perf_counter() - start) * (BIOBANK[1] - len(COVARIATES)) / count}


def timed(work, repeats, on_device):
    """On the simulated device, the work has one thread, and the time outside its operators is the host's."""
    import torch
    from simulated_device import DEVICE, SimulatedDevice

    if on_device:
        with SimulatedDevice():  # whose first operation makes torch import its compiler
            torch.zeros(1).to(DEVICE)
    seconds = []
    for _ in range(repeats):
        with SimulatedDevice() if on_device else nullcontext() as device:
            start = time.perf_counter()
            result = work(device=DEVICE, n_jobs=1) if on_device else work()
            seconds.append(time.perf_counter() - start)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e9 if sys.platform == "darwin" else 1e6)
    figures = {"seconds": min(seconds), "gigabytes": peak}
    if on_device:
        figures |= {"host": seconds[-1] - device.seconds, "waits": device.waits, "bytes": device.peak_bytes}
        figures |= {"transfers": device.transfers, "moved": device.transferred_bytes}
    return result, figures


def python(version, *arguments, **variables):
    with tempfile.TemporaryDirectory() as folder:
        environment = os.environ | {"PYTHONPATH": str(version)} | variables
        environment.pop("PYTHONDONTWRITEBYTECODE", None)
        command = [sys.executable, *arguments]
        done = subprocess.run(command, cwd=folder, env=environment, stdout=subprocess.PIPE, text=True, check=True)
    return done.stdout


@cache
def measured(version, work, *arguments, cores=2, **options):
    request = json.dumps([work.__name__, cores, arguments, options])
    return json.loads(python(version, __file__, "--child", request).splitlines()[-1])


def child(name, cores, arguments, options):
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:cores])
    warnings.simplefilter("ignore", UserWarning)  # of what these made-up cohorts can claim
    print(json.dumps(globals()[name](*arguments, **options)))


def row(work, then, now, note=""):
    print(f"| {work} | {then} | {now} | {note} |", flush=True)


def cell(figures):
    return f"{figures['seconds']:.3g} s, {figures['gigabytes']:.1f} GB, {figures.get('accuracy', '')}".rstrip(", ")


def compare(work, earlier, *arguments, **options):
    then, now = (measured(version, *arguments, **options) for version in (earlier, ROOT))
    row(work, cell(then), cell(now), f"{then['seconds'] / now['seconds']:.1f}x faster")


def device_cell(figures):
    host = f"{figures['host']:.3g} of {figures['seconds']:.3g} s on the host"
    moved = f"{figures['transfers']:,} transfers of {figures['moved'] / 1e9:.1f} GB"
    return f"{host}, {figures['waits']:,} waits, {moved}, {figures['bytes'] / 1e9:.1f} GB on the device"


def small(earlier):
    compare("a fit of GBSG2", earlier, fit, ("gbsg2",), repeats=9)
    compare("a fit of 3,000 by 10", earlier, fit, ("correlated", 3000, 10), repeats=9)
    compare("a fit of 350 by 1,500", earlier, fit, ("wide", 350, 1500), repeats=9)


def fits(earlier, support):
    compare("a fit of 50,000 by 300, correlated", earlier, fit, ("correlated", 50_000, 300))
    if support:
        compare("a fit of support2", earlier, fit, ("file", str(support.resolve())))
    compare("a fit of 1,211 by 20,531", earlier, fit, ("wide", 1211, 20_531), repeats=2)


def tall(earlier):
    compare("a fit of 500,000 by 100, correlated", earlier, fit, ("correlated", 500_000, 100))


def disk(_):
    row("a fit of 20,000 by 100,000, from a file of 8 GB", "", cell(measured(ROOT, fit_from_disk, 20_000, 100_000)))


def host(earlier):
    for n, p in ((5000, 20_531), (500, 450_000)):
        then = measured(earlier, fit, ("wide", n, p), cores=1)
        now = measured(ROOT, fit, ("wide", n, p), cores=1, on_device=True)
        share = f"{now['host'] / then['seconds']:.0%} of that CPU fit"
        row(f"a fit of {n:,} by {p:,} on one core, with a device", cell(then), device_cell(now), share)


def screens(earlier):
    compare("the cut screen of 53,000 by 2,920, with 10 covariates", earlier, cut_screen)
    row("a Cox fit by lifelines for each marker, scaled from 5", "", f"{measured(ROOT, cox_fits)['seconds']:.0f} s")
    many = measured(ROOT, cut_screen, 100)
    row("the screen of 100 outcomes", "", cell(many), f"{many['seconds'] / 100:.1f} s each")
    few, more = (measured(ROOT, cut_screen, count, cores=1, on_device=True) for count in (1, 4))
    share = 1 - (more["host"] - few["host"]) / (more["seconds"] - few["seconds"])
    row("4 of them on one core, with a device", "", device_cell(more), f"the device takes {share:.0%} of a further one")


def command(earlier):
    bare = "from binacox_torch.cli import main; main(['fit'])"
    imports = min(seconds_of(ROOT, "import torch, pytorch_lightning") for _ in range(4))
    first = []
    later = []
    for version in (earlier, ROOT):
        with tempfile.TemporaryDirectory() as empty:
            first.append(seconds_of(version, bare, NUMBA_CACHE_DIR=empty))
            later.append(min(seconds_of(version, bare, NUMBA_CACHE_DIR=empty) for _ in range(3)))
    for work, seconds in (("a bare `binacox fit`", later), ("its first run, which compiles", first)):
        cells = (f"{own:.3g} s, {own / imports:.1f}x" for own in seconds)
        row(work, *cells, f"torch and Lightning import in {imports:.1f} s")
    for words in (["--help"], ["fit", "data.tme=days"], ["fit", "data.path=cohrt.csv"]):
        program = f"from binacox_torch.cli import main; main({words})"
        cells = (f"{min(seconds_of(version, program) for _ in range(3)):.2g} s" for version in (earlier, ROOT))
        row(f"`binacox {' '.join(words)}`", *cells)


def seconds_of(version, program, **variables):
    start = time.perf_counter()
    python(version, "-c", program, **variables)
    return time.perf_counter() - start


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="*")
    parser.add_argument("--support", type=Path)
    chosen = parser.parse_args()
    parts = {part.__name__: part for part in (small, fits, tall, disk, host, screens, command)}
    parts["fits"] = partial(fits, support=chosen.support)
    print(f"\n| work | {EARLIER} | now | |\n|---|---|---|---|")
    with tempfile.TemporaryDirectory() as earlier:
        archive = subprocess.run(["git", "-C", ROOT, "archive", EARLIER], stdout=subprocess.PIPE, check=True).stdout
        subprocess.run(["tar", "-xC", earlier], input=archive, check=True)
        for name in chosen.parts or parts:
            parts[name](earlier)


if __name__ == "__main__":
    if sys.argv[1:2] == ["--child"]:
        child(*json.loads(sys.argv[2]))
    else:
        main()

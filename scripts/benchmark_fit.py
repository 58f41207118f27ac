"""Time the default fit and the cut screen beside an earlier commit's, in one run. It needs the checkout's git history.

    python scripts/benchmark_fit.py [--support FILE] [fits rows tall host screens command]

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
        from binacox_torch.data.cohort.reading import read_cohort

        cohort = read_cohort(path=size[0], time="d.time", event="death")
        return cohort.X, cohort.y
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
    from simulated_device import DEVICE, SimulatedDevice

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
    return f"{host}, {figures['waits']} waits, {figures['bytes'] / 1e9:.1f} GB on the device"


def fits(earlier, support):
    compare("a fit of 50,000 by 300, correlated", earlier, fit, ("correlated", 50_000, 300))
    if support:
        compare("a fit of support2", earlier, fit, ("file", str(support.resolve())))
    compare("a fit of 1,211 by 20,531", earlier, fit, ("wide", 1211, 20_531), repeats=2)


def rows(earlier):
    for n, p in ((400, 4000), (1211, 20_531)):
        cells = []
        for version in (earlier, ROOT):
            few = measured(version, fit, ("wide", n, p), repeats=2)
            many = measured(version, fit, ("wide", 10 * n, p))
            cells.append(f"{many['seconds'] / few['seconds']:.1f}x, to {cell(many)}")
        row(f"ten times the rows, from {n:,} by {p:,}", *cells)


def tall(_):
    row("a fit of 500,000 by 100, correlated", "", cell(measured(ROOT, fit, ("correlated", 500_000, 100))))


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


def seconds_of(version, program, **variables):
    start = time.perf_counter()
    python(version, "-c", program, **variables)
    return time.perf_counter() - start


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="*")
    parser.add_argument("--support", type=Path)
    chosen = parser.parse_args()
    parts = {part.__name__: part for part in (fits, rows, tall, host, screens, command)}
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

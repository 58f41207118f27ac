"""Time the default fit beside an earlier release's, in one run. It needs the checkout's git history.

    python scripts/benchmark_fit.py [sizes cores rows command device]

Each measurement has a process of its own, with its kernels compiled and loaded before the clock starts.
"""

import json
import os
import resource
import subprocess
import sys
import tempfile
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from functools import cache
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
RELEASE = "74b3154"
WIDE = 1211, 20_531
REPEATS = {"GBSG2": 5, (1000, 50): 3, WIDE: 3}  # the best counts
BINS_ONLY = {"gamma": 0.02, "n_resamples": 0}
# The options that once took the most memory on a device
OPTIONS = {
    "defaults": {},
    "solver=proximal": {"solver": "proximal", **BINS_ONLY},
    "screening=cox, late entry": {"screening": "cox", "entry": True, **BINS_ONLY},
    "screening=binacox, late entry": {"screening": "binacox", "entry": True, **BINS_ONLY},
}


def measure(cohort, repeats=1, cores=None, stand_in=False, entry=False, **settings):
    """Runs in the child, on whichever version its path names."""
    if cores and hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:cores])
    from lifelines.datasets import load_gbsg2
    from stand_in import DEVICE, StandIn

    import binacox_torch as bt

    warnings.simplefilter("ignore", UserWarning)  # of what these made-up cohorts can claim
    if cohort == "GBSG2":
        table = load_gbsg2().rename(columns={"cens": "event"})
        X = table.drop(columns=["time", "event"])
        y = table[["time", "event"]]
    else:
        n, p = cohort
        X, y, _ = bt.simulate(n, p, sparsity=0.4 if p == 50 else 1 - 10 / p)  # 30 features matter, or else 10
    y = y.assign(entry=y["time"] / 3) if entry else y
    bt.Binacox(n_resamples=2).fit(*bt.simulate(400, 16, random_state=2)[:2])
    bt.Binacox(n_resamples=2, n_folds=2).fit(X.iloc[:200, :200], y[:200])
    settings |= {"device": DEVICE, "n_jobs": 1} if stand_in else {}
    seconds = []
    with StandIn() if stand_in else nullcontext() as device:
        for _ in range(repeats):
            start = time.perf_counter()
            bt.Binacox(**settings).fit(X, y)
            seconds.append(time.perf_counter() - start)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e9 if sys.platform == "darwin" else 1e6)
    counts = {"operators": device.operators, "waits": device.waits, "bytes": device.peak_bytes} if stand_in else {}
    return {"seconds": min(seconds), "gigabytes": peak, **counts}


def python(version, *arguments):
    with tempfile.TemporaryDirectory() as folder:
        environment = os.environ | {"PYTHONPATH": str(version)}
        command = [sys.executable, *arguments]
        return subprocess.run(
            command, cwd=folder, env=environment, stdout=subprocess.PIPE, text=True, check=True
        ).stdout


@cache
def measured(version, cohort, **options):
    return json.loads(python(version, __file__, "--child", json.dumps({"cohort": cohort, **options})))


def row(work, then, now, note=""):
    print(f"| {work} | {then} | {now} | {note} |", flush=True)


def sizes(release):
    for cohort, repeats in REPEATS.items():
        then, now = (measured(version, cohort, repeats=repeats, cores=2) for version in (release, ROOT))
        cells = (f"{own['seconds']:.3g} s, {own['gigabytes']:.2f} GB" for own in (then, now))
        row(f"default fit, {cohort}", *cells, f"{then['seconds'] / now['seconds']:.1f}x faster")


def cores(release):
    for cohort, repeats in REPEATS.items():
        cells = []
        for version in (release, ROOT):
            one, two = (measured(version, cohort, repeats=repeats, cores=count)["seconds"] for count in (1, 2))
            cells.append(f"{one / two:.2f}x")
        row(f"two cores against one, {cohort}", *cells)
    row("the same for independent matrix products", "", f"{best_gain_of_two_cores():.2f}x", "what this machine allows")


def best_gain_of_two_cores():
    import numpy as np
    from threadpoolctl import threadpool_limits

    matrix = np.ones((1500, 1500))
    seconds = []
    for count in (1, 2):
        with threadpool_limits(1), ThreadPoolExecutor(count) as pool:
            start = time.perf_counter()
            list(pool.map(np.matmul, [matrix] * 20, [matrix] * 20))
            seconds.append(time.perf_counter() - start)
    return seconds[0] / seconds[1]


def rows(release):
    for n, p in ((400, 4000), WIDE):
        cells = []
        for version in (release, ROOT):
            few, many = (measured(version, (size, p), repeats=2, cores=2) for size in (n, 10 * n))
            cells.append(
                f"{many['seconds'] / few['seconds']:.1f}x, to {many['seconds']:.3g} s, {many['gigabytes']:.2f} GB"
            )
        row(f"ten times the rows, from {(n, p)}", *cells)


def command(release):
    """The imports are timed by a process that loads the same modules, and ends."""
    fit = "from binacox_torch.cli import main; main(['fit'])"
    load = "import contextlib, importlib, sys\nfor name in sys.argv[1:]:\n"
    load += " with contextlib.suppress(Exception): name in sys.modules or importlib.import_module(name)"
    cells = []
    for version in (release, ROOT):
        listing = f"{fit}; import sys; print(*(name for name in sys.modules if '__main__' not in name))"
        modules = python(version, "-c", listing).splitlines()[-1].split()
        runs = [(seconds_of(version, "-c", fit), seconds_of(version, "-c", load, *modules)) for _ in range(3)]
        whole, imports = map(min, zip(*runs, strict=True))
        cells.append(f"{imports:.1f} s of imports and {whole - imports:.1f} s")
    row("a bare `binacox fit` with its report", *cells)


def seconds_of(version, *arguments):
    start = time.perf_counter()
    python(version, *arguments)
    return time.perf_counter() - start


def device(release):
    for solver in ("newton", "proximal"):
        counts = measured(ROOT, WIDE, stand_in=True, solver=solver)
        row(f"on a stand-in device, {WIDE}, {solver}", "", f"{counts['operators']} operators, {counts['waits']} waits")
    for name, options in OPTIONS.items():
        peak = measured(ROOT, (12_000, WIDE[1]), stand_in=True, **options)["bytes"]
        row(f"its memory at {(12_000, WIDE[1])}, {name}", "", f"{peak / 1e9:.2f} GB")


def main(parts=()):
    print(f"\n| work | {RELEASE} | now | |\n|---|---|---|---|")
    with tempfile.TemporaryDirectory() as release:
        archive = subprocess.run(["git", "-C", ROOT, "archive", RELEASE], stdout=subprocess.PIPE, check=True).stdout
        subprocess.run(["tar", "-xC", release], input=archive, check=True)
        for part in (sizes, cores, rows, command, device):
            if not parts or part.__name__ in parts:
                part(release)


if __name__ == "__main__":
    if sys.argv[1:2] == ["--child"]:
        print(json.dumps(measure(**json.loads(sys.argv[2]))))
    else:
        main(sys.argv[1:])

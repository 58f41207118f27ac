"""Time binacox_torch beside its peers, in one run and at equal accuracy.

    python scripts/benchmark_speed.py [--device cuda] [--adelie PYTHON] [fit path tall transcriptome scaling]

Each side runs at the loosest setting that brings its objective within 1e-6 of the optimum, and its best time counts.
`tall` needs adelie, which asks for an environment of its own: PYTHON is that one's interpreter.
"""

import argparse
import copy
import itertools
import logging
import multiprocessing
import os
import platform
import resource
import subprocess
import tempfile
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial

# An empty cache, so that the first calls show what compiling costs. Child processes share it.
os.environ.setdefault("NUMBA_CACHE_DIR", tempfile.mkdtemp(prefix="binacox-kernels-"))

import numpy as np
import torch
from benchmark_fit import correlated

import binacox_torch as bt

warnings.simplefilter("ignore", bt.FitWarning)  # of what these made-up cohorts can claim

GAP = 1e-6
TOLERANCES = (3e-2, 1e-2, 3e-3, 1e-3, 3e-4, 1e-4, 1e-5)
TRANSCRIPTOME = 1211, 20_531
ADELIE = """
import sys, time, adelie, numpy as np
data = np.load("data.npz")
bins = data["bins"]
X = np.asfortranarray((bins.T[:, None] > np.arange(bins.max())[:, None]).reshape(-1, len(bins)).T, float)
X -= X.mean(0)
start = time.perf_counter()
model = adelie.glm.cox(0 * data["time"], data["time"], data["event"], tie_method="breslow")
options = {"intercept": False, "early_exit": False, "progress_bar": False, "n_threads": int(sys.argv[2])}
tol = float(sys.argv[1])
path = adelie.grpnet(X, model, lmda_path=data["gammas"], tol=tol, irls_tol=tol, **options)
np.savez("path.npz", seconds=time.perf_counter() - start, jumps=path.betas.toarray())
"""


def cohort(n, p):
    """The paper's design; a wide one has 10 features with an effect."""
    return bt.simulate(n, p, sparsity=0.2 if p <= 50 else 1 - 10 / p)[:2]


def seconds(work, repeats=7):
    best = np.inf
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        if torch.cuda.is_initialized():
            torch.cuda.synchronize()
        best = min(best, time.perf_counter() - start)
    return best


def report(work, ours, peer, theirs, note=""):
    print(f"| {work} | {ours:.3g} s | {peer} | {theirs:.3g} s | {theirs / ours:.3g}x | {note} |", flush=True)


class Case:
    """A cohort with its bins, and the objective by which every solver is judged."""

    def __init__(self, X, y, n_cuts=50):
        self.X = X
        self.y = y
        self.name = "n={}, p={}".format(*X.shape)
        self.path = partial(bt.binacox_path, X, y, n_cuts=n_cuts)
        self.layer = bt.BinacoxLayer.from_data(X, n_cuts)
        self.bins = self.layer.bin(self.X)
        self.risk_sets = bt.RiskSets(self.y["time"], self.y["event"])
        self.gamma_max = self.path([1.0]).gamma_max

    @torch.no_grad()
    def objective(self, weights, gamma):
        self.layer.weight.copy_(torch.as_tensor(weights))
        return (self.risk_sets.loss(self.layer(self.bins)) + gamma * self.layer.penalty()).item()

    def judge(self, gammas):
        """A test of whether a list of weights is within the gap at every strength."""
        exact = self.path(gammas, tol=1e-7)
        optima = [self.objective(exact.layer(k).weight, gamma) for k, gamma in enumerate(gammas)]
        return lambda fits: (
            len(fits) == len(gammas)
            and all(
                self.objective(fit, gamma) - optimum <= GAP
                for fit, gamma, optimum in zip(fits, gammas, optima, strict=True)
            )
        )


def fewest_steps(is_enough, most):
    if not is_enough(most):
        return None
    low = 0
    high = most
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if is_enough(middle) else (middle, high)
    return high


def one_fit(case, share, device):
    from peers import Tick
    from pytorch_lightning import Trainer

    logging.getLogger("pytorch_lightning").setLevel(logging.ERROR)
    warnings.filterwarnings("ignore", module="pytorch_lightning")
    gamma = share * case.gamma_max
    accurate = case.judge([gamma])
    layer = copy.deepcopy(case.layer).to(device)
    bins = case.bins.to(device)
    risk_sets = case.risk_sets.to(device)

    def plain_loop(tol):
        layer.weight.data.zero_()
        optimizer = bt.ProximalGradient(layer.parameters(), gamma, tol=tol)

        def closure():
            optimizer.zero_grad()
            loss = risk_sets.loss(layer(bins))
            loss.backward()
            return loss

        while not optimizer.converged:
            optimizer.step(closure)
        return layer.weight.cpu()

    def under_lightning(tol):
        layer.weight.data.zero_()
        module = bt.LitBinacox(layer, gamma, optimizer=partial(bt.ProximalGradient, tol=tol))
        quiet = dict.fromkeys(["logger", "enable_checkpointing", "enable_progress_bar", "enable_model_summary"], False)
        trainer = Trainer(
            max_epochs=1000, accelerator=torch.device(device).type, devices=1, limit_val_batches=0, **quiet
        )
        trainer.fit(module, bt.SurvivalDataModule(bins, case.y["time"], case.y["event"]))

    tol = next(tol for tol in TOLERANCES if accurate([plain_loop(tol)]))
    # On some cohorts tick's loss is slightly off the partial likelihood, so it is judged against its own optimum.
    tick = Tick(case.bins.numpy(), case.layer.n_bins.numpy(), case.y)
    best = (None, 48)
    goal = tick.fit(gamma, 6, 200) + GAP
    for step in (16, 12, 24, 8, 32, 6, 4, 3):
        count = fewest_steps(lambda count, step=step: tick.fit(gamma, step, count) <= goal, best[1])
        best = best if count is None else (step, count)
    ours = seconds(lambda: plain_loop(tol), 15)
    theirs = seconds(lambda: tick.fit(gamma, *best))
    note = f"under Lightning {seconds(lambda: under_lightning(tol)):.3g} s"
    report(f"one fit, {case.name}, {share} gamma_max", ours, "tick, step {} x {}".format(*best), theirs, note)


def one_path(case, share, device):
    from peers import Coxnet

    gammas = case.gamma_max * np.geomspace(1, share, 30)
    accurate = case.judge(gammas)
    coxnet = Coxnet(case.bins.numpy(), case.layer.n_cuts, case.y)
    X = case.X.to_numpy()

    def path(tol):
        return bt.binacox_path(X, case.y, gammas, tol=tol, device=device)

    tol = next(t for t in TOLERANCES if accurate([fit.weight.cpu() for fit in map(path(t).layer, range(30))]))
    their_tol = next(t for t in 10.0 ** -np.arange(5, 14) if accurate(coxnet.path(gammas, t)))
    ours = seconds(lambda: path(tol))
    theirs = seconds(lambda: coxnet.path(gammas, their_tol), 3)
    report(f"path of 30, {case.name}, to {share} gamma_max", ours, f"Coxnet, tol {their_tol:.0e}", theirs)


def tall_path(python, device):
    """adelie gets the indicators of 20 cuts a feature as a dense matrix, built before the clock starts."""
    case = Case(*correlated(50_000, 300), n_cuts=20)
    gammas = case.gamma_max * np.geomspace(1, 0.05, 30)
    accurate = case.judge(gammas)
    path = partial(case.path, gammas, device=device)
    tol = next(t for t in TOLERANCES if accurate([fit.weight.cpu() for fit in map(path(tol=t).layer, range(30))]))
    ours = seconds(lambda: path(tol=tol), 3)
    with tempfile.TemporaryDirectory() as folder:
        np.savez(f"{folder}/data.npz", bins=case.bins.numpy(), gammas=gammas, **case.y.astype(float))
        for their_tol in 10.0 ** -np.arange(5, 14):
            subprocess.run([python, "-c", ADELIE, str(their_tol), str(os.cpu_count())], cwd=folder, check=True)
            result = np.load(f"{folder}/path.npz")
            jumps = result["jumps"].reshape(-1, case.layer.in_features, case.layer.n_cuts)
            if accurate(np.pad(jumps.cumsum(2), [(0, 0), (0, 0), (1, 0)])):
                report(f"path of 30, {case.name}", ours, f"adelie, tol {their_tol:.0e}", float(result["seconds"]))
                break


def _measure(n, p, work, device):
    X, y = cohort(n, p)
    run = {
        "cv": lambda X, y: bt.binacox_path(X, y, n_folds=10, device=device),
        "default": lambda X, y: bt.Binacox(device=device).fit(X, y),
        "path": lambda X, y: bt.binacox_path(X, y, gamma_max * np.geomspace(1, 0.25, 30), tol=1e-3, device=device),
    }[work]
    gamma_max = bt.binacox_path(X, y, [1.0]).gamma_max if work == "path" else None
    run(X.iloc[:200, :20], y[:200])  # loads the compiled kernels
    elapsed = seconds(lambda: run(X, y), 1)
    return elapsed, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e9 if platform.system() == "Darwin" else 1e6)


def in_a_new_process(*arguments):
    """Seconds, and the peak gigabytes of the whole process, its imports and the raw data included."""
    with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("forkserver")) as pool:
        return pool.submit(_measure, *arguments).result()


def transcriptome(device):
    from peers import Tick

    from binacox_torch.core.workers import Workers
    from binacox_torch.estimator.cohort import BinnedCohort
    from binacox_torch.estimator.settings import Settings

    measured = {work: in_a_new_process(*TRANSCRIPTOME, work, device) for work in ("cv", "default")}
    case = Case(*cohort(*TRANSCRIPTOME))
    tick = Tick(case.bins.numpy(), case.layer.n_bins.numpy(), case.y)
    theirs = seconds(lambda: tick.fit(0.25 * case.gamma_max, 0.3, 100), 1)
    peer = "tick, 100 steps"
    for work, label in (("cv", "binning, 10-fold CV and final fit"), ("default", "default Binacox fit")):
        report(f"{label}, {case.name}", measured[work][0], peer, theirs, f"peak {measured[work][1]:.2f} GB")
    for method in ("binacox", "cox", "cindex"):
        ours = seconds(lambda method=method: bt.screen(case.X, case.y, method=method, device=device), 3)
        report(f"binning and screening by {method}", ours, peer, theirs)
    bins = case.bins.T.numpy()
    engine = BinnedCohort.prepare(case.X, case.y, Settings(device=device)).engine(Workers())
    gradients = list(np.random.default_rng(0).standard_normal((16, len(case.y))))
    ours = seconds(lambda: engine.opening_gammas(gradients), 20) / 16
    report("one gradient of 16, on one core", ours, "one read of the bins", seconds(bins.max, 50))


def scaling(device):
    print("\n| n | p | cells | binning and path of 30 | peak memory |\n|---|---|---|---|---|")
    n, p = TRANSCRIPTOME
    for rows, features in ((n, p), (10 * n, p), (n, 10 * p), (50_000, 50), (500_000, 50)):
        elapsed, memory = in_a_new_process(rows, features, "path", device)
        print(f"| {rows} | {features} | {rows * features:.2g} | {elapsed:.3g} s | {memory:.2f} GB |", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="*", default=["fit", "path", "transcriptome", "scaling"])
    parser.add_argument("--adelie", metavar="PYTHON")
    parser.add_argument("--device", default="cpu")
    arguments = parser.parse_args()
    parts = arguments.parts
    device = arguments.device
    X, y = cohort(200, 200)
    first, second = (seconds(lambda: bt.Binacox().fit(X, y), 1) for _ in range(2))
    print(f"{platform.machine()}, {os.cpu_count()} cores, device {device}. Compiling: {first - second:.0f} s, once.\n")
    print("| work | ours | beside | theirs | ratio | |\n|---|---|---|---|---|---|")
    sizes = (2000, 50, 0.2, 0.05), (600, 1000, 0.4, 0.25)
    for part, (n, p, fit_share, path_share) in itertools.product(parts, sizes):
        if part == "fit":
            one_fit(Case(*cohort(n, p)), fit_share, device)
        if part == "path":
            one_path(Case(*cohort(n, p)), path_share, device)
    if "tall" in parts:
        tall_path(arguments.adelie or parser.error("tall needs --adelie"), device)
    if "transcriptome" in parts:
        transcriptome(device)
    if "scaling" in parts:
        scaling(device)


if __name__ == "__main__":
    main()

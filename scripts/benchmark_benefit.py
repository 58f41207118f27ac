"""How often the search for who benefits is right, beside an adjusted linear test and partykit's mob.

python scripts/benchmark_benefit.py errors 1000    # false trials
python scripts/benchmark_benefit.py power 400      # trials found, and the coverage of their intervals
python scripts/benchmark_benefit.py peers 400      # needs Rscript with survival and partykit
python scripts/benchmark_benefit.py shuffled 1000 trials/*.csv  # with the columns time, event and treated
python scripts/benchmark_benefit.py speed 3
"""

import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from binacox_torch import Binacox
from binacox_torch.core.jumps import Steps
from binacox_torch.core.problem import Problem
from binacox_torch.core.refit import Refit
from binacox_torch.data.outcome import as_outcome
from binacox_torch.method.inference.regression import sample_of
from binacox_torch.study.trials import INTERACTION, NO_INTERACTION, TrialDesign

THRESHOLDS = dict(zip(INTERACTION, [0, 0, ndtri(0.8), np.nan], strict=True))
OUTCOMES = ["time", "event", "treated", "cause"]
# The root's test of the treatment's coefficient, with mob's own Bonferroni correction. With alpha = 0 it never splits.
MOB = """
suppressMessages({library(survival); library(partykit)})
cox <- function(y, x, start = NULL, weights = NULL, offset = NULL, ..., estfun = FALSE, object = FALSE) {
  fit <- coxph(y ~ x[, -1], ties = "breslow")
  list(coefficients = coef(fit), objfun = -fit$loglik[2], estfun = residuals(fit, "score"), object = NULL)
}
for (file in commandArgs(TRUE)) {
  trial <- read.csv(file)
  markers <- paste(grep("^x", names(trial), value = TRUE), collapse = "+")
  formula <- as.formula(paste("Surv(time, event) ~ arm + prognosis |", markers))
  tree <- mob(formula, data = trial, fit = cox, control = mob_control(alpha = 0, parm = 1))
  cat(info_node(node_party(tree))$test["p.value", ], "\\n")
}
"""


def seeds(runs):
    """None of these was used to design the method."""
    return range(1_000_000, 1_000_000 + runs)


def fitted(X, y):
    """The markers' table, and that of absolute benefits."""
    model = Binacox(treatment="arm", n_resamples=0).fit(X, y, check_input=False)
    return model.benefit_table_, model.absolute_benefit_


def finds_any(X, y):
    with patch(
        "binacox_torch.analyses.benefit.analysis._MOST_DESCRIBED", 1
    ):  # describing the other markers changes no test
        return fitted(X, y)[0]["found"].any()


def errors(runs):
    for name, design in NO_INTERACTION.items():
        false = [finds_any(*design.draw(seed)[:2]) for seed in seeds(runs)]
        print(f"{name}: {np.mean(false):.1%}", flush=True)


def shuffled(runs, *files):
    trials = [pd.read_csv(file) for file in files]
    false = []
    for seed in seeds(runs):
        trial = trials[seed % len(trials)]
        arm = np.random.default_rng(seed).permutation(trial["treated"])
        X = trial.drop(columns=OUTCOMES, errors="ignore").assign(arm=arm)
        false.append(finds_any(X, trial[["time", "event"]]))
    print(f"shuffled arms: {np.mean(false):.1%}")


def power(runs):
    for name, design in INTERACTION.items():
        found = 0
        judged = []
        for seed in seeds(runs):
            trial = design.draw(seed)
            table, absolute = fitted(trial.X, trial.y)
            found += "x0" in set(table["feature"][table["found"]])
            judged += [judge(trial, row, absolute, THRESHOLDS[name]) for _, row in table[table["found"]].iterrows()]
        print(f"{name}: found {found / runs:.1%}", pd.DataFrame(judged).mean().round(3).to_dict(), flush=True)


def judge(trial, row, absolute, threshold):
    """A finding against the truth. A side's true ratio is the geometric mean of its rows' ratios."""
    above = (trial.X[row["feature"]] > row["cut_point"]).to_numpy()
    ratios = []
    risks = []
    for side, rows in (("below", ~above), ("above", above)):
        truth = np.exp(trial.log_ratios[rows].mean())
        ratios.append(row[f"corrected_low_{side}"] <= truth <= row[f"corrected_high_{side}"])
        own = absolute[(absolute["feature"] == row["feature"]) & (absolute["side"] == side)]
        last = own[own["measure"] == "risk"].iloc[-1]
        hazards = last["time"] * np.exp(trial.prognosis[rows])
        truth = np.mean(np.exp(-hazards * np.exp(trial.log_ratios[rows])) - np.exp(-hazards))
        risks.append(last["low"] <= truth <= last["high"])
    is_true = row["feature"] == "x0"
    is_step = is_true and not np.isnan(threshold)
    return {
        "ratios covered": np.mean(ratios),
        "risk reductions covered": np.mean(risks),
        "position covered": 1.0 * (row["position_low"] <= threshold <= row["position_high"]) if is_step else np.nan,
        "line fits as well": 1.0 * row["line_fits_as_well"] if is_true else np.nan,
        "true difference": abs(trial.log_ratios[above].mean() - trial.log_ratios[~above].mean()),
        "corrected": abs(np.log(row["corrected_ratio_above"] / row["corrected_ratio_below"])),
        "uncorrected": abs(np.log(row["ratio_above"] / row["ratio_below"])),
    }


def peers(runs, *names):
    """Both are given the true prognosis, which no user has, and the median in the place of a missing value."""
    designs = INTERACTION | NO_INTERACTION
    for name in names or [name for name, design in designs.items() if design.p < 100]:
        trials = [designs[name].draw(seed) for seed in seeds(runs)]
        tables = [X.fillna(X.median()).join(y * 1).assign(prognosis=prognosis) for X, y, prognosis, _ in trials]
        tests = {"linear": np.array([linear_p(table) for table in tables]), "mob": mob_p(tables)}
        rates = {peer: (p[:, 0] if name in INTERACTION else p.min(1)) < 0.05 for peer, p in tests.items()}
        print(f"{name}:", {peer: f"{found.mean():.1%}" for peer, found in rates.items()}, flush=True)


def linear_p(table):
    """Wald's test of each marker times the arm, beside both and the prognosis, with Bonferroni's correction."""
    sample = sample_of(as_outcome(table[["time", "event"]]), "breslow")
    markers = table.filter(regex="^x").to_numpy().T
    arm, prognosis = table[["arm", "prognosis"]].to_numpy().T
    z = []
    for x in (markers - markers.mean(1, keepdims=True)) / markers.std(1, keepdims=True):
        fit = Refit(Problem.of_terms(np.array([x * arm, x, arm, prognosis]), sample), Steps.none(4))
        z.append(fit.x[0] / np.sqrt(fit.covariance[0, 0]))
    return 2 * ndtr(-np.abs(z)) * len(z)


def mob_p(tables):
    with tempfile.TemporaryDirectory() as folder:
        files = [Path(folder, f"{k}.csv") for k in range(len(tables))]
        for table, file in zip(tables, files, strict=True):
            table.to_csv(file, index=False, float_format="%.7g")
        Path(folder, "mob.R").write_text(MOB)
        done = subprocess.run(["Rscript", Path(folder, "mob.R"), *files], capture_output=True, text=True, check=True)
    return np.loadtxt(done.stdout.splitlines(), ndmin=2)


def speed(runs):
    """Of a transcriptome's default fit, in seconds of processor time."""
    X, y, *_ = TrialDesign(n=1211, p=20531).draw(0)
    Binacox(treatment="arm").fit(X.iloc[:200, -20:], y[:200])  # loads the kernels
    for _ in range(runs):
        for settings in ({}, {"treatment": "arm"}):
            start = time.process_time()
            Binacox(**settings).fit(X, y)
            print(settings, f"{time.process_time() - start:.1f} s", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    studies = {study.__name__: study for study in (errors, shuffled, power, peers, speed)}
    studies[sys.argv[1]](int(sys.argv[2]), *sys.argv[3:])

"""The cut screen's figures. FOLDER holds acc, gbm, kirc and brca as .csv.gz: sample, time, event, genes.

python scripts/benchmark_screen.py speed
python scripts/benchmark_screen.py shuffles FOLDER
python scripts/benchmark_screen.py designs FOLDER
python scripts/benchmark_screen.py ratios
python scripts/benchmark_screen.py held_out FOLDER
"""

import sys
from collections.abc import Callable
from time import perf_counter, process_time

import numpy as np
import pandas as pd

from binacox_torch import logrank_cut_points, screen
from binacox_torch.analyses.evaluation.splits import make_splits
from binacox_torch.analyses.screening.single_cuts import Blocks, best_cuts
from binacox_torch.constants import LOOSE_ERROR
from binacox_torch.core.design import Design
from binacox_torch.core.workers import Workers
from binacox_torch.data.outcome import as_outcome
from binacox_torch.estimator.cohort import BinnedCohort
from binacox_torch.estimator.settings import Settings
from binacox_torch.method.cuts.compiled.tails import p_values
from binacox_torch.method.inference.regression import cox_regression
from binacox_torch.study.cohorts import load_cohort

LEVELS = [0.5, 0.05, 1e-2, 1e-3, 1e-4, 1e-5, 1e-6]
GENE_COHORTS = "acc kirc brca gbm DBCD DLBCL chop vdv NSBCD gse1992 gse3143 gse4335 AML_Bull MCLcleaned nki70"
# The cohort, the events kept, and the number of tests
SHUFFLES = [
    ("acc", 28, 3e6),
    ("acc", 10, 1e6),
    ("gbm", 121, 5e5),
    ("kirc", 92, 5e5),
    ("brca", 130, 5e5),
    ("brca", 15, 5e5),
]


def speed() -> None:
    from lifelines.statistics import logrank_test

    rng = np.random.default_rng(0)
    n, p = 1211, 20531
    X = rng.normal(size=(n, p))
    y = pd.DataFrame({"time": rng.exponential(size=n), "event": rng.random(n) < 0.3})

    def by_lifelines(genes: np.ndarray) -> None:
        for x in genes.T:
            for above in x > np.quantile(x, np.arange(3, 49) / 51)[:, None]:
                logrank_test(y["time"][above], y["time"][~above], y["event"][above], y["event"][~above])

    def report(name: str, search: Callable[[np.ndarray], object], genes: int) -> None:
        search(X[:, : max(1, genes // 20)])  # compiles
        wall = perf_counter()
        cpu = process_time()
        search(X[:, :genes])
        seconds = np.array([perf_counter() - wall, process_time() - cpu]) * p / genes
        print(
            f"{name}: {seconds[0]:.1f} s, {seconds[1]:.1f} s of CPU",
            f"(scaled from {genes} genes)" if genes < p else "",
        )

    report("screen", lambda genes: screen(genes, y, "cut"), p)
    report("screen, two covariates", lambda genes: screen(genes, y, "cut", covariates=["x0", "x1"]), p)
    report("logrank_cut_points", lambda genes: logrank_cut_points(genes, y), 1000)
    report("lifelines", by_lifelines, 4)


def with_events(y: pd.DataFrame, count: int, rng: np.random.Generator) -> pd.DataFrame:
    return y.assign(event=y.index.isin(rng.choice(np.flatnonzero(y["event"]), count, replace=False)))


def show(label: str, p: np.ndarray) -> None:
    """How many p fall under each level, of how many should."""
    cells = [f"{np.sum(p < level)}/{level * len(p):.1f}" for level in LEVELS if level * len(p) >= 0.5]
    print(f"{label}, {len(p):,} tests:", *cells, flush=True)


def shuffles(folder: str) -> None:
    """Each gene gets a shuffle of its own, so that the tests are independent. The ratios are skipped, for speed."""
    rng = np.random.default_rng(1)
    print("levels:", *LEVELS)
    for name, events, tests in SHUFFLES:
        X, y = load_cohort(name, folder)
        cohort = BinnedCohort.prepare(X, with_events(y, events, rng), Settings())
        problem = cohort.problem
        found: list[np.ndarray] = []
        while sum(map(len, found)) < tests:
            design = problem.design
            shuffled = Blocks(Design(rng.permuted(design.indexes(), axis=1), design.n_bins, design.n_cuts))
            cuts = best_cuts(shuffled, problem, None, 0.05 * len(y), Workers())
            found.append(p_values(cuts.height, cuts.length, cuts.gap))
        show(f"{name}, {events} events", np.concatenate(found))


def designs(folder: str) -> None:
    """Real outcomes, and made-up features that have no effect of their own."""
    rng = np.random.default_rng(1)
    y = load_cohort("kirc", folder)[1]
    n = len(y)
    noise = rng.normal(size=(n, 20_000))
    print("levels:", *LEVELS)

    def run(label: str, X: np.ndarray, y: pd.DataFrame, covariates: list[str] | None = None) -> None:
        show(label, screen(X, y, "cut", covariates=covariates)["p"].dropna().to_numpy())

    marker = noise[:, :1] + y[["event"]].to_numpy()
    run("features that follow a covariate", np.c_[marker, marker + noise[:, 1:]], y, ["x0"])
    run("15 events, three covariates", noise, with_events(y, 15, rng), ["x0", "x1", "x2"])
    run("log-normal weights", noise, y.assign(weight=rng.lognormal(size=n)))
    pairs = y.sort_values(["event", "time"]).assign(cluster=np.arange(n) // 2)
    run("pairs with like outcomes and features", noise[pairs["cluster"]] + 0.5 * noise[::-1], pairs)
    high = noise[:, 0] > 0
    end = np.where(high, y["time"].median(), np.inf)
    short = pd.DataFrame({"time": np.minimum(y["time"], end), "event": y["event"] * (y["time"] <= end)})
    run("features that follow censoring", noise[:, 1:] + 2 * high[:, None], short)


def ratios() -> None:
    """Of 2,000 features, 400 follow one cause. The truth is each reported cut's ratio in 20,000 new rows."""
    rng = np.random.default_rng(1)
    loadings = np.r_[rng.uniform(0, 0.7, 400), np.zeros(1600)]

    def draw(n: int) -> tuple[np.ndarray, pd.DataFrame]:
        cause = rng.normal(size=n)
        death = rng.exponential(size=n) / np.exp(0.8 * cause)
        end = rng.exponential(size=n)
        return cause, pd.DataFrame({"time": np.minimum(death, end), "event": death <= end})

    new_cause, new_y = draw(20_000)
    outcome = as_outcome(new_y)
    rows = []
    for _ in range(12):
        cause, y = draw(200)
        table = screen(cause[:, None] * loadings + rng.normal(size=(200, 2000)), y, "cut")
        for row in table.query("q <= 0.05 or rank <= 10").itertuples():
            x = new_cause * loadings[int(row.feature[1:])] + rng.normal(size=len(new_cause))
            truth = np.exp(cox_regression(1.0 * (x > row.cut_point)[:, None], outcome, "breslow").slopes[0])
            rows.append(
                {
                    "raw bias": np.sign(row.statistic) * np.log(row.hazard_ratio / truth),
                    "corrected bias": np.sign(row.statistic) * np.log(row.corrected_hazard_ratio / truth),
                    "raw coverage": row.conditional_low <= truth <= row.conditional_high,
                    "corrected coverage": row.corrected_low <= truth <= row.corrected_high,
                }
            )
    print(f"{len(rows)} rows\n{pd.DataFrame(rows).mean().round(2).to_string()}")


def held_out(folder: str) -> None:
    """Mean log ratios of each top ten, in the direction reported, and in the 40% of a real cohort that was held out."""
    rows = []
    for name in GENE_COHORTS.split():
        X, y = load_cohort(name, folder)
        for train, test in make_splits(y["event"].to_numpy(), "splits", 5, 0.4, 1):
            for row in screen(X.iloc[train], y.iloc[train], "cut").head(10).itertuples():
                above = X[row.feature].to_numpy()[test, None] > row.cut_point
                new = cox_regression(1.0 * above, as_outcome(y.iloc[test]), "breslow")
                if new.likelihood_errors[0] < LOOSE_ERROR:  # or else a held-out group has no event
                    logs = [*np.log([row.hazard_ratio, row.corrected_hazard_ratio]), new.slopes[0]]
                    rows.append([name, *np.sign(row.statistic) * np.array(logs)])
    means = pd.DataFrame(rows, columns=["cohort", "raw", "corrected", "held out"]).groupby("cohort", sort=False).mean()
    print(means.round(2), "\nheld out, over each:", (means["held out"].sum() / means.sum()).round(2).to_dict())


if __name__ == "__main__":
    commands: dict[str, Callable[..., None]] = {
        run.__name__: run for run in (speed, shuffles, designs, ratios, held_out)
    }
    if len(sys.argv) < 2 or sys.argv[1] not in commands:
        sys.exit(__doc__)
    commands[sys.argv[1]](*sys.argv[2:])

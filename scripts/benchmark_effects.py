"""How often the curves, periods and imputed ratios are wrong, with a known truth on real columns.

    python scripts/benchmark_effects.py [--count 200] [--first-seed 0] [--cohorts NAME ...] [designs, brier, time]

A data set has 600 to 1,000 rows of one of SurvSet's cohorts, and 40 to 80% events. One measurement, drawn at random,
has the design's effect, and another has a step of 1.8. "brier" compares predictions with real outcomes.
"""

import argparse
import time
import warnings
from unittest.mock import patch

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy.stats import norm

from binacox_torch import Binacox, evaluate, simulate
from binacox_torch.estimator import finish
from binacox_torch.study.cohorts import load_columns

COHORTS = ["rott2", "Framingham", "actg", "grace", "UnempDur", "support2"]
SHAPES = ["line", "log-like", "bend", "round U", "sharp U", "step"]
COURSES = {"proportional": (2, 2), "fading": (3, 1), "crossing": (2.5, 0.4), "noise": (1, 1)}
DESIGNS = [*SHAPES, *COURSES, "missing"]
REAL = [
    "GBSG2",
    "rott2",
    "support2",
    "flchain",
    "Framingham",
    "whas500",
    "grace",
    "colon",
    "nwtco",
    "Aids2",
    "veteran",
    "pbc",
]
QUICK = {"n_resamples": 0, "n_folds": 5, "n_jobs": 1}


def columns_of(cohort):
    """At most 12 of its numeric columns, the most complete."""
    X = load_columns(cohort, None)[0].select_dtypes("number")
    return X[X.count().nlargest(12).index].dropna().astype(float)


def draw_columns(X, rng):
    """With two measurements, in which under a third of the rows share any one value."""
    X = X.sample(min(len(X), rng.integers(600, 1001)), random_state=rng).reset_index(drop=True)
    measured = [name for name in X if X[name].nunique() > 15 and X[name].value_counts().max() < len(X) / 3]
    return X, *rng.choice(measured, 2, replace=False).tolist()


def cut_of(column, rng):
    return column.quantile(rng.uniform(0.3, 0.7), "lower")


def outcome(rng, early, late=None):
    """The log-risks change when about half of the events have occurred."""
    share = rng.uniform(0.4, 0.8)
    death = np.asarray(rng.exponential(size=len(early)) / np.exp(early))
    if late is not None:
        change = np.quantile(death, share / 2)
        death = np.where(death < change, death, change + (death - change) * np.exp(early - late))
    end = rng.uniform(0.3, 1, len(death))
    end *= np.quantile(death / end, share)
    return pd.DataFrame({"time": np.minimum(death, end), "event": death <= end})


def fitted(X, y, **settings):
    with warnings.catch_warnings(action="ignore"):
        return Binacox(**QUICK, **settings).fit(X, y, check_input=False)


def of_shape(design, X, first, second, rng):
    """The effect's standard deviation is 0.3 to 0.6."""
    x = X[first].to_numpy()
    scores = norm.ppf((X[first].rank().to_numpy() - 0.5) / len(x))
    place = cut_of(X[first], rng)
    sign = 1 if design.endswith("U") else rng.choice([-1, 1])
    effect = {
        "line": x,
        "log-like": scores,
        "bend": (rng.choice([-1, 1]) * (x - place)).clip(0),
        "round U": (scores - scores[x == place][0]) ** 2,
        "sharp U": abs(x - place),
        "step": 1.0 * (x > place),
    }[design]
    effect = sign * rng.uniform(0.3, 0.6) * effect / effect.std()
    model = fitted(X, outcome(rng, effect + np.log(1.8) * (X[second] > cut_of(X[second], rng))))
    rows = np.argsort(x)[(np.array([5, 10, 20, 30, 40, 60, 70, 80, 90, 95, 50]) * len(x)) // 100]
    curve = model.effect_curve(first, values=x[rows[:-1]], reference=x[rows[-1]])
    truth = np.exp(effect[rows[:-1]] - effect[rows[-1]])
    is_covered = ((curve["low"] <= truth) & (truth <= curve["high"]))[curve["value"] != curve["reference"]]
    result = {"band covers": is_covered.mean(), "found": first in model.cut_points_}
    if result["found"]:
        row = model.curve_table_.set_index("feature").loc[first]
        kind = row["description"].removeprefix("inverted ")
        result |= {f"called {own}": kind == own for own in ("step", "line", "curve", "bend", "U", "unclear")}
        if kind == design.split()[-1] and kind in ("bend", "U"):
            result["position covered"] = row["position_low"] <= place <= row["position_high"]
    return result


def of_course(design, X, first, second, rng):
    above = X[first] > cut_of(X[first], rng)
    other = np.log(1.8) * (X[second] > cut_of(X[second], rng)) * (design != "noise")
    y = outcome(rng, *(np.log(ratio) * above + other for ratio in COURSES[design]))
    plain, model = fitted(X, y), fitted(X, y, time_varying=True)
    causes = set() if design == "noise" else {first, second}
    result = {"found": first in plain.cut_points_, "found with time_varying": first in model.cut_points_}
    result["any false"] = len(set(plain.cut_points_) - causes) > 0
    result["any false with time_varying"] = len(set(model.cut_points_) - causes) > 0
    if result["found"] and design != "noise":
        changes = plain.period_table_.query("change_p < 0.05")["feature"]
        result |= {"said to change": first in set(changes), "any said to change": len(changes) > 0}
    return result


def of_missing(X, first, second, rng):
    """A step of 2 at a given cut. 30% of its values are missing, by another column and the outcome."""
    cuts = {name: [cut_of(X[name], rng)] for name in (first, second)}
    y = outcome(rng, np.log(2) * (X[first] > cuts[first][0]) + np.log(1.8) * (X[second] > cuts[second][0]))
    leaning = (
        2 * X[second].rank(pct=True) + 1.5 * (y["event"] & (y["time"] < y["time"].median())) + rng.logistic(size=len(X))
    )
    X[first] = X[first].mask(leaning > leaning.quantile(0.7))
    table = fitted(X, y, edges=cuts, imputations=20).imputation_table_
    if table is None or not len(table := table[table["feature"] == first].set_index("analysis")):
        return {"found": False}
    covered = ((table["low"] <= 2) & (table["high"] >= 2)).add_suffix(": covers")
    return {
        "found": True,
        **covered,
        **(np.log(table["hazard_ratio"]) / np.log(2)).add_suffix(": share of the log ratio"),
    }


def judged(design, seed, table=None):
    """What one data set shows, as numbers whose means are the rates."""
    rng = np.random.default_rng([seed, DESIGNS.index(design)])
    drawn = draw_columns(columns_of(COHORTS[seed // 100 % len(COHORTS)]) if table is None else table, rng)
    if design == "missing":
        return of_missing(*drawn, rng)
    return (of_shape if design in SHAPES else of_course)(design, *drawn, rng)


def brier_scores(cohort):
    """The mean integrated Brier score over five splits of up to 3,000 rows, without and with time_varying."""
    X, y = (table.sample(min(len(table), 3000), random_state=0) for table in load_columns(cohort, None))
    with warnings.catch_warnings(action="ignore"):
        splits = (
            evaluate(Binacox(**QUICK, time_varying=own), X, y, n_splits=5, check_input=False) for own in (False, True)
        )
        return [own.query("model == 'risk'")["integrated_brier"].mean() for own in splits]


def time_factor(X, y):
    """A default fit's time over that of one which describes nothing."""

    def seconds():
        start = time.perf_counter()
        Binacox().fit(X, y, check_input=False)
        return time.perf_counter() - start

    pairs = []
    for _ in range(5):
        with patch.object(finish, "with_effects", lambda findings, *_: findings):
            bare = seconds()
        pairs.append((seconds(), bare))
    return np.divide(*np.min(pairs, 0))


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("designs", nargs="*", default=[*DESIGNS, "brier", "time"])
    parser.add_argument("--count", type=int, default=200)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--cohorts", nargs="*", default=COHORTS)
    chosen = parser.parse_args()
    seeds = range(chosen.first_seed, chosen.first_seed + chosen.count)
    tables = list(map(columns_of, chosen.cohorts))
    rates = {}
    for design in (name for name in chosen.designs if name in DESIGNS):
        results = Parallel(-1)(delayed(judged)(design, seed, tables[seed % len(tables)]) for seed in seeds)
        rates[design] = 100 * pd.DataFrame(results).astype(float).mean()
    if rates:
        print(pd.DataFrame(rates).round(1).to_string(na_rep=""))
    if "brier" in chosen.designs:
        table = pd.DataFrame(Parallel(-1)(map(delayed(brier_scores), REAL)), REAL, ["one ratio", "time_varying"])
        print(table.assign(gain=table["one ratio"] - table["time_varying"]).round(4))
    if "time" in chosen.designs:
        warnings.simplefilter("ignore")
        cohorts = {name: load_columns(name, None) for name in ("GBSG2", "rott2", "DBCD")} | {"simulate": simulate()[:2]}
        for name, (X, y) in cohorts.items():
            print(f"{name}: a fit takes {time_factor(X, y):.2f} times as long.")


if __name__ == "__main__":
    main()

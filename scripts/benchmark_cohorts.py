"""How often the answers about several cohorts are wrong, with a known truth.

    python scripts/benchmark_cohorts.py [--count 200] [--first-seed 0] [designs] [--columns COHORT ...]

A data set has 1,500 rows in 4 to 8 cohorts of unequal size, whose baseline hazards and columns both differ. Its columns
are ten correlated normal or log-normal ones, or else the numeric columns of one of SurvSet's cohorts. The feature that
has a step, and its threshold, are drawn at random. A second feature has a step of 1.8 in all cohorts.
"""

import argparse
import time
import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd
from benchmark_effects import columns_of
from joblib import Parallel, delayed

from binacox_torch import Binacox

N = 1500
DESIGNS = ["none", "common", "one cohort", "varying", "assays", "gradual", "assays alone"]
SPREAD = 0.3  # of the log ratios, where they vary


class Drawn(NamedTuple):
    X: pd.DataFrame
    y: pd.DataFrame
    causes: list[str]  # the first is the one that the design is about
    threshold: float


def columns_and_cohorts(rng, table, n):
    k = rng.integers(4, 9)
    shares = np.log(rng.dirichlet(np.full(k, 5)))
    if table is None:
        cohort = rng.choice(k, n, p=np.exp(shares))
        X = rng.normal(size=(n, 10)) + 0.6 * rng.normal(size=(n, 1)) + 0.5 * rng.normal(size=(k, 10))[cohort]
        return pd.DataFrame(np.where(np.arange(10) % 2, X, np.exp(X / 2))).add_prefix("x"), cohort
    X = table.sample(n, random_state=rng).reset_index(drop=True)
    ranks = (X.rank(pct=True).fillna(0.5).to_numpy() - 0.5) * 12**0.5
    leanings = ranks @ rng.normal(0, 0.4, (X.shape[1], k))  # each cohort draws on its own kind of patient
    return X, (shares + leanings + rng.gumbel(size=(n, k))).argmax(1)


def draw(design, seed, table=None, n=N):
    rng = np.random.default_rng([seed, DESIGNS.index(design)])
    X, cohort = columns_and_cohorts(rng, table, n)
    k = cohort.max() + 1
    measured = [name for name in X if X[name].nunique() > 20 and X[name].notna().all()]
    measured = [name for name in measured if (X[name] == X[name].mode()[0]).mean() < 0.25]
    causes = rng.choice(measured, 2, replace=False).tolist()
    if design == "assays alone":  # the cohorts are alike in the feature's true values
        X[causes[0]] = rng.permutation(X[causes[0]])
    cuts = [X[name].quantile(rng.uniform(0.3, 0.7)) for name in causes]
    first, second = (X[name].to_numpy() > cut for name, cut in zip(causes, cuts, strict=True))
    sizes = np.full(k, np.log(2))
    if design == "one cohort":
        sizes = np.log(4) * (np.arange(k) == rng.choice(cohort))
    sizes += SPREAD * rng.normal(size=k) * (design == "varying")
    risk = sizes[cohort] * first + np.log(1.8) * second
    if design == "gradual":
        risk = 1.5 * X[causes[0]].rank(pct=True).to_numpy() ** 2 + np.log(1.8) * second
    if design == "none":
        risk, causes = np.zeros(n), []
    if design.startswith("assays"):
        spread = np.subtract(*X[causes[0]].quantile([0.84, 0.16])) / 2
        X[causes[0]] += spread * rng.normal(size=k)[cohort]
    shapes = rng.uniform(0.8, 1.5, k)[cohort]
    death = (rng.exponential(size=n) / np.exp(risk + rng.normal(0, 0.6, k)[cohort])) ** (1 / shapes)
    end = rng.uniform(0, 2 * np.quantile(death, 0.7), n)
    y = pd.DataFrame({"time": np.minimum(death, end), "event": death <= end})
    return Drawn(X.assign(study=[f"study {own}" for own in cohort]), y, causes, cuts[0])


def judged(design, seed, table=None):
    """What one fit says, as numbers whose means are the rates. NaN is where a question does not arise."""
    X, y, causes, threshold = draw(design, seed, table)
    with warnings.catch_warnings(action="ignore"):
        cuts = Binacox(cohort="study", n_resamples=0, n_jobs=1).fit(X, y, check_input=False).cut_point_table_
    features = cuts.drop_duplicates("feature")
    is_false = ~features["feature"].isin(causes)
    result = {"findings": len(features), "false": is_false.sum(), "any false": is_false.any()}
    if not causes:
        return result
    own = cuts[cuts["feature"] == causes[0]]
    result |= {"found": len(own) > 0, "said to hold": (own["across_cohorts"] == "holds").any()}
    if len(own):
        cut = own.loc[(own["cut_point"] - threshold).abs().idxmin()]
        new = np.exp(np.log(2) + SPREAD * (design == "varying") * np.random.default_rng(seed).normal(size=1000))
        result |= {
            "called varying": cut["across_cohorts"] == "varies",
            "rests on one": cut["across_cohorts"] == "rests on one",
            "position differs": (own["position_p"] < 0.05).any(),
        }
        if design in ("common", "varying"):
            result["pooled covers"] = cut["pooled_low"] <= 2 <= cut["pooled_high"]
            result["new covered"] = np.mean((cut["prediction_low"] <= new) & (new <= cut["prediction_high"]))
    return result


def time_over_strata(count=15):
    """The median ratio of a default fit's time with cohorts to that with the same cohorts as strata."""
    ratios = []
    for seed in range(count + 1):
        X, y, _, _ = draw("common", seed)
        seconds = []
        for model, *data in (Binacox(cohort="study"), X, y), (Binacox(), X.iloc[:, :-1], y.assign(strata=X["study"])):
            start = time.perf_counter()
            with warnings.catch_warnings(action="ignore"):
                model.fit(*data)
            seconds.append(time.perf_counter() - start)
        ratios.append(seconds[0] / seconds[1])
    return np.median(ratios[1:])


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("designs", nargs="*", default=[*DESIGNS, "time"])
    parser.add_argument("--count", type=int, default=200)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--columns", nargs="*", default=[], help="of 1,500 rows or more")
    chosen = parser.parse_args()
    tables = list(map(columns_of, chosen.columns)) or [None]
    seeds = range(chosen.first_seed, chosen.first_seed + chosen.count)
    rates = {}
    for design in (name for name in chosen.designs if name != "time"):
        results = pd.DataFrame(
            Parallel(-1)(delayed(judged)(design, seed, tables[seed % len(tables)]) for seed in seeds)
        )
        results = results.astype(float)
        rates[design] = results.mean().drop("findings")
        rates[design]["false"] = results["false"].sum() / max(results["findings"].sum(), 1)
    print((100 * pd.DataFrame(rates)).round(1).to_string(na_rep=""))
    if "time" in chosen.designs:
        print(f"A fit takes {time_over_strata():.2f} times as long as with strata.")


if __name__ == "__main__":
    main()

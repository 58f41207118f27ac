"""A device's results against the CPU's, and the time that each takes."""

import time
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ...estimator.binacox import Binacox
from ..simulation import simulate

_RISK_TOLERANCE = 0.02  # in standard deviations. The device's scans are rounded differently, and steer the solver


def tasks(device: str, sizes: list[list[int]], solvers: list[str]) -> list[Any]:
    return [{"device": device, "n": n, "p": p, "solver": solver} for n, p in sizes for solver in solvers]


def measure(device: str, n: int, p: int, solver: Any) -> list[dict[str, Any]]:
    X, y, _ = simulate(n, p, sparsity=1 - min(10, p // 10) / p)
    models = []
    seconds = []
    for place in (device, "cpu"):
        Binacox(device=place, solver=solver, n_folds=2, n_resamples=2).fit(X.iloc[:100, :100], y[:100])  # warms it up
        start = time.perf_counter()
        models.append(Binacox(device=place, solver=solver).fit(X, y))
        seconds.append(time.perf_counter() - start)
    there, here = (model.predict(X) for model in models)
    difference = float(np.abs(there - here).max() / here.std())
    cuts = [model.cut_point_table_[["feature", "cut_point"]] for model in models]
    same_cuts = cuts[0].equals(cuts[1])
    row = {"agrees": same_cuts and difference < _RISK_TOLERANCE, "same_cut_points": same_cuts}
    return [row | {"risk_difference": difference, "device_seconds": seconds[0], "cpu_seconds": seconds[1]}]


def summarise(results: pd.DataFrame) -> pd.DataFrame:
    return results


def draw(results: pd.DataFrame, figure: Figure) -> None:
    labels = [f"{n} by {p}, {solver}" for n, p, solver in results[["n", "p", "solver"]].to_numpy()]
    ax = figure.subplots()
    results[["device_seconds", "cpu_seconds"]].set_axis(labels).plot.barh(ax=ax, xlabel="seconds for a default fit")

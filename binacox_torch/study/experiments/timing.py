"""Computing time against n and p."""

import time
from collections.abc import Callable
from functools import partial
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from ...estimator.path import binacox_path
from ...report.axes import COLOURS
from ..logrank import logrank_cut_points
from ..simulation import simulate
from . import check_methods, every

_METHODS: dict[str, Callable[..., Any]] = {
    "binacox": partial(binacox_path, gammas=[0.02]),  # as in the paper, one fit at a given strength
    "MT grid": logrank_cut_points,
    "MT all": partial(logrank_cut_points, candidates="all"),
}


def tasks(methods: list[str], n: list[int], p: list[int], n_for_p: int, seeds: int) -> list[Any]:
    check_methods(methods, _METHODS)
    rest = {"seed": range(seeds), "method": methods}
    return every(against=["n"], n=n, p=[1], **rest) + every(against=["p"], n=[n_for_p], p=p, **rest)


def measure(against: str, n: int, p: int, seed: int, method: str) -> list[dict[str, float]]:
    _METHODS[method](*simulate(100, 2)[:2])  # loads the compiled kernels
    X, y, _ = simulate(n, p, random_state=seed)
    start = time.perf_counter()
    _METHODS[method](X, y)
    return [{"seconds": time.perf_counter() - start}]


def summarise(results: pd.DataFrame) -> pd.DataFrame:
    return results.pivot_table("seconds", ["p", "n"], "method", sort=False).reset_index()


def draw(results: pd.DataFrame, figure: Figure) -> None:
    figure.set_size_inches(8, 3.5)
    for ax, (against, rows) in zip(figure.subplots(1, 2), results.groupby("against"), strict=True):
        for colour, (method, own) in zip(COLOURS, rows.groupby("method", sort=False), strict=False):
            ax.plot(own.groupby(against)["seconds"].mean(), color=colour, marker="o", label=method)
        fixed = "p" if against == "n" else "n"
        ax.set(xlabel=against, ylabel="seconds", yscale="log", title=f"{fixed} = {rows[fixed].iloc[0]}")
    figure.legend(*ax.get_legend_handles_labels(), loc="outside upper center", ncols=3, frameon=False)

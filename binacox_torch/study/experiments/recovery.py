"""How well each method recovers planted cut-points, against n."""

import warnings
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from ...defaults import CORRELATION, SCALE, SHAPE, SPARSITY
from ...errors import InputError
from ...estimator.binacox import Binacox
from ...report.axes import COLOURS
from ..logrank import CORRECTIONS, significant_cut_points
from ..simulation import Simulation, recovery, simulate
from . import check_methods, every

_METRICS = ["m1", "m2", "features_found", "right_count"]


def tasks(p: int, n_cut_points: list[int], methods: list[str], simulator: str, n: list[int], seeds: int) -> list[Any]:
    check_methods(methods, ["binacox", "paper", *CORRECTIONS])
    if simulator not in ("binacox", "tick"):
        raise InputError(f"The simulator is {simulator!r}; use binacox or tick.")
    return every(simulator=[simulator], p=[p], n=n, K=n_cut_points, seed=range(101, 101 + seeds), method=methods)


def measure(simulator: str, p: int, n: int, K: int, seed: int, method: str) -> list[dict[str, float]]:
    X, y, truth = (
        _from_tick(n, p, K, seed) if simulator == "tick" else simulate(n, p, n_cut_points=K, random_state=seed)
    )
    if method in CORRECTIONS:
        return [recovery(truth, significant_cut_points(X, y, method), p)]
    model = Binacox(selection="paper" if method == "paper" else "refined", n_resamples=0).fit(X, y)  # same cut-points
    table = model.cut_point_table_.merge(truth, on="feature", suffixes=("", "_true"))
    covers = table["cut_point_true"].between(table["position_low"], table["position_high"])
    coverage = covers.groupby([table["feature"], table["cut_point"]]).any().mean()
    return [recovery(truth, model.cut_points_, p) | {"position_coverage": float(coverage)}]


def _from_tick(n: int, p: int, n_cut_points: int, seed: int) -> Simulation:
    try:
        with warnings.catch_warnings(action="ignore"):
            from tick.survival import SimuCoxRegWithCutPoints
    except ImportError:
        raise InputError("This size uses tick's simulator: pip install tick numpydoc six") from None
    design = {"shape": SHAPE, "scale": SCALE, "cov_corr": CORRELATION, "sparsity": SPARSITY, "verbose": False}
    simulator = SimuCoxRegWithCutPoints(n_samples=n, n_features=p, n_cut_points=n_cut_points, seed=seed, **design)
    X, time, event, cuts, _, inert = simulator.simulate()
    truth = [(f"x{j}", cut) for j in range(p) if j not in inert for cut in cuts[str(j)][1:-1]]
    y = pd.DataFrame({"time": time, "event": event})
    return Simulation(pd.DataFrame(X).add_prefix("x"), y, pd.DataFrame(truth, columns=["feature", "cut_point"]))


def summarise(results: pd.DataFrame) -> pd.DataFrame:
    columns = [column for column in [*_METRICS, "position_coverage"] if column in results]
    return results.groupby(["method", "n", "K"], sort=False)[columns].mean().sort_index().reset_index()


def draw(results: pd.DataFrame, figure: Figure) -> None:
    by_count = results.groupby("K")
    figure.set_size_inches(1 + 3 * len(by_count), 9)
    grid = figure.subplots(len(_METRICS), len(by_count), sharex=True, sharey="row", squeeze=False)
    for column, (count, rows) in zip(grid.T, by_count, strict=True):
        for ax, metric in zip(column, _METRICS, strict=True):
            for colour, (method, own) in zip(COLOURS, rows.groupby("method", sort=False), strict=False):
                mean, error = (own.groupby("n")[metric].agg(kind) for kind in ("mean", "sem"))
                ax.errorbar(mean.index, mean, error, color=colour, marker="o", markersize=3, label=method)
        column[0].set_title(f"K = {count}")
        column[-1].set_xlabel("n")
    for ax, metric in zip(grid[:, 0], _METRICS, strict=True):
        ax.set_ylabel(metric.replace("_", " "))
    figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=4, frameon=False)

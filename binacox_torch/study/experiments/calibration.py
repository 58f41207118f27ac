"""How often the default fit errs: on noise, on one true step, and on a straight line."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ...defaults import ALPHA
from ...estimator.binacox import Binacox
from ...report.plots import BLUE
from . import every

_STEP = 0.3
_STEP_SIZE = 1.0
_SLOPE = 0.5


def tasks(seeds: int, n: list[int], noise_p: list[int]) -> list[Any]:
    return every(effect=["none"], p=noise_p, n=n, seed=range(seeds)) + every(
        effect=["step", "line"], p=[10], n=n, seed=range(seeds)
    )


def measure(effect: str, p: int, n: int, seed: int) -> list[dict[str, Any]]:
    """Only the first feature can have an effect. About 40% of the rows are censored."""
    rng = np.random.default_rng([seed, n, p])
    X = rng.standard_normal((n, p))
    log_risk = {"none": np.zeros(n), "step": _STEP_SIZE * ((X[:, 0] > _STEP) - 0.4), "line": _SLOPE * X[:, 0]}[effect]
    death = rng.exponential(size=n) / np.exp(log_risk)
    censoring = rng.exponential(1.5, n)
    y = pd.DataFrame({"time": np.minimum(death, censoring), "event": death <= censoring})
    table = Binacox(n_resamples=0).fit(X, y).cut_point_table_  # subsamples do not change the cut-points
    own = table[table["feature"] == ("x0" if effect != "none" else None)]
    row: dict[str, Any] = {"any_false_feature": len(table) > len(own)}
    if effect != "none":
        row["found"] = len(own) > 0
    if len(own):
        row |= {"cut_points": len(own), "line_flagged": bool(own["line_fits_as_well"].any())}
    if len(own) and effect == "step":
        row["position_covered"] = bool(((own["position_low"] <= _STEP) & (own["position_high"] >= _STEP)).any())
    return [{name: float(value) for name, value in row.items()}]


def summarise(results: pd.DataFrame) -> pd.DataFrame:
    return results.drop(columns="seed").groupby(["effect", "p", "n"], sort=False).mean().reset_index()


def draw(results: pd.DataFrame, figure: Figure) -> None:
    table = summarise(results)[::-1]
    ax = figure.subplots()
    labels = [f"effect: {effect}, p = {p}, n = {n}" for effect, p, n in table[["effect", "p", "n"]].to_numpy()]
    ax.barh(labels, table["any_false_feature"], color=BLUE)
    ax.axvline(ALPHA, color="black", linestyle="--")
    ax.set(xlabel="share of data sets with a false feature (dashed: alpha)", xlim=(0, None))

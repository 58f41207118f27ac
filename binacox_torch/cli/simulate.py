"""binacox simulate"""

from typing import Any

from ..data.wording import counted
from ..study.simulation import simulate
from .common import Config, results, write_tables


def run(config: Config) -> None:
    metrics: dict[str, Any] = {}
    with results(config, metrics) as folder:
        design = {key: value for key, value in config.items() if key not in ("out", "overwrite", "seed")}
        X, y, truth = simulate(**design, random_state=config["seed"])
        write_tables(folder, cohort=y.astype({"event": int}).join(X), truth=truth)
        metrics |= {"events": int(y["event"].sum()), "censored": float(1 - y["event"].mean()), "cut_points": len(truth)}
        planted = counted(len(truth), "true cut-point")
        print(f"Simulated {counted(len(X), 'row')}, {metrics['censored']:.0%} censored, with {planted}.")

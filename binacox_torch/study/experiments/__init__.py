"""The experiments. Each module lists its ``tasks``, does one in ``measure``, and has ``summarise`` and ``draw``."""

import hashlib
import json
from collections.abc import Collection
from importlib import import_module
from itertools import product
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from ...core.workers import Workers
from ...data.atomic import replacing, write_csv
from ...errors import InputError

NAMES = ("recovery", "timing", "top_genes", "c_index", "calibration", "ablation", "card", "device")


def run_experiment(name: str, settings: dict[str, Any], out: Path) -> pd.DataFrame:
    """A finished task is kept under a digest of its settings, so a run resumes, and can grow, in the same folder."""
    if name not in NAMES:
        raise InputError(f"experiment.name is {name!r}; use one of {', '.join(NAMES)}.")
    experiment = import_module(f".{name}", __name__)
    rows = []
    tasks = experiment.tasks(**settings)
    with Workers(progress=True).bar(name, len(tasks)) as bar:
        for task in tasks:
            file = task_file(out, name, task)
            if not file.exists():
                measured = experiment.measure(**task)
                with replacing(file) as temporary:
                    temporary.write_text(json.dumps(measured), "utf-8")
            rows += [task | row for row in json.loads(file.read_text("utf-8"))]
            bar.update()
    results = pd.DataFrame(rows).drop(columns="data_folder", errors="ignore")
    table = experiment.summarise(results)
    figure = Figure(layout="constrained", dpi=130)
    write_csv(results, out / "results.csv")
    write_csv(table, out / "table.csv")
    experiment.draw(results, figure)
    for ax in figure.axes:
        ax.spines[["top", "right"]].set_visible(False)
    with replacing(out / "figure.png") as temporary:
        figure.savefig(temporary)
    return table


def task_file(out: Path, name: str, task: dict[str, Any]) -> Path:
    return out / "tasks" / f"{name}-{hashlib.sha256(json.dumps(task, sort_keys=True).encode()).hexdigest()[:16]}.json"


def every(**choices: Any) -> list[dict[str, Any]]:
    """All combinations; the last key changes fastest."""
    return [dict(zip(choices, values, strict=True)) for values in product(*choices.values())]


def check_methods(methods: list[str], known: Collection[str]) -> None:
    if unknown := [method for method in methods if method not in known]:
        raise InputError(f"experiment.methods has {unknown[0]!r}; use any of {', '.join(known)}.")

"""binacox reproduce"""

from pathlib import Path

from ..errors import InputError
from ..study.experiments import run_experiment
from .common import Config, show


def run(config: Config) -> None:
    settings = dict(config["experiment"])
    size = config["size"]
    sizes = {name: settings.pop(name) for name in ("quick", "full")}
    if size not in sizes:
        raise InputError(f"size is {size!r}; use quick or full.")
    name = settings.pop("name")
    table = run_experiment(name, settings | sizes[size], Path(config["out"]).expanduser())
    show(f"{name}, {size} size", table.round(4).astype(object).where(table.notna(), ""), 100)
    print(f"\nThe table and the figure are in {config['out']}")

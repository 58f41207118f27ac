"""binacox train"""

import sys
from collections.abc import Callable
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..data.outcome import as_outcome
from ..data.wording import suggestion
from ..errors import InputError
from ..estimator.binacox import Binacox, fit_of
from ..io.cohort import Cohort, read_cohort
from ..io.features import matching
from ..model.outcome import check_times
from ..networks.learner import Learner
from ..networks.pipeline import Plan, train
from ..optim.blocks import BlockOptimizer
from ..training.devices import is_later_rank
from .building import built, factory_of, logger_of
from .common import Config, device_of, make_estimator, results, show_notes
from .fit import held_out_split, write_run


def run(config: Config) -> float:
    """Returns the validation metric, for sweepers."""
    if is_later_rank(config["trainer"]):  # it helps to train, and writes nothing
        cohort = read_cohort(**config["data"])
        _train(config, cohort, held_out_split(config, cohort)[0], lambda _: None)
    check_times(config["times"], np.zeros(0))  # before the work
    metrics: dict[str, Any] = {}
    with results(config, metrics) as folder:
        cohort = read_cohort(**config["data"])
        show_notes(cohort.notes)
        rows, held_out = held_out_split(config, cohort)
        model = _train(config, cohort, rows, print)
        metrics |= write_run(config, folder, cohort, model, rows, held_out)
        network = fit_of(model).network
        assert network is not None
        metrics["network"] = asdict(network.training)
    return metrics["network"][config["metric"]]


def _train(config: Config, cohort: Cohort, rows: Any, tell: Callable[[str], None]) -> Binacox:
    features, inputs = _columns(config["columns"], cohort)
    plan = Plan(
        features,
        inputs,
        warm_start=config["warm_start"],
        gamma=None if config["gamma"] == "cv" else config["gamma"],
        gamma_factors=config["gamma_factors"],
        folds=config["folds"],
        validation=config["validation"],
    )
    estimator = make_estimator(config | {"gamma": "cv", "selection": "refined"}, cohort, progress=False)
    return train(cohort.X.iloc[rows], as_outcome(cohort.y.iloc[rows]), estimator, _learner(config), plan, tell)


def _columns(keys: Config, cohort: Cohort) -> tuple[list[str], list[str]]:
    """The layer's features and the network's inputs. A part that is not named gets what the other leaves, or all."""
    every = [name for name in cohort.X if name not in cohort.covariates]
    layer = _named("layer", keys["layer"], every)
    network = _named("network", keys["network"], list(cohort.X))

    def left_by(taken: list[str]) -> list[str]:
        names = set(taken)
        return [name for name in every if name not in names] or every

    return layer or left_by(network), network or left_by(layer)


def _named(key: str, given: Any, names: list[str]) -> list[str]:
    found: set[str] = set()
    for entry in map(str, [] if given is None else given if isinstance(given, list) else [given]):
        matches = [entry] if entry in names else matching(entry, names)
        if not matches:
            raise InputError(f"columns.{key} names {entry!r}, which is not a feature. {suggestion(entry, names)}")
        found.update(matches)
    return [name for name in names if name in found]


def _learner(config: Config) -> Learner:
    def callbacks() -> list[Any]:
        return [built(f"callbacks.{name}", own) for name, own in config["callbacks"].items() if own is not None]

    def logger(name: str) -> Any:
        group = config["logger"]
        own_name = {"name": f"{group['name']}/{name}"} if "name" in group else {}
        return logger_of(group | own_name)

    # The choices that fit has name no class.
    optimizer = factory_of("optimizer", {"_target_": "binacox_torch.ProximalGradient"} | config["optimizer"])
    if isinstance(optimizer.func, type) and not issubclass(optimizer.func, BlockOptimizer):
        raise InputError(f"{optimizer.func.__name__} applies no penalty. Use optimizer=adam, which is AdamW with it.")
    checkpoints = config["trainer"]["default_root_dir"] or Path(config["out"]) / "training"
    scheduler = config["scheduler"]
    return Learner(
        network=partial(built, "network", config["network"]),
        optimizer=optimizer,
        scheduler=None if scheduler["_target_"] is None else factory_of("scheduler", scheduler),
        callbacks=callbacks,
        logger=logger,
        batch_size=config["batch_size"],
        metric=config["metric"],
        ties=config["model"]["ties"],
        device=device_of(config),
        trainer={"enable_progress_bar": sys.stdout.isatty(), **config["trainer"], "default_root_dir": checkpoints},
    )

"""binacox train"""

import inspect
import sys
from collections.abc import Callable
from dataclasses import asdict
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ..data.cohort.cohort import Cohort
from ..data.cohort.features import matching
from ..data.cohort.reading import read_cohort
from ..data.outcome import as_outcome
from ..data.wording import suggestion
from ..errors import InputError
from ..estimator.binacox import Binacox, fit_of
from ..estimator.networks.learner import Learner
from ..estimator.networks.pipeline import Plan, train
from ..model.bags import BagColumn
from ..model.network import Wiring
from ..model.outcome import check_times
from ..torch.optim.blocks import BlockOptimizer
from ..torch.optim.prox import check_strength
from ..torch.training.devices import is_later_rank
from .bags import bag_column, with_bags, without_paths
from .building import built, factory_of, trainer_objects
from .common import Config, device_of, make_estimator, results, show_notes, write_tables
from .fit import held_out_split, write_run
from .resuming import checkpoint_folder
from .unused import used_keys


def run(config: Config) -> float:
    """Returns the validation metric, for sweepers."""
    config = used_keys(config)
    bags = bag_column(config)
    _check_network(config["network"], bags)
    if is_later_rank(config["trainer"]):  # it helps to train and then exits, so it writes nothing
        cohort = _read(config, bags)
        _train(config, cohort, bags, held_out_split(config, cohort)[0], lambda _: None)
    check_times(config["times"], np.zeros(0))  # before the work
    metrics: dict[str, Any] = {}
    with results(config, metrics) as folder:
        cohort = _read(config, bags)
        show_notes(cohort.notes)
        rows, held_out = held_out_split(config, cohort)
        model = _train(config, cohort, bags, rows, print)
        metrics |= write_run(config, folder, cohort, model, rows, held_out)
        network = fit_of(model).network
        assert network is not None
        metrics["network"] = asdict(network.training)
        write_tables(folder, network_inputs=_input_table(network.wiring))
    return metrics["network"][config["metric"]]


def _check_network(network: Config, bags: BagColumn | None) -> None:
    module, _, name = str(network["_target_"]).rpartition(".")
    if module != "binacox_torch.nn.placements" or (name == "Attention") == (bags is not None):
        return
    if bags is None:
        raise InputError("network=attention reads bags. Say where they are: bags.folder= or bags.column=.")
    raise InputError("That network reads no bags. Add network=attention, or network=own with a model that does.")


def _read(config: Config, bags: BagColumn | None) -> Cohort:
    cohort = read_cohort(**without_paths(config))
    if cohort.cohort_column is not None:
        raise InputError(
            "binacox train compares no cohorts. Stack them in one file, and name their column in data.strata."
        )
    return cohort if bags is None else with_bags(cohort, config, bags)


def _train(config: Config, cohort: Cohort, bags: BagColumn | None, rows: Any, tell: Callable[[str], None]) -> Binacox:
    features, inputs = _columns(config["columns"], cohort, bags)
    scale = config["columns"].get("scale", True)
    if not isinstance(scale, bool):
        raise InputError(f"columns.scale is {scale!r}; use true or false.")
    checksum = 0
    if bags is not None:
        tell(f"Checking the bags of {len(cohort.X):,} rows.")
        checksum = bags.read(cohort.X).check(tell)
    plan = Plan(
        features,
        inputs,
        scale,
        bags,
        warm_start=config["warm_start"],
        gamma=None if config["gamma"] == "cv" else config["gamma"],
        gamma_factors=config["gamma_factors"],
        folds=config["folds"],
        validation=config["validation"],
    )
    estimator = make_estimator(config | {"gamma": "cv", "selection": "refined"}, cohort, progress=False)
    learner = _learner(config, checksum, tell)
    return train(cohort.X.iloc[rows], as_outcome(cohort.y.iloc[rows]), estimator, learner, plan, tell)


def _columns(keys: Config, cohort: Cohort, bags: BagColumn | None) -> tuple[list[str], list[str]]:
    """The layer's features and the network's inputs. A part that is not named gets what the other leaves, or all."""
    names = [name for name in cohort.X if bags is None or name != bags.name]
    every = [name for name in names if name not in cohort.covariates]
    layer = _named("layer", keys["layer"], every)
    network = _named("network", keys["network"], names)

    def left_by(taken: list[str]) -> list[str]:
        others = set(taken)
        return [name for name in every if name not in others]

    if bags is not None:  # which are the network's input, so that it needs no column
        return layer or left_by(network) or every, network or left_by(layer or every)
    return layer or left_by(network) or every, network or left_by(layer) or every


def _named(key: str, given: Any, names: list[str]) -> list[str]:
    """In the order given. The columns that fit one pattern are in the file's."""
    found: list[str] = []
    for entry in map(str, [] if given is None else given if isinstance(given, list) else [given]):
        matches = [entry] if entry in names else matching(entry, names)
        if not matches:
            raise InputError(f"columns.{key} names {entry!r}, which is not a feature. {suggestion(entry, names)}")
        found += matches
    return list(dict.fromkeys(found))


def _input_table(wiring: Wiring) -> pd.DataFrame | None:
    """The network's inputs in its order, with the median that fills a gap in each, and what divides it."""
    table = pd.DataFrame({"input": [wiring.encoding.names[k] for k in wiring.input_columns], "median": wiring.medians})
    return table.assign(scale=wiring.scales if wiring.is_scaled else np.nan) if len(table) else None


def _groups(given: Config, optimizer: partial[Any], part: str = "") -> dict[str, Config]:
    """Hydra nests a part of a part, such as encoder.head. Here each has its dotted name."""
    own = {key: value for key, value in given.items() if not isinstance(value, dict | None)}
    for key, value in own.items():
        if not part or key not in inspect.signature(optimizer).parameters.keys() - {"params"}:
            raise InputError(f"optimizer.groups.{part}{key} is no setting of a part. Write it as encoder.lr=0.001 is.")
        if key != "betas":
            check_strength(f"optimizer.groups.{part}{key}", value)
    groups = {part.removesuffix("."): own} if own else {}
    for name, inner in given.items():
        groups |= _groups(inner, optimizer, f"{part}{name}.") if isinstance(inner, dict) else {}
    return groups


def _learner(config: Config, bags_checksum: int, tell: Callable[[str], None]) -> Learner:
    keys = {"_target_": "binacox_torch.ProximalGradient"} | config["optimizer"]  # the choices of fit name no class
    groups = keys.pop("groups", None) or {}
    if not isinstance(groups, dict):
        raise InputError("optimizer.groups takes settings for each part, as in +optimizer.groups.encoder.lr=0.001")
    optimizer = factory_of("optimizer", keys)
    if isinstance(optimizer.func, type) and not issubclass(optimizer.func, BlockOptimizer):
        raise InputError(f"{optimizer.func.__name__} applies no penalty. Use optimizer=adam, which is AdamW with it.")
    checkpoints = checkpoint_folder(config)
    scheduler = config["scheduler"]
    return Learner(
        network=partial(built, "network", config["network"]),
        optimizer=optimizer,
        groups=_groups(groups, optimizer),
        scheduler=None if scheduler["_target_"] is None else factory_of("scheduler", scheduler),
        objects=partial(trainer_objects, config),
        batch_size=config["batch_size"],
        metric=config["metric"],
        ties=config["model"]["ties"],
        device=device_of(config),
        bags_checksum=bags_checksum,
        tell=tell,
        trainer={"enable_progress_bar": sys.stdout.isatty(), **config["trainer"], "default_root_dir": checkpoints},
    )

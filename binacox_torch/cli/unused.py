"""A key of ``binacox train`` is used or refused, so that a run's config.yaml records only what took effect."""

import re
from typing import Any

import yaml
from hydra.core.hydra_config import HydraConfig
from omegaconf import OmegaConf

from ..errors import InputError
from .common import SET_ELSEWHERE, Config, show_notes
from .configs import FOLDER

_FIXED = ("selection", "progress")  # arguments of the estimator that no key of binacox train decides
_CURES = {
    "datamodule": "The data keys read the table, and the bags keys or +bags.dataset._target_= any other input.",
    "loss": "The loss is Cox's, with model.ties. For another, train BinacoxLayer in your own loop.",
}


def used_keys(config: Config) -> Config:
    """The config without the keys that others only refer to, as in ``+width=8 network.hidden=[${width}]``."""
    shipped = _shipped("train")
    known = {
        *shipped,
        *_shipped("output"),
        *(next(iter(group)) for group in shipped["defaults"] if isinstance(group, dict)),
    }
    added = config.keys() - known
    faults = [
        f"binacox train has no setting {key}. {_CURES.get(key, 'See binacox train --help.')} Remove it, or add ~{key}."
        for key in sorted(added - _referred_to())
    ]
    faults += [f"{key} would have no effect: {reason}." for key, reason in _idle(config, shipped).items()]
    if faults and "bags" in config:
        raise InputError(faults[0])
    show_notes([f"Warning: {fault}" for fault in faults])  # the config.yaml of a release without bags must still run
    return {key: value for key, value in config.items() if key not in added}


def _idle(config: Config, shipped: Config) -> dict[str, str]:
    """Keys in a known group that nothing would read, and why."""
    idle = {}
    for group, more in (("columns", ()), ("bags", ("dataset",))):
        for key in config.get(group, {}).keys() - {*shipped[group], *more}:
            idle[f"{group}.{key}"] = f"the {group} keys are {', '.join([*shipped[group], *more])}"
    for key in config["model"].keys() & {*SET_ELSEWHERE, *_FIXED}:
        idle[f"model.{key}"] = "it is fixed in binacox train" if key in _FIXED else f"use {SET_ELSEWHERE[key]}="
    for group in ("scheduler", "logger"):
        choices = [_shipped(f"{group}/{file.stem}").keys() for file in (FOLDER / group).glob("*.yaml")]
        if config[group]["_target_"] is None and config[group].keys() not in choices:
            idle[f"{group}.{min(config[group].keys() - {'_target_'})}"] = f"there is no {group}"
    network = config["network"]
    if network.get("encoder") is not None:
        for key in [*_changed(network, "mlp", "hidden", "dropout"), *_changed(network, "attention", "heads")]:
            idle[f"network.{key}"] = "network.encoder takes that part's place; give it +network.encoder.NAME=VALUE"
    if config["columns"]["layer"] is None and config["columns"]["network"] is None:
        for key in _changed(network, "attention", "hidden", "dropout"):
            idle[f"network.{key}"] = "there is no MLP until columns.network names its inputs"
    return idle


def _changed(network: Config, choice: str, *keys: str) -> list[str]:
    """If the network is that choice, those of the keys that are neither at their default nor switched off."""
    default = _shipped(f"network/{choice}")
    default = default.get("network", default)
    is_chosen = network["_target_"] == default["_target_"]
    return [key for key in keys if is_chosen and network.get(key) and network[key] != default[key]]


def _referred_to() -> set[str]:
    """The top-level keys that an interpolation names. Hydra's own node leads back to the config as it was written."""
    hydra: Any = HydraConfig.get()
    written = OmegaConf.to_yaml(OmegaConf.select(hydra, ".."))
    return set(re.findall(r"\$\{(?:oc\.select:)?(\w+)", written))


def _shipped(name: str) -> Any:
    return yaml.safe_load((FOLDER / f"{name}.yaml").read_text("utf-8"))

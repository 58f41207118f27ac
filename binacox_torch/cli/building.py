"""Objects that a config names by their ``_target_``."""

import inspect
import re
from functools import partial
from typing import Any

from hydra.errors import InstantiationException
from hydra.utils import instantiate
from pytorch_lightning import Callback

from ..errors import InputError
from .common import Config

_OTHER_PACKAGE = re.compile(r"^lightning\.(pytorch\.|(?=[A-Z]))")


def built(key: str, group: Any, *arguments: Any) -> Any:
    if not isinstance(group, dict) or "_target_" not in group:
        raise InputError(f"{key} needs a _target_, which names the class to build.")
    try:
        return instantiate(_in_one_package(group), *arguments, _convert_="all")
    except InstantiationException as error:
        cause = error.__cause__ or error
        cure = (
            "Install it, or put its folder on PYTHONPATH."
            if isinstance(cause, ImportError)
            else f"Check the {key} settings."
        )
        raise InputError(f"{key} could not be built: {str(cause).splitlines()[0].rstrip(':.')}. {cure}") from None


def factory_of(key: str, group: Any) -> partial[Any]:
    """A partial of the class itself, which a checkpoint can hold. Lightning calls it late, so it is checked here."""
    factory = built(key, group | {"_partial_": True} if isinstance(group, dict) else group)
    try:
        inspect.signature(factory.func).bind_partial(**factory.keywords)
    except TypeError as error:
        raise InputError(f"{key} could not be built: {group['_target_']} {error}. Check the {key} settings.") from None
    return factory


def logger_of(group: Config) -> Any:
    """False, as a Trainer takes it, if the group names none."""
    return group["_target_"] is not None and built("logger", group)


def trainer_objects(config: Config, name: str | None = None) -> dict[str, Any]:
    """The Trainer's arguments that are objects, made anew. The ``logger`` group writes into the subfolder ``name``."""
    trainer = config["trainer"]
    objects = {key: _with_objects(f"trainer.{key}", value) for key, value in trainer.items() if key != "_target_"}
    objects = {key: value for key, value in objects.items() if value != trainer[key]}
    if "_target_" in trainer:
        objects["_target_"] = factory_of("trainer", {"_target_": trainer["_target_"]})

    group = config["logger"]
    if "logger" not in trainer:
        objects["logger"] = logger_of(group | ({"name": f"{group['name']}/{name}"} if name and "name" in group else {}))
    elif group["_target_"] is not None:
        raise InputError("trainer.logger and the logger group both choose the logger. Drop one.")

    given = objects.get("callbacks", trainer.get("callbacks")) or []
    callbacks = [*given.values()] if isinstance(given, dict) else given if isinstance(given, list) else [given]
    named = [built(f"callbacks.{key}", own) for key, own in config.get("callbacks", {}).items() if own is not None]
    for callback in [*named, *callbacks]:
        if not isinstance(callback, Callback):
            raise InputError(
                f"The callback {callback!r} needs a _target_ that descends from pytorch_lightning.Callback."
            )
    return objects | {"callbacks": [*named, *callbacks]}


def _with_objects(key: str, value: Any) -> Any:
    if isinstance(value, dict):
        return built(key, value) if "_target_" in value else {k: _with_objects(key, own) for k, own in value.items()}
    return [_with_objects(key, own) for own in value] if isinstance(value, list) else value


def _in_one_package(value: Any, key: str = "") -> Any:
    """The commands run pytorch_lightning's Trainer, which takes only its own copies of ``lightning``'s classes."""
    if isinstance(value, dict):
        return {name: _in_one_package(own, name) for name, own in value.items()}
    if isinstance(value, list):
        return [_in_one_package(own) for own in value]
    return _OTHER_PACKAGE.sub("pytorch_lightning.", value) if key == "_target_" and isinstance(value, str) else value

"""Objects that a config names by their ``_target_``."""

import inspect
from functools import partial
from typing import Any

from hydra.errors import InstantiationException
from hydra.utils import instantiate

from ..errors import InputError
from .common import Config


def built(key: str, group: Any, *arguments: Any) -> Any:
    if not isinstance(group, dict) or "_target_" not in group:
        raise InputError(f"{key} needs a _target_, which names the class to build.")
    try:
        return instantiate(group, *arguments, _convert_="all")
    except InstantiationException as error:
        cause = error.__cause__ or error
        cure = (
            "Install it, or put its folder on PYTHONPATH."
            if isinstance(cause, ImportError)
            else f"Check the {key} settings."
        )
        raise InputError(f"{key} could not be built: {str(cause).splitlines()[0].rstrip(':.')}. {cure}") from None


def factory_of(key: str, group: Config) -> partial[Any]:
    """A partial of the class itself, which a checkpoint can hold. Lightning calls it late, so it is checked here."""
    factory = built(key, group | {"_partial_": True})
    try:
        inspect.signature(factory.func).bind_partial(**factory.keywords)
    except TypeError as error:
        raise InputError(f"{key} could not be built: {group['_target_']} {error}. Check the {key} settings.") from None
    return factory


def logger_of(group: Config) -> Any:
    """False, as a Trainer takes it, if the group names none."""
    return group["_target_"] is not None and built("logger", group)

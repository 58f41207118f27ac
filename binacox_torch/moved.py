"""Pickles name their classes by module. These are the paths in released pickles that no longer exist."""

import sys
from functools import partial
from importlib import import_module
from types import ModuleType

_NEW_HOMES = {
    "estimator.predictor": {"Predictor": "moved.Remnant"},
    "estimator.dataset": {"Inputs": "moved.Remnant"},
    "estimator.held_out": {"Validation": "evaluation.held_out.Validation"},
    "optim.problem": {"Steps": "solvers.problem.Steps"},
}


class Remnant:
    """The attributes of an object whose class is gone. Its owner's ``__setstate__`` takes what it needs."""


def register() -> None:
    for path, classes in _NEW_HOMES.items():
        module = ModuleType(f"{__package__}.{path}")
        vars(module)["__getattr__"] = partial(_find, classes)
        sys.modules[module.__name__] = module


def _find(classes: dict[str, str], name: str) -> type:
    if name not in classes:
        raise AttributeError(name)
    module, _, new_name = classes[name].rpartition(".")
    return getattr(import_module(f".{module}", __package__), new_name)

"""Pickles and configs name classes by module. The paths that releases wrote lead to the modules of today."""

import sys
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any, TypeVar

Class = TypeVar("Class", bound=type)

# A package stands for all its modules, unless they are listed before it.
_NEW_PATHS = {
    "estimator.dataset": "moved",
    "estimator.predictor": "moved",
    "estimator.held_out": "analyses.evaluation.held_out",
    "optim.problem": "core.jumps",
    "solvers.problem": "core.jumps",
    "nn.bins": "core.binning",
    "nn.risk_table": "core.risk_table",
    "nn": "torch.nn",
    "optim": "torch.optim",
    "training": "torch.training",
    "kernels": "core.kernels",
    "solvers": "core",
    "evaluation": "analyses.evaluation",
    "networks": "estimator.networks",
}


class Remnant:
    """The attributes of an object whose class is gone. Its owner's ``__setstate__`` takes what it needs."""


Predictor = Inputs = Remnant


class _OldPaths(MetaPathFinder, Loader):
    def find_spec(self, name: str, *_: Any) -> ModuleSpec | None:
        return None if _new_path(name) is None else ModuleSpec(name, self)

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(f".{_new_path(module.__name__)}", __package__)


def _new_path(name: str) -> str | None:
    package, _, path = name.partition(".")
    old = next((old for old in _NEW_PATHS if f"{path}.".startswith(f"{old}.")), None)
    return _NEW_PATHS[old] + path.removeprefix(old) if package == __package__ and old else None


def register() -> None:
    sys.meta_path.insert(0, _OldPaths())


def under_released_path(kind: Class) -> Class:
    """For classes in torch's files. Under ``weights_only`` it compares paths as text, and follows no alias."""
    module = sys.modules[kind.__module__]
    kind.__module__ = kind.__module__.replace(".torch.", ".")
    sys.modules[kind.__module__] = module
    return kind

"""Lightning ships twice, as ``pytorch_lightning`` and as ``lightning``, and each Trainer rejects the other's classes.

The bases here descend from both, where both are installed.
"""

import inspect
from collections.abc import Callable
from contextlib import suppress
from importlib import import_module
from typing import TYPE_CHECKING, Any

import pytorch_lightning
from pytorch_lightning.utilities.rank_zero import rank_zero_module

_PACKAGES: list[Any] = [pytorch_lightning]
with suppress(ImportError):
    _log = rank_zero_module.log  # the two share it, and the import would take it from a user who has silenced it
    _PACKAGES.append(import_module("lightning.pytorch"))
    rank_zero_module.log = _log


def strategies(name: str) -> tuple[type, ...]:
    """Each package's strategy of this name, for ``isinstance``."""
    return tuple(getattr(package.strategies, name) for package in _PACKAGES)


class _Method:
    """An inherited method, from the package of the object's Trainer, which would take the other's for an override."""

    def __init__(self, versions: list[Callable[..., Any]]) -> None:
        self.versions = versions

    def __get__(self, instance: Any, owner: type | None = None) -> Any:
        state = getattr(instance, "__dict__", {})
        trainer = state.get("_trainer", state.get("trainer"))  # of a module, or of a data module
        version = self.versions[-1] if isinstance(trainer, _PACKAGES[-1].Trainer) else self.versions[0]
        return version.__get__(instance, owner)


def _of_both(name: str) -> type:
    bases = tuple(getattr(package, name) for package in _PACKAGES)
    methods = {}
    for method in dir(bases[0]):
        versions: list[Any] = [inspect.getattr_static(base, method, None) for base in bases]
        if not method.startswith("_") and all(map(inspect.isfunction, versions)) and versions[0] is not versions[-1]:
            methods[method] = _Method(versions)
    return type(name, bases, {"__module__": __name__, **methods})


if TYPE_CHECKING:
    from pytorch_lightning import Callback as Callback
    from pytorch_lightning import LightningDataModule as LightningDataModule
    from pytorch_lightning import LightningModule as LightningModule
else:
    Callback, LightningDataModule, LightningModule = map(
        _of_both, ("Callback", "LightningDataModule", "LightningModule")
    )

"""Which measurements predict survival, and at what thresholds: the binacox method in PyTorch.

The names here are the public interface, and every submodule is private. Each is imported on first use, so the layer,
the loss and the optimizers need neither Lightning, Hydra nor pandas.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .errors import ConvergenceWarning as ConvergenceWarning
    from .errors import InputError as InputError

__version__ = "0.1.0"

_HOMES = {
    "BinacoxLayer": "nn.layer",
    "cox_loss": "nn.loss",
    "RiskSets": "nn.risk_sets",
    "prox_binarsity": "optim.prox",
    "ProximalGradient": "optim.proximal_gradient",
    "ProximalAdam": "optim.proximal_adam",
    "LitBinacox": "training.module",
    "SurvivalDataModule": "training.data",
    "AnnealBins": "training.annealing",
    "Binacox": "estimator.binacox",
    "evaluate": "estimator.evaluate",
    "binacox_path": "estimator.path",
    "screen": "estimator.screen",
    "logrank_cut_points": "study.logrank",
    "simulate": "study.simulation",
    "recovery": "study.simulation",
    "plot_steps": "report.plots",
    "plot_survival": "report.plots",
    "plot_forest": "report.plots",
    "plot_cv": "report.plots",
    "plot_path": "report.plots",
    "plot_stability": "report.plots",
    "InputError": "errors",
    "ConvergenceWarning": "errors",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f".{_HOMES[name]}", __name__), name)


def __dir__() -> list[str]:
    return __all__

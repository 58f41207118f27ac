"""Which measurements predict survival, and at what thresholds: the binacox method in PyTorch.

The names here are the public interface, and every submodule is private. Each is imported on first use, so the layer,
the loss and the optimizers need neither Lightning, Hydra nor pandas.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from . import moved

if TYPE_CHECKING:
    from .data.counts import normalise_counts as normalise_counts
    from .errors import ConvergenceWarning as ConvergenceWarning
    from .errors import FitWarning as FitWarning
    from .errors import InputError as InputError
    from .estimator.binacox import Binacox as Binacox
    from .estimator.evaluate import evaluate as evaluate
    from .estimator.networks.trained import TrainedNetwork as TrainedNetwork
    from .estimator.path import binacox_path as binacox_path
    from .estimator.screen import screen as screen
    from .report.benefit_plots import plot_arms as plot_arms
    from .report.benefit_plots import plot_benefit as plot_benefit
    from .report.benefit_plots import plot_subgroups as plot_subgroups
    from .report.cohort_plots import plot_cohorts as plot_cohorts
    from .report.feature_plots import plot_periods as plot_periods
    from .report.feature_plots import plot_steps as plot_steps
    from .report.feature_plots import plot_survival as plot_survival
    from .report.overview import plot_outcomes as plot_outcomes
    from .report.plots import plot_cv as plot_cv
    from .report.plots import plot_forest as plot_forest
    from .report.plots import plot_path as plot_path
    from .report.plots import plot_stability as plot_stability
    from .report.prediction_plots import plot_calibration as plot_calibration
    from .report.prediction_plots import plot_decision_curves as plot_decision_curves
    from .report.prediction_plots import plot_nomogram as plot_nomogram
    from .report.prediction_plots import plot_risk_groups as plot_risk_groups
    from .study.logrank import logrank_cut_points as logrank_cut_points
    from .study.simulation import recovery as recovery
    from .study.simulation import simulate as simulate
    from .torch.nn.bank import ScoreBank as ScoreBank
    from .torch.nn.layer import BinacoxLayer as BinacoxLayer
    from .torch.nn.loss import cox_loss as cox_loss
    from .torch.nn.pooling import AttentionPooling as AttentionPooling
    from .torch.nn.risk_sets import RiskSets as RiskSets
    from .torch.optim.prox import prox_binarsity as prox_binarsity
    from .torch.optim.proximal_adam import ProximalAdam as ProximalAdam
    from .torch.optim.proximal_gradient import ProximalGradient as ProximalGradient
    from .torch.training.annealing import AnnealBins as AnnealBins
    from .torch.training.bags import BagFiles as BagFiles
    from .torch.training.data import SurvivalDataModule as SurvivalDataModule
    from .torch.training.module import LitBinacox as LitBinacox

__version__ = "0.4.0"

_HOMES = {
    "BinacoxLayer": "torch.nn.layer",
    "cox_loss": "torch.nn.loss",
    "RiskSets": "torch.nn.risk_sets",
    "ScoreBank": "torch.nn.bank",
    "AttentionPooling": "torch.nn.pooling",
    "BagFiles": "torch.training.bags",
    "prox_binarsity": "torch.optim.prox",
    "ProximalGradient": "torch.optim.proximal_gradient",
    "ProximalAdam": "torch.optim.proximal_adam",
    "LitBinacox": "torch.training.module",
    "SurvivalDataModule": "torch.training.data",
    "AnnealBins": "torch.training.annealing",
    "TrainedNetwork": "estimator.networks.trained",
    "Binacox": "estimator.binacox",
    "evaluate": "estimator.evaluate",
    "binacox_path": "estimator.path",
    "screen": "estimator.screen",
    "normalise_counts": "data.counts",
    "logrank_cut_points": "study.logrank",
    "simulate": "study.simulation",
    "recovery": "study.simulation",
    "plot_steps": "report.feature_plots",
    "plot_survival": "report.feature_plots",
    "plot_periods": "report.feature_plots",
    "plot_forest": "report.plots",
    "plot_cohorts": "report.cohort_plots",
    "plot_outcomes": "report.overview",
    "plot_cv": "report.plots",
    "plot_path": "report.plots",
    "plot_stability": "report.plots",
    "plot_risk_groups": "report.prediction_plots",
    "plot_calibration": "report.prediction_plots",
    "plot_decision_curves": "report.prediction_plots",
    "plot_nomogram": "report.prediction_plots",
    "plot_subgroups": "report.benefit_plots",
    "plot_benefit": "report.benefit_plots",
    "plot_arms": "report.benefit_plots",
    "InputError": "errors",
    "ConvergenceWarning": "errors",
    "FitWarning": "errors",
}

if not TYPE_CHECKING:  # a type checker reads the imports above, and so can also tell a misspelt name
    __all__ = list(_HOMES)

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f".{_HOMES[name]}", __name__), name)

    def __dir__() -> list[str]:
        return __all__


moved.register()

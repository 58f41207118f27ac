"""The fitted whole. It is all that is saved, so a loaded model cannot differ from a fresh one."""

from dataclasses import dataclass
from typing import get_args

import numpy as np

from ..choices import ModelName
from ..errors import InputError
from ..nn.bins import Binning
from .baseline import Baseline
from .findings import Findings, Tuning
from .inputs import Inputs, Rows
from .points import PointsModel
from .step_model import StepModel


@dataclass(frozen=True)
class Summary:
    """The fit in numbers, as metrics.json gives it."""

    n: int
    events: int
    weighted: bool
    delayed_entry: bool
    n_features: int
    gamma: float
    gamma_max: float
    objective: float
    residual: float  # of the optimality test
    jumps: int
    cut_points: int
    averaged: bool
    cv_c_index: float | None


@dataclass(frozen=True, eq=False)
class Fit:
    inputs: Inputs
    binning: Binning
    penalised: StepModel
    risk: StepModel
    points: PointsModel
    baselines: dict[str, Baseline]  # by model
    findings: Findings
    tuning: Tuning | None
    summary: Summary
    notes: list[str]
    versions: dict[str, str]

    def log_risk(self, rows: Rows, model: ModelName) -> np.ndarray:
        if model == "risk":
            return self.risk.log_risk(rows, self.binning)
        if model == "points":
            return self.points.log_risk(rows, self.inputs)
        raise InputError(f"model is {model!r}; use {' or '.join(map(repr, get_args(ModelName)))}.")

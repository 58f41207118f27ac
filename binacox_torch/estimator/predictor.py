"""Scores for new rows, from the saved form of a fit."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from ..errors import InputError
from ..nn.layer import BinacoxLayer
from . import points
from .dataset import Inputs

MODELS = ("risk", "points")
Rows = tuple[Tensor, Tensor]  # raw features and standardised covariates, from Inputs.read


class Predictor:
    def __init__(self, state: dict[str, Any]) -> None:
        self.state = state
        self.inputs = Inputs.from_state(state["inputs"])
        self.layer = BinacoxLayer._from_state({**state["layer"], "weight": state["risk"]["weight"]})

    @torch.no_grad()
    def log_risk(self, rows: Rows, model: str) -> np.ndarray:
        if model not in MODELS:
            raise InputError(f"model is {model!r}; use 'risk' or 'points'.")
        if model == "points":
            return self.state["points"]["unit"] * self.total_points(rows)
        return self.layer(rows[0]).numpy() + (rows[1].numpy() * self.state["risk"]["slopes"]).sum(1)

    def group_numbers(self, rows: Rows) -> np.ndarray:
        return points.group_numbers(self.state["points"], rows[0], self.layer._medians)

    def total_points(self, rows: Rows) -> np.ndarray:
        return points.total_points(self.state["points"], self.group_numbers(rows), rows[1], self.inputs)

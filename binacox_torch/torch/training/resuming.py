"""The model that a checkpoint of the estimator's penalised fit holds, and whether a checkpoint suits it."""

import pickle
from collections.abc import Mapping
from pathlib import Path

import torch
from torch import Tensor, nn

from ...errors import InputError
from ..nn.layer import BinacoxLayer


class LayerWithTerms(nn.Module):
    """The layer plus linear terms, scaled to curve like one bin so that a single step size suits both."""

    def __init__(self, layer: BinacoxLayer, slopes: Tensor) -> None:
        super().__init__()
        self.layer = layer
        self.n_terms = len(slopes)
        self.scale = (layer.n_cuts + 1) ** -0.5
        self.slopes = nn.Parameter(slopes / self.scale) if len(slopes) else None

    def forward(self, bins: Tensor, terms: Tensor) -> Tensor:
        return self.layer(bins) if self.slopes is None else self.layer(bins) + terms @ self.slopes * self.scale


def prepare_to_resume(model: LayerWithTerms, path: str) -> str | None:
    """The path for the Trainer; or None if the checkpoint had to be migrated, and the model now has its weights."""
    path = str(Path(path).expanduser())
    if not Path(path).is_file():
        raise InputError(f"There is no checkpoint at {path}. Correct ckpt_path, or leave it out to start anew.")
    try:
        checkpoint = torch.load(path, map_location=model.layer.edges.device, weights_only=True)
        state = checkpoint["state_dict"]
        difference = _difference(model, state)
    except (KeyError, TypeError, IndexError, RuntimeError, pickle.UnpicklingError, EOFError, OSError):
        raise InputError(f"{path} is damaged, or no checkpoint of a fit. Leave out ckpt_path to start anew.") from None
    if difference is None:
        return path
    is_of_first_release = "binacox_recipe" not in checkpoint
    if is_of_first_release and _migrated(model, state):
        return None
    raise InputError(f"The checkpoint {path} has other {difference}, so it is of another run. Start anew.")


def _difference(model: LayerWithTerms, state: Mapping[str, Tensor]) -> str | None:
    for name in ("edges", "penalty_weights"):
        if not torch.equal(state[f"model.layer.{name}"], getattr(model.layer, name)):
            return name
    return None if len(state.get("model.slopes", ())) == model.n_terms else "covariates"


@torch.no_grad()
def _migrated(model: LayerWithTerms, state: Mapping[str, Tensor]) -> bool:
    """The first release had no terms for splines, and kept features which bin alike.

    Its optimizer's state then fits another model, so only its weights are taken, as a place to start from.
    """
    edges = state["model.layer.edges"]
    weight = state["model.layer.weight"]
    slopes = state.get("model.slopes", weight.new_zeros(0))
    rows = {tuple(row): k for k, row in reversed(list(enumerate(edges.tolist())))}
    own = [rows.get(tuple(row)) for row in model.layer.edges.tolist()]
    has_same_shape = len(own) == len(edges) and len(slopes) == model.n_terms
    if None in own or len(slopes) > model.n_terms or has_same_shape:
        return False
    model.layer.weight.copy_(weight if len(own) == len(edges) else weight[own])
    if model.slopes is not None:
        model.slopes[: len(slopes)] = slopes
    return True

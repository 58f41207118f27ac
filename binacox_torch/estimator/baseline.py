"""Breslow's baseline hazard, and survival curves from it."""

from typing import Any

import numpy as np
import torch

from ..data.cells import label
from ..data.outcome import Outcome
from ..data.wording import listed
from ..errors import InputError
from ..kernels.risk import over_risk_sets
from .dataset import risk_sets_of


def fit_baseline(log_risk: np.ndarray, outcome: Outcome) -> dict[str, Any]:
    """The saved form: for each stratum, its event times, the cumulative hazard at each, and its last follow-up."""
    risk_map = risk_sets_of(outcome, "breslow")._map
    centre = float(log_risk.max() + log_risk.min()) / 2
    weights = risk_map.weight.numpy()
    risk = risk_map.weight * torch.from_numpy(log_risk - centre).exp()
    at_risk = over_risk_sets(risk_map, risk[:, None])[:, 0].numpy()
    strata = _names(outcome.strata, len(risk))
    curves = {}
    for name in np.unique(strata).tolist():
        dies = (strata == name) & outcome.event & (weights > 0)
        times, index = np.unique(outcome.time[dies], return_inverse=True)
        hazard = np.bincount(index, weights[dies] / at_risk[dies], len(times)).cumsum()
        end = float(outcome.time[strata == name].max())
        curves[name] = {"times": torch.tensor(times), "hazard": torch.tensor(hazard), "end": end}
    return {"centre": centre, "curves": curves, "stratified": outcome.strata is not None}


def event_times(baseline: dict[str, Any]) -> np.ndarray:
    return np.unique(np.concatenate([curve["times"].numpy() for curve in baseline["curves"].values()]))


def survival(baseline: dict[str, Any], log_risk: np.ndarray, times: np.ndarray, strata: Any) -> np.ndarray:
    """``(n, k)`` chances; NaN past the last follow-up of the row's stratum, where the data say nothing."""
    curves = baseline["curves"]
    if baseline["stratified"] and (strata is None or len(strata) != len(log_risk)):
        raise InputError("The model is stratified, so pass each row's stratum: strata= in Python, data.strata= here.")
    names = _names(strata if baseline["stratified"] else None, len(log_risk))
    chances = np.empty((len(log_risk), len(times)))
    for name in np.unique(names).tolist():
        if name not in curves:
            raise InputError(f"The stratum {name!r} was not in the training data, which had {listed(curves)}.")
        curve = curves[name]
        hazard = np.r_[0, curve["hazard"].numpy()][np.searchsorted(curve["times"].numpy(), times, side="right")]
        hazard[times > curve["end"]] = np.nan
        chances[names == name] = np.exp(-np.outer(np.exp(log_risk[names == name] - baseline["centre"]), hazard))
    return chances


def _names(strata: Any, n: int) -> np.ndarray:
    if strata is None:
        return np.full(n, "")
    distinct, index = np.unique(np.asarray(strata), return_inverse=True)
    return np.array([label(value) for value in distinct])[index]

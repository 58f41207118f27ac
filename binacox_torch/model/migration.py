"""Saved fits of earlier formats, brought up to the present one."""

from typing import Any

import numpy as np
import torch

from ..core.binning import Binning
from ..data.encoding import Encoding
from ..torch.nn.layer import layer_on
from .distributions import OPEN, STEPS

FORMAT = 4  # a change to what is saved raises this, once a release, and adds a step below

Saved = dict[str, Any]


def migrated(state: Saved, version: int) -> Saved:
    for step in (_from_1, _from_2, _from_3)[version - 1 :]:
        state = step(state)
    return state


def _from_1(old: Saved) -> Saved:
    layer = old["layer"]
    points = old["points"]
    tables = old["tables"]
    binning = {name.lstrip("_"): buffer for name, buffer in layer.items() if name not in ("weight", "_temperatures")}
    medians = binning["medians"][points["features"]].tolist()
    cuts = {"features": points["features"], "values": points["cuts"], "medians": medians}
    return {
        **{name: old[name] for name in ("inputs", "risk", "baselines", "summary", "notes", "versions")},
        "binning": binning,
        "penalised": {"weight": layer["weight"], "slopes": old["penalised_slopes"]},
        "points": {"cuts": cuts} | {name: points[name] for name in ("points", "covariate_points", "unit")},
        "findings": {name: tables[name] for name in ("cut_points", "candidates", "covariates")},
        "tuning": {"curve": tables["cv"], "traces": tables["path"]} if "cv" in tables else None,
    }


def _from_2(old: Saved) -> Saved:
    """Proxies served only the tests of cut-points, which now learn from the rows at hand what stands in for a gap."""
    inputs = dict(old["inputs"])
    columns = [proxy["column"] for proxy in inputs.pop("proxies", [])]
    inputs["gaps"] = [column for column in columns if column < len(inputs["feature_columns"])]
    return old | {"inputs": inputs, "distributions": _distributions(old)}


def _from_3(old: Saved) -> Saved:
    """The bins were kept apart from the weights, and how the outcome was made was not saved."""
    binning = Binning(**old["binning"])

    def with_layer(model: Saved | None) -> Saved | None:
        return model and {"layer": layer_on(binning, model["weight"]).state_dict(), "slopes": model["slopes"]}

    new = {name: part for name, part in old.items() if name != "binning"}
    if cause := old.get("competing"):
        new["competing"] = cause | {"risk": with_layer(cause["risk"])}
    return new | {"penalised": with_layer(old["penalised"]), "risk": with_layer(old["risk"]), "data_keys": {}}


def _distributions(old: Saved) -> Saved:
    """A feature's quantiles follow from its bins, whose outer ends are open. Of other columns the scale is known."""
    inputs = old["inputs"]
    network = old.get("network")
    names = Encoding.from_state(inputs["encoding"]).names
    every = names if network is None else Encoding.from_state(network["wiring"]["encoding"]).names
    places = {name: k for k, name in enumerate(every)}
    quantiles = np.zeros((len(every), STEPS + 1))
    is_rough = np.ones(len(every), bool)
    spread = np.linspace(-3, 3, STEPS + 1)  # in standard deviations; by Chebyshev's bound, few values lie beyond
    if network is not None:
        wiring = network["wiring"]
        quantiles[wiring["input_columns"]] = (
            np.outer(wiring["scales"].numpy(), spread) + np.c_[wiring["medians"].numpy()]
        )
    covariates = [places[names[k]] for k in inputs["covariate_columns"]]
    quantiles[covariates] = np.outer(inputs["scales"], spread) + np.c_[inputs["medians"]]

    features = [places[names[k]] for k in inputs["feature_columns"]]
    edges, counts = (old["binning"][name].numpy() for name in ("edges", "counts"))
    shares = counts.cumsum(1) / counts.sum(1, keepdims=True)
    bins = np.column_stack([(shares < share - 1e-9).sum(1) for share in np.linspace(0, 1, STEPS + 1)])
    quantiles[features] = np.take_along_axis(np.c_[edges, np.full(len(edges), OPEN)].clip(max=OPEN), bins, 1)
    quantiles[features, 0] = -OPEN
    is_rough[features] = network is not None  # which may read a feature's values, and not only its bins
    table = {"quantiles": quantiles, "counts": np.full(len(every), old["summary"]["n"]), "is_rough": is_rough}
    return {name: torch.from_numpy(part) for name, part in table.items()}

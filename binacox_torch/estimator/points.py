"""The small model as whole points that add up by hand."""

from collections.abc import Iterable
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from ..kernels.binning import assign_bins
from ..nn.bins import padded_edges
from .dataset import Inputs
from .groups import Groups

_TOP_POINTS = 10  # of the strongest feature, unless the weakest step would then round to nothing


def make_points(groups: Groups) -> dict[str, Any]:
    """The saved form. Each feature's safest group has 0 points, and a covariate has points for each of its units."""
    features = list(groups.cuts)
    cuts = list(groups.cuts.values())
    inputs = groups.inputs
    levels = [np.r_[0, groups.sizes[groups.feature == k].cumsum()] for k in range(len(cuts))]
    span = max([*map(np.ptp, levels), *abs(groups.slopes), 1e-9])
    unit = float(np.clip(abs(groups.sizes).min(initial=span), span / 50, span / _TOP_POINTS))
    return {
        "features": features,
        "cuts": cuts,
        "points": [np.rint((own - own.min()) / unit).astype(int).tolist() for own in levels],
        "covariate_points": [float(f"{slope:.2g}") for slope in groups.slopes / inputs.scales / unit],
        "unit": unit,
    }


def group_numbers(points: dict[str, Any], values: Tensor, medians: Tensor) -> np.ndarray:
    """``(n, k)``: for each feature that has cut-points, how many of them lie under the row's value."""
    features = torch.tensor(points["features"], dtype=torch.long).to(values.device)
    cuts = points["cuts"]
    values = values.index_select(1, features).cpu()
    medians = medians.index_select(0, features).cpu()
    return assign_bins(values, padded_edges(cuts), medians).T.numpy().astype(int)


def total_points(points: dict[str, Any], groups: np.ndarray, covariates: Tensor, inputs: Inputs) -> np.ndarray:
    units = covariates.numpy() * inputs.scales + np.multiply(inputs.medians, _are_categories(inputs))
    total = (units * points["covariate_points"]).sum(1)
    return total + sum(np.take(own, column) for own, column in zip(points["points"], groups.T, strict=True))


def points_table(points: dict[str, Any], inputs: Inputs, digits: int = 15) -> pd.DataFrame:
    rows: list[tuple[str, str, float]] = []
    for feature, cuts, scores in zip(points["features"], points["cuts"], points["points"], strict=True):
        name = inputs.features[feature]
        rows += zip(
            [name] * len(scores), group_labels(cuts, name != inputs.sources[feature], digits), scores, strict=True
        )
    origins = zip(inputs.medians, _are_categories(inputs), strict=True)
    groups = ["yes" if is_category else f"each unit above {median:.10g}" for median, is_category in origins]
    rows += zip(inputs.covariates, groups, points["covariate_points"], strict=True)
    return pd.DataFrame(rows, columns=["feature", "group", "points"])


def _are_categories(inputs: Inputs) -> list[bool]:
    return [inputs.encoding.sources[column] in inputs.encoding.levels for column in inputs.covariate_columns]


def group_labels(cuts: Iterable[float], is_category: bool, digits: int) -> list[str]:
    if is_category:
        return ["no", "yes"]
    texts = [f"{cut:.{digits}g}" for cut in cuts]
    return [f"≤ {texts[0]}", *(f"> {a}, ≤ {b}" for a, b in pairwise(texts)), f"> {texts[-1]}"]

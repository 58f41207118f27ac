"""Bin edges from data, and the penalty weight of each edge."""

import math
import warnings
from collections.abc import Sequence, Sized
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ..errors import InputError
from ..kernels.binning import MAX_CUTS, quantile_edges

Edges = str | Sequence[Sequence[float]]


def as_matrix(values: Any) -> Tensor:
    """An ``(n, p)`` tensor of float32 or float64 from a tensor, array or frame, without a copy where possible."""
    if not isinstance(values, Tensor):
        array = np.asarray(values)
        try:
            array = array if array.dtype in (np.float32, np.float64) else array.astype(np.float64)
        except (TypeError, ValueError) as error:
            raise InputError(f"Features must be numbers ({error}). The Binacox estimator encodes text.") from None
        with warnings.catch_warnings(action="ignore", category=UserWarning):  # read-only arrays are only read
            values = torch.from_numpy(array.copy() if min(array.strides, default=0) < 0 else array)
    if values.ndim != 2:
        raise InputError(f"Features have shape {tuple(values.shape)}; they need (n, p), with a row for each subject.")
    if values.dtype == torch.uint8:
        raise InputError("A uint8 tensor stands for bin indexes. For raw features, pass X.float().")
    return values.detach() if values.dtype in (torch.float32, torch.float64) else values.detach().double()


def check_n_cuts(n_cuts: Any) -> None:
    if not isinstance(n_cuts, int | np.integer) or not 1 <= n_cuts <= MAX_CUTS:
        raise InputError(f"A feature can have a whole number of cuts from 1 to {MAX_CUTS}, not {n_cuts!r}.")


def learn_edges(values: Tensor, n_cuts: int, edges: Edges) -> tuple[Tensor, Tensor]:
    """The ``(p, n_cuts)`` inner edges, padded with ``inf``, and the ``(p,)`` medians of ``(n, p)`` values."""
    if 0 in values.shape:
        raise InputError(f"Features have shape {tuple(values.shape)}; bins need at least one row and one column.")
    if not values.sum().isfinite() and values.isinf().any():
        row, column = values.isinf().nonzero()[0].tolist()
        raise InputError(f"Row {row} of feature {column} is infinite. Replace it by a number, or by NaN if unknown.")
    quantiles, medians = quantile_edges(values, n_cuts)
    if not isinstance(edges, str):
        if len(edges) != len(medians):
            raise InputError(f"edges has {len(edges)} lists for {len(medians)} features. Give one for each.")
        given = padded_edges(edges).to(values.device)
        return torch.maximum(given, given.to(values.dtype).double()), medians  # float32's 0.1 is just over 0.1
    if edges == "quantile":
        return quantiles, medians
    if edges != "uniform":
        raise InputError(f"edges is {edges!r}; use 'quantile', 'uniform', or a list of edges for each feature.")
    filled = torch.where(values.isnan(), medians, values)
    low = filled.amin(0)[:, None]
    high = filled.amax(0)[:, None]
    steps = torch.arange(1, n_cuts + 1, device=values.device, dtype=torch.float64) / (n_cuts + 1)
    return torch.where(high > low, low + (high - low) * steps, torch.inf), medians


def longest(edges: Sequence[Sequence[float]]) -> int:
    return max([1, *(len(given) for given in edges if isinstance(given, Sized))])


def padded_edges(edges: Sequence[Sequence[float]]) -> Tensor:
    """A row for each list, padded with ``inf`` to the longest."""
    padded = np.full((len(edges), longest(edges)), np.inf)
    for j, given in enumerate(edges):
        row = np.array(given.tolist() if isinstance(given, Tensor) else given, dtype=np.float64)
        if row.ndim != 1 or not np.isfinite(row).all() or (np.diff(row) <= 0).any():
            raise InputError(f"The edges of feature {j} are {row.tolist()}; give a list of finite, increasing numbers.")
        padded[j, : len(row)] = row
    return torch.from_numpy(padded)


def jump_weights(penalty_weights: Any, counts: Tensor, n_bins: Tensor) -> Tensor:
    """The ``(p, n_cuts)`` weight of each jump, 0 past a feature's last bin.

    ``penalty_weights`` is None (all 1), ``(p,)``, ``(p, n_cuts)``, or ``"paper"``.
    """
    p = len(counts)
    n_cuts = counts.shape[1] - 1
    if isinstance(penalty_weights, str):
        if penalty_weights != "paper":
            raise InputError(f"penalty_weights is {penalty_weights!r}; use None, 'paper', or an array of weights.")
        penalty_weights = _paper_weight(float(counts[0].sum()), int(n_bins.sum()))
    given = 1.0 if penalty_weights is None else penalty_weights
    weights = (
        (given.detach() if isinstance(given, Tensor) else torch.tensor(np.array(given))).to(counts.device).double()
    )
    if weights.shape not in ((), (p,), (p, n_cuts)):
        raise InputError(
            f"penalty_weights has shape {tuple(weights.shape)}; give ({p},) for a weight a feature, or "
            f"({p}, {n_cuts}) for a weight a jump."
        )
    if not ((weights >= 0) & (weights < torch.inf)).all():
        raise InputError("penalty_weights must be finite and 0 or more; 0 leaves a jump unpenalised.")
    real = torch.arange(1, n_cuts + 1, device=counts.device) < n_bins[:, None]
    return torch.where(real, weights[:, None] if weights.ndim == 1 else weights, 0.0)


def _paper_weight(n: float, total_bins: int, c: float = 1.0) -> float:
    """The weight under which the paper proves its oracle inequalities; it is the same for every jump."""
    size = c + math.log(total_bins) + 2 * math.log(math.log(2 * math.e * n + 24 * math.e * c))
    return 5.64 * math.sqrt(size / n) + 18.62 * (size + 1) / n

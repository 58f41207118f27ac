"""The bins of some features: their edges, their training rows, and the penalty weight of each edge."""

import math
import reprlib
import warnings
from collections.abc import Sequence, Sized
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, Self

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor

from ..choices import Spacing
from ..errors import InputError
from .bounds import read_edge
from .kernels.binning import MAX_CUTS, assign_bins, quantile_edges
from .kernels.histogram import histogram
from .kernels.lookup import centred

Array = Tensor | ArrayLike
Numbers = Sequence[float] | np.ndarray | Tensor
GivenEdges = Numbers | Sequence[float | str]  # of one feature; text is as in ">=16"
Edges = Spacing | Sequence[GivenEdges]
PenaltyWeights = Literal["paper"] | float | Numbers | Sequence[Numbers] | None


@dataclass(frozen=True, eq=False)
class Binning:
    """The bins of ``p`` features, as learnt from training rows. All but ``n_bins`` is float64."""

    edges: Tensor  # (p, n_cuts), padded with inf
    counts: Tensor  # (p, n_cuts + 1) training rows in each bin
    n_bins: Tensor  # (p,)
    penalty_weights: Tensor  # (p, n_cuts)
    medians: Tensor  # (p,), which stand for a missing value
    spreads: Tensor  # (p,) standard deviations, the unit of a layer's blur

    @classmethod
    def learn(
        cls,
        values: Tensor,
        n_cuts: int,
        edges: Edges,
        penalty_weights: PenaltyWeights,
        device: torch.device | None = None,
    ) -> tuple[Self, Tensor]:
        """The bins of ``(n, p)`` values, and those rows' ``(p, n)`` indexes. Given edges overrule ``n_cuts``.

        The results are where the values are. Quantiles and indexes are found on ``device``, a few columns at a time.
        """
        n_cuts = n_cuts if isinstance(edges, str) else longest(edges)
        check_n_cuts(n_cuts)
        inner, medians = learn_edges(values, n_cuts, edges, device)
        bins = assign_bins(values, inner, medians, device)
        counts = histogram(bins, torch.ones_like(values[:, 0]), n_cuts + 1)
        n_bins = (inner < torch.inf).sum(1) + 1
        sample = values[:: max(1, len(values) // 100)].double()  # a hundred rows give the scale of a blur
        spreads = torch.where(sample.isnan(), medians, sample).std(0, correction=0)
        spreads = torch.where(spreads > 0, spreads, 1.0)
        return cls(inner, counts, n_bins, jump_weights(penalty_weights, counts, n_bins), medians, spreads), bins

    @property
    def n_cuts(self) -> int:
        return self.edges.shape[1]

    @cached_property
    def shares(self) -> Tensor:
        return shares_of(self.counts)

    def assign(self, values: Tensor) -> Tensor:
        """The ``(p, n)`` indexes of ``(n, p)`` values."""
        return assign_bins(values, self.edges, self.medians)

    def restricted(self, features: Tensor) -> Self:
        return type(self)(*(tensor.index_select(0, features) for tensor in self._tensors))

    def to(self, device: torch.device | str) -> Self:
        return type(self)(*(tensor.to(device) for tensor in self._tensors))

    @property
    def _tensors(self) -> tuple[Tensor, ...]:
        return self.edges, self.counts, self.n_bins, self.penalty_weights, self.medians, self.spreads


def shares_of(counts: Tensor) -> Tensor:
    return counts / counts.sum(1, keepdim=True).clamp(min=1e-300)


def standard_form(weight: Tensor, counts: Tensor, n_bins: Tensor) -> Tensor:
    """``(p, width, ...)`` bin weights, centred, and with 0 in the padding."""
    weight = centred(weight, shares_of(counts))
    real = torch.arange(counts.shape[1], device=weight.device) < n_bins[:, None]
    return torch.where(real[..., None], weight.reshape(*real.shape, -1), 0).reshape(weight.shape)


def jumps_of(weight: Tensor, edges: Tensor) -> Tensor:
    """``(p, n_cuts, d)`` differences of neighbouring bin weights, 0 past a feature's last bin."""
    jumps = weight.reshape(len(edges), edges.shape[1] + 1, -1).diff(dim=1)
    return torch.where((edges < torch.inf)[..., None], jumps, 0)


def as_tensor(values: Array) -> Tensor:
    """With no gradient. Python's floats stay float64, which ``torch.as_tensor`` would narrow."""
    return values.detach() if isinstance(values, Tensor) else torch.from_numpy(np.array(values))


def as_matrix(values: Array) -> Tensor:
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


def take_columns(matrix: Tensor, columns: Sequence[int]) -> Tensor:
    index = torch.tensor(columns, dtype=torch.long, device=matrix.device)
    by_column = matrix.T.is_contiguous()  # as a DataFrame's are; copying along the memory is many times faster
    return matrix.T.index_select(0, index).T if by_column else matrix.index_select(1, index)


def check_n_cuts(n_cuts: Any) -> None:
    if not isinstance(n_cuts, int | np.integer) or not 1 <= n_cuts <= MAX_CUTS:
        raise InputError(f"A feature can have a whole number of cuts from 1 to {MAX_CUTS}, not {n_cuts!r}.")


def learn_edges(values: Tensor, n_cuts: int, edges: Edges, device: torch.device | None = None) -> tuple[Tensor, Tensor]:
    """The ``(p, n_cuts)`` inner edges, padded with ``inf``, and the ``(p,)`` medians of ``(n, p)`` values."""
    if 0 in values.shape:
        raise InputError(f"Features have shape {tuple(values.shape)}; bins need at least one row and one column.")
    if not values.sum().isfinite() and values.isinf().any():
        row, column = values.isinf().nonzero()[0].tolist()
        raise InputError(f"Row {row} of feature {column} is infinite. Replace it by a number, or by NaN if unknown.")
    quantiles, medians = quantile_edges(values, n_cuts, device)
    if not isinstance(edges, str):
        if len(edges) != len(medians):
            raise InputError(f"edges has length {len(edges)}; it needs {len(medians)}, with a list for each feature.")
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


def longest(edges: Sequence[GivenEdges]) -> int:
    return max([1, *(len(given) for given in edges if isinstance(given, Sized))])


def padded_edges(edges: Sequence[GivenEdges]) -> Tensor:
    """A row for each list, padded with ``inf`` to the longest."""
    padded = np.full((len(edges), longest(edges)), np.inf)
    for j, given in enumerate(edges):
        written = np.array(given.tolist() if isinstance(given, Tensor) else given)
        row = written if written.dtype.kind in "biuf" else np.vectorize(read_edge, [float])(written)
        if row.ndim != 1 or not np.isfinite(row).all() or (row[1:] <= row[:-1]).any():
            raise InputError(
                f"The edges of feature {j} are {reprlib.repr(written.tolist())}; give a list of finite, increasing "
                "numbers. 16 parts the values over 16 from the rest, and '>=16' those of 16 or more."
            )
        padded[j, : len(row)] = row
    return torch.from_numpy(padded)


def jump_weights(penalty_weights: PenaltyWeights, counts: Tensor, n_bins: Tensor) -> Tensor:
    """The ``(p, n_cuts)`` weight of each jump, 0 past a feature's last bin.

    ``penalty_weights`` is None (all 1), ``(p,)``, ``(p, n_cuts)``, or ``"paper"``.
    """
    p = len(counts)
    n_cuts = counts.shape[1] - 1
    if isinstance(penalty_weights, str):
        if penalty_weights != "paper":
            raise InputError(f"penalty_weights is {penalty_weights!r}; use None, 'paper', or an array of weights.")
        penalty_weights = _paper_weight(float(counts[0].sum()), int(n_bins.sum()))
    given: Any = 1.0 if penalty_weights is None else penalty_weights
    weights = as_tensor(given).to(counts.device).double()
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

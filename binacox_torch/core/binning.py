"""The bins of some features: their edges, their training rows, and the penalty weight of each edge."""

import math
import reprlib
from collections.abc import Sequence, Sized
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple, Self, cast, get_args

import numpy as np
import torch
from torch import Tensor

from ..choices import Spacing
from ..errors import InputError
from .bounds import read_edge
from .kernels.binning import MAX_CUTS, Ordered, assign_bins
from .kernels.histogram import histogram
from .kernels.lookup import centred
from .matrix import Array, Matrix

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
    def learn(cls, values: Tensor, n_cuts: int, edges: Edges, penalty_weights: PenaltyWeights) -> Self:
        """The bins of ``(n, p)`` values, on their device. Given edges overrule ``n_cuts``."""
        refuse_infinite(values)
        rule = EdgeRule.of(values.shape, n_cuts, edges)
        blocks = [(part, values[:, part]) for part in Matrix(values.T).blocks(values.device)]
        return cls.joined([cls.of(own, Ordered(own), rule.only(part))[0] for part, own in blocks], penalty_weights)

    @classmethod
    def of(cls, values: Tensor, ordered: Ordered, rule: "EdgeRule") -> tuple[Self, Tensor]:
        """The bins of a block of ``(n, k)`` values, with no penalty yet, and those rows' ``(k, n)`` indexes."""
        edges = rule.edges(ordered, values.dtype)
        medians = ordered.medians
        bins = assign_bins(values, edges, medians)
        counts = histogram(bins, torch.ones_like(values[:, 0]), rule.n_cuts + 1)
        sample = values[:: max(1, len(values) // 100)].double()  # a hundred rows give the scale of a blur
        sample = torch.where(sample.isnan(), medians, sample).sub_(medians)
        spreads = (sample - sample.mean(0)).square_().mean(0).sqrt()
        spreads = torch.where(spreads > 0, spreads, 1.0)
        return cls(edges, counts, (edges < torch.inf).sum(1) + 1, edges[:, :0], medians, spreads), bins

    @classmethod
    def joined(cls, blocks: Sequence[Self], penalty_weights: PenaltyWeights) -> Self:
        whole = cls(*map(torch.cat, zip(*(vars(block).values() for block in blocks), strict=True)))
        return replace(whole, penalty_weights=jump_weights(penalty_weights, whole.counts, whole.n_bins))

    @property
    def n_cuts(self) -> int:
        return self.edges.shape[1]

    def restricted(self, features: Tensor) -> Self:
        return type(self)(*(tensor.index_select(0, features) for tensor in vars(self).values()))

    def to(self, device: torch.device | str) -> Self:
        return type(self)(*(tensor.to(device) for tensor in vars(self).values()))


class EdgeRule(NamedTuple):
    """Where the edges of some features lie: by a spacing, or as a ``(p, n_cuts)`` table gives them."""

    n_cuts: int
    placement: Spacing | Tensor

    @classmethod
    def of(cls, shape: tuple[int, ...], n_cuts: int, edges: Edges) -> Self:
        """A user's arguments for ``(n, p)`` values, checked."""
        n_cuts = n_cuts if isinstance(edges, str) else longest(edges)
        check_n_cuts(n_cuts)
        if 0 in shape:
            raise InputError(f"Features have shape {tuple(shape)}; bins need at least one row and one column.")
        if isinstance(edges, str):
            if edges not in get_args(Spacing):
                raise InputError(f"edges is {edges!r}; use 'quantile', 'uniform', or a list of edges for each feature.")
            return cls(n_cuts, cast(Spacing, edges))
        if len(edges) != shape[1]:
            raise InputError(f"edges has length {len(edges)}; it needs {shape[1]}, with a list for each feature.")
        return cls(n_cuts, padded_edges(edges))

    def only(self, features: slice) -> Self:
        return self._replace(placement=self.placement[features]) if isinstance(self.placement, Tensor) else self

    def edges(self, ordered: Ordered, dtype: torch.dtype) -> Tensor:
        """``(p, n_cuts)``, padded with ``inf``, for values of this type."""
        if isinstance(self.placement, Tensor):
            given = self.placement.to(ordered.known.device)
            return torch.maximum(given, given.to(dtype).double())  # float32's 0.1 is just over 0.1
        if self.placement == "quantile":
            return ordered.edges(self.n_cuts)
        low, high = ordered.quantiles(2).double().split(1, 1)
        steps = torch.arange(1, self.n_cuts + 1, device=low.device, dtype=torch.float64) / (self.n_cuts + 1)
        return torch.where(high > low, low + (high - low) * steps, torch.inf)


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


def check_n_cuts(n_cuts: Any) -> None:
    if not isinstance(n_cuts, int | np.integer) or not 1 <= n_cuts <= MAX_CUTS:
        raise InputError(f"A feature can have a whole number of cuts from 1 to {MAX_CUTS}, not {n_cuts!r}.")


def refuse_infinite(values: Tensor) -> None:
    if not values.sum().isfinite() and values.isinf().any():
        row, column = values.isinf().nonzero()[0].tolist()
        raise InputError(f"Row {row} of feature {column} is infinite. Replace it by a number, or by NaN if unknown.")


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

"""The layer: a step function of each feature."""

import math
import warnings
import weakref
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, Self, cast

import torch
from torch import Tensor, nn

from ... import defaults
from ...core.binning import (
    Binning,
    Edges,
    PenaltyWeights,
    check_n_cuts,
    jumps_of,
    shares_of,
    standard_form,
)
from ...core.kernels.binning import assign_bins
from ...core.kernels.lookup import centred, lookup
from ...core.kernels.tracing import is_tracing, is_transformed
from ...core.matrix import Array, as_matrix
from ...errors import InputError
from ...moved import under_released_path
from . import replicas

if TYPE_CHECKING:
    import pandas as pd

# The layer's buffers, and the fields of a Binning that they hold.
_BUFFERS = {
    "edges": "edges",
    "counts": "counts",
    "n_bins": "n_bins",
    "penalty_weights": "penalty_weights",
    "_medians": "medians",
    "_spreads": "spreads",
}

# An optimizer is given bare parameters, and a mark on one does not survive deepcopy or .to(). So it looks here.
_layers: "weakref.WeakSet[BinacoxLayer]" = weakref.WeakSet()


def layer_of(parameter: Tensor) -> "BinacoxLayer | None":
    """The layer whose bin weights these are, if any."""
    for layer in list(_layers):
        name = next((name for name, own in layer.named_parameters() if own is parameter), "")
        if name == "weight":
            return layer
        is_rewritten = "weight" not in dict(layer.named_parameters(recurse=False))
        if is_rewritten and name.startswith(("weight_", "parametrizations.weight.")):
            raise InputError("The prox cannot act on a BinacoxLayer whose weight is parametrised or pruned. Undo that.")
    return None


@under_released_path
class BinacoxLayer(nn.Module):
    """A learnt step function of each feature, summed over the features. Build it with ``from_data``.

    It cuts each feature into bins and looks up a weight for the bin, as an embedding does. ``ProximalGradient`` and
    ``ProximalAdam`` penalise the jumps between neighbouring weights, so that most become exactly 0. The edges at which
    a jump remains are the cut-points.

    The constructor makes a layer with no bins yet, for ``refresh`` or ``load_state_dict`` to fill. The forward pass
    subtracts each feature's mean weight over the training rows, so a constant added to its weights changes nothing.

    Hard bins have no gradient in their input, so gradient attribution (saliency, integrated gradients, DeepLIFT,
    GradientSHAP) gives the layer's features no credit. ``contributions`` has their exact shares.

    Args:
        in_features: ``p``, the number of features.
        n_cuts: the most inner edges that a feature has, up to 255.
        out_features: ``d`` weights a bin, in place of one.
        per_feature: return each feature's weight in place of their sum.
        temperature: in training mode, blur each edge over this many standard deviations of its feature, so that
            gradients reach the input. 0 gives hard bins, as ``eval()`` always does.
        device: of the weights and the bins.
        dtype: of the weights and the output. The edges are always float64.

    Shape:
        Input ``(*, p)``: raw floating-point values, or ``uint8`` indexes from ``bin``. Output ``(*)``; with
        ``per_feature`` ``(*, p)``; with ``out_features`` ``(*, d)`` or ``(*, p, d)``.

    Attributes:
        weight: ``(p, n_cuts + 1)`` or ``(p, n_cuts + 1, d)``; feature ``j`` uses the first ``n_bins[j]``.
        edges: ``(p, n_cuts)`` float64, padded with ``inf``. Bins are closed on the right.
        counts: ``(p, n_cuts + 1)`` training rows in each bin.
        n_bins: ``(p,)`` bins in use, which are fewer where a feature has few distinct values.
        penalty_weights: ``(p, n_cuts)`` factors on each jump's penalty.

    Examples:
        >>> X = torch.randn(100, 3)
        >>> layer = BinacoxLayer.from_data(X, n_cuts=10)
        >>> layer(X).shape
        torch.Size([100])
        >>> embedding = BinacoxLayer.from_data(X, n_cuts=10, out_features=4, per_feature=True)
        >>> embedding(X).shape
        torch.Size([100, 3, 4])
    """

    edges: Tensor
    counts: Tensor
    n_bins: Tensor
    penalty_weights: Tensor
    _medians: Tensor
    _spreads: Tensor
    _temperatures: Tensor

    def __init__(
        self,
        in_features: int,
        n_cuts: int = defaults.N_CUTS,
        *,
        out_features: int | None = None,
        per_feature: bool = False,
        temperature: float = 0.0,
        device: torch.device | str | None = None,
        dtype: torch.dtype | None = None,
    ) -> None:
        super().__init__()
        check_n_cuts(n_cuts)
        if out_features is not None and out_features < 1:
            raise InputError(f"out_features is {out_features}; use 1 or more, or None for a single output.")
        self.in_features = in_features
        self.n_cuts = int(n_cuts)
        self.out_features = out_features
        self.per_feature = per_feature
        outputs = () if out_features is None else (out_features,)
        self.weight = nn.Parameter(torch.zeros(in_features, n_cuts + 1, *outputs, device=device, dtype=dtype))

        for name, buffer in self._blank_buffers().items():
            self.register_buffer(name, buffer)
        self.temperature = temperature
        self._has_bins = False
        self._working: Tensor | None = None
        _layers.add(self)

    @classmethod
    def from_data(
        cls,
        X: Array,
        n_cuts: int = defaults.N_CUTS,
        *,
        edges: Edges = "quantile",
        penalty_weights: PenaltyWeights = None,
        out_features: int | None = None,
        per_feature: bool = False,
        temperature: float = 0.0,
    ) -> Self:
        """A layer with bins learnt from ``(n, p)`` training rows, on their device, in their precision or float32.

        Args:
            X: ``(n, p)`` numbers, as a tensor, an array or a DataFrame. NaN is missing, and goes with the median.
            n_cuts: the most inner edges that a feature gets, up to 255.
            edges: ``"quantile"``, ``"uniform"``, or each feature's inner edges, in which case ``n_cuts`` is ignored.
                An edge written as ``">=16"`` has 16 itself above it.
            penalty_weights: None for 1 on every jump, ``(p,)``, ``(p, n_cuts)``, or ``"paper"`` for the weight
                in the binacox paper's theory. 0 leaves a jump unpenalised.
            out_features: ``d`` weights a bin, in place of one.
            per_feature: return each feature's weight in place of their sum.
            temperature: the blur of the edges in training mode, for a layer that follows a network.

        Examples:
            >>> ages = torch.tensor([[35.0], [50.0], [72.0]])
            >>> BinacoxLayer.from_data(ages, edges=[[50, 65]]).bin(ages).flatten().tolist()
            [0, 0, 2]
        """
        values = as_matrix(X)
        _refuse_computed_nan(X)
        dtype = X.dtype if isinstance(X, Tensor) and X.is_floating_point() else values.dtype
        binning = Binning.learn(values, n_cuts, edges, penalty_weights)
        layer = cls(
            values.shape[1],
            binning.n_cuts,
            out_features=out_features,
            per_feature=per_feature,
            temperature=temperature,
            device=values.device,
            dtype=torch.promote_types(dtype, torch.float32),
        )
        layer._adopt(binning)
        return layer

    def forward(self, X: Tensor) -> Tensor:
        """From ``(*, p)`` values or indexes to ``(*)`` sums; ``per_feature`` adds ``p``, and ``out_features`` ``d``."""
        self._check_input(X)
        if not is_tracing():
            replicas.notice(self)
        rows = X.reshape(-1, self.in_features)
        if X.dtype == torch.uint8:
            out = self._hard(rows.T)
        elif self.training and self._is_soft():
            out = self._blurred(rows)
        else:
            out = self._hard(self._bins(rows))
            if X.requires_grad and (X.is_leaf or not self.training) and not _is_traced(self.counts):
                out = _NoGradient.apply(out, X)
        if _is_computed(X):  # NaN from a network is a failure, not a missing value, so it must reach the loss
            failed = rows.isnan() if self.per_feature else rows.isnan().any(1)
            out = out + torch.where(failed if self.out_features is None else failed[..., None], torch.nan, 0).to(out)
        return out if X.ndim == 2 else out.reshape((*X.shape[:-1], *out.shape[1:]))

    @torch.no_grad()
    def reset_parameters(self) -> None:
        """Forget the training: new weights, and the starting temperature. The bins stay."""
        self.anneal(0.0)
        self._start_weight()

    def bin(self, X: Array) -> Tensor:
        """The ``(*, p)`` ``uint8`` bin indexes of raw values, to bin once for many passes. NaN goes with the median."""
        values = X if isinstance(X, Tensor) and X.is_floating_point() else as_matrix(X).to(self.edges.device)
        self._check_input(values)
        return self._bins(values.reshape(-1, self.in_features)).T.reshape(values.shape)

    def contributions(self, X: Tensor) -> Tensor:
        """Each feature's exact share of the output in ``eval()`` mode: ``(*, p)``, or ``(*, p, d)``.

        They sum to that output, and each averages 0 over the training rows. So they are its Shapley values, with
        those rows as the background.

        Examples:
            >>> X = torch.randn(100, 3)
            >>> importance = BinacoxLayer.from_data(X).contributions(X).abs().mean(0)
        """
        self._check_input(X)
        rows = X.reshape(-1, self.in_features)
        each = self._each(rows.T if X.dtype == torch.uint8 else self._bins(rows))
        return each.reshape((*X.shape, *each.shape[2:]))

    def penalty(self) -> Tensor:
        """The sum of ``penalty_weights * |jumps|``, a scalar. The proximal optimizers apply it; do not add it too."""
        return (jumps_of(self.weight, self.edges).abs().sum(2) * self.penalty_weights).sum().to(self.weight.dtype)

    def gamma_max(self, loss: Callable[[], Tensor]) -> float:
        """The least ``gamma`` that leaves the layer flat, while the rest of the model is as it is now.

        It grows with the signal, the share of events and the scale of the loss. So choose ``gamma`` as a share of it,
        such as a half. The weights and all gradients are left as they were.

        Args:
            loss: computes the model's scalar loss on all training rows. It is called once, with the layer flat.

        Examples:
            >>> from binacox_torch import cox_loss
            >>> X, time, event = torch.randn(100, 3), torch.rand(100), torch.ones(100)
            >>> layer = BinacoxLayer.from_data(X)
            >>> gamma = 0.5 * layer.gamma_max(lambda: cox_loss(layer(X), time, event))
        """
        if not callable(loss):
            raise InputError(
                "gamma_max takes a function, as in layer.gamma_max(lambda: cox_loss(model(X), time, event))."
            )
        weight = self.weight
        try:
            self.weight = flat = nn.Parameter(torch.zeros_like(weight))
            with torch.enable_grad():
                value = loss()
                gradient = torch.autograd.grad(value, flat, allow_unused=True)[0] if value.requires_grad else None
        finally:
            self.weight = weight
        if gradient is None:
            raise InputError("That loss does not depend on this layer. Run the model inside the function.")
        slopes = gradient.double().reshape(self.in_features, self.n_cuts + 1, -1).flip(1).cumsum(1).flip(1)[:, 1:]
        return float(torch.where(self.penalty_weights > 0, slopes.abs().amax(2) / self.penalty_weights, 0).max())

    def cut_points(self) -> dict[int, list[float]]:
        """The edges under the jumps of the weights, for each feature index that has any.

        Jumps with no training row between them count as one, at the first edge. They are not tested, and some
        will be noise. ``cut_point_table`` adds names and sizes, and ``TrainedNetwork.validate_layer`` tests them.

        Examples:
            >>> layer = BinacoxLayer.from_data(torch.tensor([[35.0], [60.0], [72.0]]), edges=[[50, 65]])
            >>> layer.weight.data = torch.tensor([[-1.0, -1.0, 2.0]])
            >>> layer.cut_points()
            {0: [65.0]}
        """
        return {feature: self.edges[feature, edges].tolist() for feature, edges, _ in self._jumps()}

    def cut_point_table(self, names: Iterable[str] | None = None) -> "pd.DataFrame":
        """The layer's ``cut_points``, untested, with a row for each.

        Args:
            names: of the ``p`` features, such as a DataFrame's columns. By default they are ``x0``, ``x1`` and so on.

        Returns:
            The ``feature``; the ``cut_point``, which a row is above if its value is greater; the ``jump`` in the
            layer's output there, which the penalty has shrunk; its ``direction``, up or down; and the ``share_above``
            of the training rows. With ``out_features`` there is a row for each ``output`` that jumps.

        Examples:
            >>> layer = BinacoxLayer.from_data(torch.tensor([[35.0], [45.0], [60.0], [72.0]]), edges=[[50, 65]])
            >>> layer.weight.data = torch.tensor([[-1.0, -1.0, 2.0]])
            >>> layer.cut_point_table(["age"])
              feature  cut_point  jump direction  share_above
            0     age       65.0   3.0        up         0.25
        """
        import pandas as pd  # which the layer otherwise does without

        names = [f"x{j}" for j in range(self.in_features)] if names is None else list(map(str, names))
        if not len(names) == len(set(names)) == self.in_features:
            raise InputError(f"names must be {self.in_features} different names, in the order of the layer's inputs.")
        above = 1 - self._shares.cumsum(1)
        lines = [
            (names[j], self.edges[j, edge].item(), jump, "up" if jump > 0 else "down", above[j, edge].item(), output)
            for j, edges, sizes in self._jumps()
            for edge, jumps in zip(edges.tolist(), sizes.tolist(), strict=True)
            for output, jump in enumerate(jumps)
            if jump
        ]
        table = pd.DataFrame(lines, columns=["feature", "cut_point", "jump", "direction", "share_above", "output"])
        return table.drop(columns="output") if self.out_features is None else table

    def _jumps(self) -> Iterator[tuple[int, Tensor, Tensor]]:
        """Each feature that has jumps, with the ``(m,)`` indexes of their edges and their ``(m, d)`` sizes."""
        for feature in jumps_of(self.weight, self.edges).flatten(1).any(1).nonzero()[:, 0].tolist():
            used = self.counts[feature].nonzero()[:, 0]
            sizes = self.weight[feature].reshape(self.n_cuts + 1, -1)[used].diff(dim=0)
            if (changes := sizes.any(1)).any():
                yield feature, used[:-1][changes], sizes[changes]

    @property
    def temperature(self) -> float:
        """The current blur of the edges in training mode. Setting it also sets where ``anneal`` starts."""
        return float(self._temperatures[0])

    @temperature.setter
    def temperature(self, value: float) -> None:
        if not 0 <= value < math.inf:
            raise InputError(f"temperature is {value}; use a positive number such as 0.1, or 0 for hard bins.")
        self._temperatures.fill_(value)
        self._soft = value > 0
        self._given_temperature = value

    def anneal(self, progress: float) -> None:
        """Cool geometrically as ``progress`` goes from 0 to 1: to a tenth of the starting temperature, then hard."""
        self._temperatures[0] = self._temperatures[1] * (0.1 ** max(progress, 0.0) if progress < 1 else 0.0)
        self._soft = self._is_soft()

    @torch.inference_mode(False)  # buffers made in inference mode could not be trained with
    @torch.no_grad()
    def refresh(self, X: Tensor) -> None:
        """Replace the edges by the quantiles of ``(*, p)`` inputs. Each weight stays with its share of rows.

        It is for a layer that follows a network, whose outputs drift in training; ``AnnealBins`` calls it each epoch.
        Under DistributedDataParallel, call it on every rank: the quantiles are those of all their inputs.
        """
        _refuse_computed_nan(X)
        values = as_matrix(X.flatten(0, -2) if isinstance(X, Tensor) and X.ndim > 2 else X).to(self.edges.device)
        if values.shape[1] != self.in_features:
            raise InputError(
                f"The input has shape {tuple(values.shape)}; its last dimension must be {self.in_features}."
            )
        if (group := replicas.group_of(self)) is not None:
            values = replicas.gather_rows(values, group.size(), group)
        if not self.counts.any():
            self._adopt(Binning.learn(values, self.n_cuts, "quantile", None))
            return
        before = self._shares.cumsum(1)
        last = self.n_bins[:, None] - 1
        weights = torch.where(last > 0, self.penalty_weights, 1.0)
        weights = weights.gather(1, torch.arange(self.n_cuts, device=last.device).minimum((last - 1).clamp(min=0)))
        old = self.weight.clone()
        self._adopt(Binning.learn(values, self.n_cuts, "quantile", weights))
        source = torch.searchsorted(before, self._shares.cumsum(1) - self._shares / 2).minimum(last)
        moved = old.reshape(*source.shape, -1).take_along_dim(source[..., None], 1)
        self._set_weight(moved)

    def extra_repr(self) -> str:
        options = {"out_features": self.out_features, "per_feature": self.per_feature, "temperature": self.temperature}
        given = [f"{name}={value}" for name, value in options.items() if value]
        return ", ".join([f"in_features={self.in_features}", f"n_cuts={self.n_cuts}", *given])

    @torch.no_grad()
    def _adopt(self, binning: Binning) -> None:
        is_first = not self.counts.any()
        for name, buffer in _buffers_of(binning).items():
            setattr(self, name, buffer)
        self._note_buffers()
        if is_first and (self.out_features is not None or self.per_feature):
            self._start_weight()

    def _start_weight(self) -> None:
        if self.out_features is None and not self.per_feature:
            self.weight.zero_()
            return
        # As an embedding it starts like a linear layer on the ranks: zeros would leave a ReLU after it dead.
        ranks = (self._shares.cumsum(1) - self._shares / 2 - 0.5)[..., None]
        slopes = torch.randn(self.in_features, 1, self.out_features or 1, device="cpu").to(ranks.device)
        self._set_weight(ranks * slopes / (1 if self.per_feature else math.sqrt(self.in_features)))

    def _blank_buffers(self) -> dict[str, Tensor]:
        def zeros(*shape: int) -> Tensor:
            return torch.zeros(shape, device=self.weight.device, dtype=torch.float64)

        return {
            "edges": zeros(self.in_features, self.n_cuts) + torch.inf,
            "counts": zeros(self.in_features, self.n_cuts + 1),
            "n_bins": zeros(self.in_features).long() + 1,
            "penalty_weights": zeros(self.in_features, self.n_cuts),
            "_medians": zeros(self.in_features),
            "_spreads": zeros(self.in_features) + 1,
            "_temperatures": zeros(2),  # the current one, and the one that annealing starts from
        }

    @property
    def _shares(self) -> Tensor:
        return shares_of(self.counts)

    def _is_soft(self) -> bool:
        return self._soft if _is_traced(self.counts) else self.temperature > 0

    def _note_buffers(self) -> None:
        """A traced pass cannot branch on a buffer, so it goes by these notes. Other passes read the buffers."""
        self._has_bins = not self.counts.is_meta and bool(self.counts.any())
        self._soft = self._is_soft()

    @torch.no_grad()
    def _set_weight(self, weight: Tensor) -> None:
        self.weight.copy_(standard_form(weight, self.counts, self.n_bins).reshape(self.weight.shape))

    def _check_input(self, X: Tensor) -> None:
        if not (self._has_bins or _is_traced(self.counts) or self.counts.any()):
            raise InputError("This layer has no bins yet. Use BinacoxLayer.from_data(X), refresh or load_state_dict.")
        if not isinstance(X, Tensor) or not (X.is_floating_point() or X.dtype == torch.uint8):
            kind = X.dtype if isinstance(X, Tensor) else type(X).__name__
            raise InputError(f"The input is {kind}; pass a floating-point tensor, or uint8 indexes from layer.bin(X).")
        if X.ndim == 0 or (not torch.jit.is_tracing() and X.shape[-1] != self.in_features):  # sizes are tensors there
            raise InputError(f"The input has shape {tuple(X.shape)}; its last dimension must be {self.in_features}.")
        if X.device != self.edges.device:
            raise InputError(f"The input is on {X.device} and the layer on {self.edges.device}; use .to() on one.")

    def _bins(self, rows: Tensor) -> Tensor:
        return assign_bins(as_matrix(rows), self.edges, self._medians)

    def _hard(self, bins: Tensor) -> Tensor:
        if self.out_features is None and not self.per_feature:
            tensors = [self.weight, self.counts, bins]
            if self._working is not None:
                tensors = [tensor.index_select(0, self._working) for tensor in tensors]
            return lookup(tensors[0], shares_of(tensors[1]), tensors[2].contiguous())
        return self._each(bins) if self.per_feature else self._each(bins).sum(1)

    def _each(self, bins: Tensor) -> Tensor:
        features = torch.arange(self.in_features, device=bins.device)
        return centred(self.weight, self._shares)[features, bins.T.long()]

    def _blurred(self, rows: Tensor) -> Tensor:
        """Each jump's indicator becomes a sigmoid. Distances are taken in float64, where the edges are exact."""
        rows = torch.where(rows.isnan(), self._medians, rows.double())
        edges = torch.where(self.edges < torch.inf, self.edges, 0.0)
        distance = (rows[..., None] - edges) / (self._temperatures[0].clamp(min=1e-100) * self._spreads[:, None])
        above = torch.where(self._temperatures[0] > 0, distance.sigmoid(), distance > 0).to(self.weight.dtype)
        first = centred(self.weight, self._shares)[:, 0].reshape(self.in_features, -1)
        out = first + torch.einsum("npc,pcd->npd", above, jumps_of(self.weight, self.edges))
        out = out if self.per_feature else out.sum(1)
        return out if self.out_features is not None else out.squeeze(-1)

    def _apply(self, fn: Callable[[Tensor], Tensor], recurse: bool = True) -> Self:
        """Buffers follow the device but never the dtype: a narrowed edge would move rows to another bin."""
        before = dict(self._buffers)
        super()._apply(fn, recurse)
        for name, old in before.items():
            new = self._buffers[name]
            if old is not None and new is not None and new.dtype != old.dtype:
                self._buffers[name] = old.to(new.device)
        if cast(Tensor, before["counts"]).is_meta and not self.counts.is_meta:  # to_empty leaves garbage
            self._buffers.update(self._blank_buffers())
            self.temperature = self._given_temperature
            self._has_bins = False
        return self

    def _load_from_state_dict(self, *arguments: Any, **options: Any) -> None:
        super()._load_from_state_dict(*arguments, **options)
        self._note_buffers()

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__({"_given_temperature": 0.0, **state})
        self._buffers.pop("_shares", None)  # which older pickles hold
        _layers.add(self)


class _NoGradient(torch.autograd.Function):
    """Passes the output on, and warns if a gradient is then asked of the input."""

    @staticmethod
    def forward(context: Any, out: Tensor, X: Tensor) -> Tensor:
        return out.clone()

    @staticmethod
    def backward(context: Any, upstream: Tensor) -> tuple[Tensor, None]:
        warnings.warn(
            "Hard bins pass no gradient to their input, so gradient attribution gives a BinacoxLayer's features no "
            "credit. Use layer.contributions(X), or a method that replaces values, such as Captum's FeatureAblation.",
            stacklevel=1,
        )
        return upstream, None


def _is_traced(buffer: Tensor) -> bool:
    return buffer.is_meta or is_transformed()


def _is_computed(X: Array) -> bool:
    """Whether the values come from something that is being trained."""
    return isinstance(X, Tensor) and X.requires_grad and not X.is_leaf


def _refuse_computed_nan(X: Array) -> None:
    if isinstance(X, Tensor) and _is_computed(X) and X.isnan().any():
        raise InputError("The network before the layer gives NaN. Lower its learning rate, or fill its missing inputs.")


def layer_on(binning: Binning, weight: Tensor | None = None) -> BinacoxLayer:
    """A float64 layer that holds these very bins, and these ``(p, n_cuts + 1)`` weights or else zeros."""
    layer = BinacoxLayer(0, binning.n_cuts, device=binning.edges.device, dtype=torch.float64)
    layer.in_features = len(binning.edges)
    layer.weight = nn.Parameter(torch.zeros_like(binning.counts) if weight is None else weight)
    for name, buffer in _buffers_of(binning).items():
        setattr(layer, name, buffer)
    vars(layer)["_has_bins"] = True
    return layer


def binning_in(state: Mapping[str, Tensor]) -> Binning:
    """The bins in a layer's ``state_dict``."""
    return Binning(**{field: state[buffer] for buffer, field in _BUFFERS.items()})


def _buffers_of(binning: Binning) -> dict[str, Tensor]:
    return {buffer: getattr(binning, field) for buffer, field in _BUFFERS.items()}


@contextmanager
def restricted_to(layer: BinacoxLayer, features: Tensor) -> Iterator[None]:
    """For optimizers: within this, the sum may skip all but these ``(k,)`` features. Other weights must be 0."""
    vars(layer)["_working"] = features  # past Module.__setattr__, which is slow
    try:
        yield
    finally:
        vars(layer)["_working"] = None

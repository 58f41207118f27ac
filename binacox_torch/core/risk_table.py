"""Who is at risk at each event: the one structure behind the loss, the solvers and every statistic."""

import copy
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np
import torch
from torch import Tensor

from .. import defaults
from ..choices import Ties
from ..errors import InputError
from .binning import as_tensor
from .kernels.likelihood import cox_point
from .kernels.risk import RiskMap
from .kernels.runtime import use_numba
from .kernels.stable_loss import stable_loss
from .kernels.tracing import is_tracing
from .matrix import Array

_NARROW_SPAN = 600.0  # within this, one shift keeps every risk and its inverse in range


class Layout(NamedTuple):
    """The part of a ``RiskMap`` that depends on neither the case weights nor the rule for ties."""

    order: Tensor  # (n,) rows by stratum, and then latest first
    slot: Tensor  # (n,) each row's place in that order; tied rows share the first of theirs
    put: Tensor
    put_scale: Tensor
    get: Tensor
    segment: Tensor


class RiskTable:
    """The risk sets of a cohort under some case weights. ``event`` is an ``(n,)`` mask."""

    def __init__(self, layout: Layout, event: Tensor, ties: Ties, weights: Tensor) -> None:
        self.layout = layout
        self.event = event
        self.ties = ties
        self.map = _weigh(layout, event, ties, weights)

    @classmethod
    def of(
        cls,
        time: Array,
        event: Array,
        *,
        ties: Ties = defaults.TIES,
        weights: Array | None = None,
        strata: Array | None = None,
        entry: Array | None = None,
    ) -> Self:
        """Check and sort the arguments of ``cox_loss``, on the device of ``time``."""
        if ties not in ("breslow", "efron"):
            raise InputError(f"ties is {ties!r}; use 'breslow' or 'efron'.")
        time = vector("time", time, None).double()
        event = vector("event", event, time)
        weights = torch.ones_like(time) if weights is None else vector("weights", weights, time).double()
        entry = None if entry is None else vector("entry", entry, time).double()
        strata = None if strata is None else vector("strata", stratum_codes(strata), time)
        if not is_tracing():  # a graph cannot branch on the data
            _check(time, event, weights, strata, entry)
        return cls(_lay_out(time, strata, entry), event != 0, ties, weights)

    def __len__(self) -> int:
        return len(self.event)

    def loss(self, log_risk: Tensor) -> Tensor:
        """The scalar ``cox_loss`` of ``(n,)`` log-risks."""
        if log_risk.shape != self.event.shape:
            raise InputError(
                f"log_risk has shape {tuple(log_risk.shape)}, and the outcomes ({len(self)},). Pass one "
                "score a row, of shape (n,); for a network's (n, 1) output use .squeeze(-1)."
            )
        if log_risk.device != self.event.device:
            raise InputError(f"log_risk is on {log_risk.device} and time on {self.event.device}; use one device.")
        scores = log_risk.double()  # risks span too many orders of magnitude for anything narrower
        if use_numba(scores) and np.ptp(scores.detach().numpy()) < _NARROW_SPAN:
            point = cox_point(self.map.arrays, scores.detach().contiguous().numpy())
            loss = KnownLoss.apply(scores, point.loss, torch.from_numpy(point.gradient), lambda: self.map)
        else:
            loss = stable_loss(self.map, scores)
        return loss.to(torch.promote_types(log_risk.dtype, torch.float32))

    def to(self, device: torch.device | str) -> Self:
        layout = Layout._make(part.to(device) for part in self.layout)
        return type(self)(layout, self.event.to(device), self.ties, self.map.weight.to(device))

    def reweighted(self, weights: Tensor) -> Self:
        """The same rows under other case weights. Folds and resamples are weights, so no data is copied."""
        return type(self)(self.layout, self.event, self.ties, weights)

    def with_breslow_ties(self) -> Self:
        return type(self)(self.layout, self.event, "breslow", self.map.weight)

    def with_lingering(self, stays: Tensor, counts: Tensor) -> Self:
        """A row stays at risk after its time: at a later event, with its ``stays`` times that event's ``counts``.

        A second layer of slots runs forwards in time, with a place for the events and then one for those who stay.
        """
        own = self.map
        slot = len(own.segment) + 2 * (len(self) - 1 - self.layout.slot)
        table = copy.copy(self)
        table.map = replace(
            own,
            put=torch.vstack([own.put, slot + 1]),
            put_scale=torch.vstack([own.put_scale, stays]),
            get=torch.vstack([own.get, slot]),
            get_scale=torch.vstack([own.get_scale, counts]),
            segment=torch.cat([own.segment, -1 - own.segment.flip(0).repeat_interleave(2)]),
        )
        return table

    def tied_events(self) -> np.ndarray:
        """``(m,)`` weight of the events at each event's time, in its stratum."""
        sets = self.map.arrays
        slots = self.layout.slot.numpy()[sets.term_row]
        return np.bincount(slots, sets.weight[sets.term_row])[slots]


def _lay_out(time: Tensor, strata: Tensor | None, entry: Tensor | None) -> Layout:
    n = len(time)
    ordered = time.sort().values
    stratum = torch.zeros_like(time).long() if strata is None else torch.searchsorted(strata.sort().values, strata)

    def key(moment: Tensor) -> Tensor:
        return stratum * (n + 1) + n - torch.searchsorted(ordered, moment, right=True)

    keys, order = key(time).sort(stable=True)
    slot = torch.searchsorted(keys, key(time))
    if entry is None:
        return Layout(order, slot, slot[None], torch.ones_like(time)[None], slot[None], keys // (n + 1))
    # A row is at risk over a range of slots. Cut at its coarsest power-of-two boundary, the range is the end of one
    # block and the start of the next: two running sums, the second backwards. There is a layer of slots for each
    # block size (a disjoint sparse table).
    last = torch.searchsorted(keys, key(entry)) - 1
    levels = max(1, (n - 1).bit_length())
    sizes = 2 ** torch.arange(levels, device=time.device)[:, None]
    level = ((slot ^ last) >= sizes).sum(0, keepdim=True).clamp(min=1) - 1

    def place(slots: Tensor) -> Tensor:
        backwards = torch.where((slots & sizes) != 0, slots ^ (sizes - 1), slots)
        return backwards + 2**levels * torch.arange(levels, device=time.device)[:, None]

    get = place(slot)
    put = torch.cat([get.gather(0, level), place(last).gather(0, level)])
    put_scale = torch.stack([torch.ones_like(time), (last > slot).double()])
    positions = torch.arange(levels * 2**levels, device=time.device).reshape(levels, -1)
    return Layout(order, slot, put, put_scale, get, (positions - positions % sizes).flatten())


def _weigh(layout: Layout, event: Tensor, ties: Ties, weights: Tensor) -> RiskMap:
    order, slot, put, put_scale, get, segment = layout
    event_weight = term_weight = weights * event / weights.sum()
    get_scale = torch.ones_like(get, dtype=torch.float64)
    if ties == "efron":
        # The k-th of d tied events sees k / d of their risk gone, and takes their mean weight. Their risk is summed
        # in a slot of its own.
        dies = (event_weight > 0).double()
        tied = torch.zeros_like(dies).index_add(0, slot, dies)[slot].clamp(min=1)
        before = dies[order].cumsum(0) - dies[order]
        rank = torch.zeros_like(dies).scatter(0, order, before) - before[slot]
        term_weight = dies * torch.zeros_like(dies).index_add(0, slot, event_weight)[slot] / tied
        own_slot = (slot + len(segment))[None]
        put = torch.cat([put, own_slot])
        put_scale = torch.cat([put_scale, dies[None]])
        get = torch.cat([get, own_slot])
        get_scale = torch.cat([get_scale, (-dies * rank / tied)[None]])
        segment = torch.cat([segment, -1 - torch.arange(len(slot), device=slot.device)])
    return RiskMap(put, put_scale, get, get_scale, segment, weights, event_weight, term_weight)


class KnownLoss(torch.autograd.Function):
    """A loss and gradient from a kernel. The map is asked for only if a second derivative is."""

    @staticmethod
    def forward(context: Any, scores: Tensor, loss: float, gradient: Tensor, risk_map: Callable[[], RiskMap]) -> Tensor:
        context.save_for_backward(scores, gradient)
        context.risk_map = risk_map
        return scores.new_full((), loss, dtype=torch.promote_types(scores.dtype, torch.float32))

    @staticmethod
    def backward(context: Any, upstream: Tensor) -> tuple[Tensor, None, None, None]:
        scores, gradient = context.saved_tensors
        if torch.is_grad_enabled():  # a second derivative is wanted, so stay within autograd
            loss = stable_loss(context.risk_map(), scores.double())
            (gradient,) = torch.autograd.grad(loss, scores, create_graph=True)
        return upstream * gradient, None, None, None


def stratum_codes(strata: Array) -> Tensor:
    """Labels of any kind as numbers. Integers stay integers, which floats could merge, and NaN stays NaN."""
    if isinstance(strata, Tensor):
        return strata if strata.is_floating_point() else strata.long()
    labels = np.asarray(strata)
    if labels.dtype.kind == "f":
        return torch.from_numpy(labels.copy())
    try:
        return torch.from_numpy(np.unique(labels, return_inverse=True)[1])
    except TypeError:
        raise InputError("strata mixes kinds of labels, or lacks some. Give every row a number, or a name.") from None


def vector(name: str, values: Array, like: Tensor | None) -> Tensor:
    """An ``(n,)`` tensor, with the length and the device of any ``like``."""
    column = as_tensor(values)
    if column.ndim != 1 or len(column) == 0 or (like is not None and len(column) != len(like)):
        wanted = "(n,) with n > 0" if like is None else f"({len(like)},)"
        raise InputError(f"{name} has shape {tuple(column.shape)}; it needs one value a row, of shape {wanted}.")
    return (column if like is None else column.to(like.device)).contiguous()


def _check(time: Tensor, event: Tensor, weights: Tensor, strata: Tensor | None, entry: Tensor | None) -> None:
    rules = [
        ("time", time, (time >= 0) & (time < torch.inf), "times must be finite and 0 or more"),
        (
            "event",
            event,
            (event == 0) | (event == 1),
            "use 1 for an event and 0 for censoring (1/2 codes: status == 2)",
        ),
        ("weights", weights, (weights >= 0) & (weights < torch.inf), "weights must be finite and 0 or more"),
        ("weights", weights, (weights > 0).any().expand(len(time)), "at least one weight must be above 0"),
    ]
    if strata is not None:
        rules.append(("strata", strata, ~strata.isnan(), "give every row a stratum"))
    if entry is not None:
        rules.append(("entry", entry, entry < time, "a row is at risk on (entry, time], so entry must be under time"))
    if torch.stack([holds for _, _, holds, _ in rules]).all():  # one transfer from the device
        return
    for name, values, holds, cure in rules:
        if not holds.all():
            row = int((~holds).nonzero()[0])
            raise InputError(f"{name}[{row}] is {values[row].item()}: {cure}.")

"""Sums over risk sets, and the Cox loss and its derivatives in terms of them.

Every variant of the loss is ``sum(term_weight * log(A @ risk)) - sum(event_weight * score)``, with
``risk = weight * exp(score)`` and a linear map ``A`` that adds up each event's risk set. ``A`` scatters rows into
slots, takes running sums within segments of slots, and gathers. Running sums are never subtracted, so a row with a
huge risk cannot drown the risk sets that it is not in.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from .lanes import add_row, clear
from .runtime import kernel, use_numba

# Scores are centred, to use all of exp's range. Past this, the lowest risks become 0 before the highest overflow.
_RANGE = 650.0


@dataclass(frozen=True)
class RiskMap:
    """The map ``A`` and the weights of the loss. ``k`` and ``l`` are 1 without delayed entry or Efron's rule."""

    put: Tensor  # (k, n) slots that each row is added to
    put_scale: Tensor
    get: Tensor  # (l, n) slots that add up to each row's risk set
    get_scale: Tensor
    segment: Tensor  # (slots,) running sums restart where this changes
    one_segment: bool
    weight: Tensor  # (n,) case weights
    event_weight: Tensor  # (n,) this and the next are divided by the sum of the case weights
    term_weight: Tensor

    @cached_property
    def arrays(self) -> tuple[np.ndarray, ...]:
        """The tensors as compiled kernels take them."""
        return tuple(t.numpy() for t in (self.put, self.put_scale, self.get, self.get_scale, self.segment))

    @cached_property
    def weights(self) -> tuple[np.ndarray, ...]:
        return self.weight.numpy(), self.event_weight.numpy(), self.term_weight.numpy()


class CoxPoint(NamedTuple):
    """The loss at some scores, with all that its derivatives need. Vectors are ``(n,)``, one entry a row."""

    loss: float
    gradient: Tensor
    expected: Tensor  # expected events, over the sum of weights
    risk: Tensor  # up to a common factor
    risk_set_total: Tensor


def over_risk_sets(risk_map: RiskMap, values: Tensor, *, transpose: bool = False) -> Tensor:
    """``A @ values`` or ``A.T @ values`` for ``(n, m)`` values, in differentiable tensor operations."""
    put = risk_map.put
    put_scale = risk_map.put_scale
    get = risk_map.get
    get_scale = risk_map.get_scale
    segment = risk_map.segment
    if transpose:
        last = len(segment) - 1
        put, put_scale, get, get_scale, segment = last - get, get_scale, last - put, put_scale, segment.flip(0)
    m = values.shape[1]
    sums = values.new_zeros(len(segment), m).index_add(0, put.flatten(), (put_scale[..., None] * values).flatten(0, 1))
    if risk_map.one_segment:
        sums = sums.cumsum(0)
    else:
        shift = 1
        while shift < len(values):  # no segment is longer than the rows
            earlier = torch.where((segment[shift:] == segment[:-shift])[:, None], sums[:-shift], 0.0)
            sums = torch.cat([sums[:shift], sums[shift:] + earlier])
            shift *= 2
    return (sums.index_select(0, get.flatten()).reshape(*get.shape, m) * get_scale[..., None]).sum(0)


def loss_by_tensors(risk_map: RiskMap, scores: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """The differentiable loss of float64 scores, with the risks and their totals over risk sets."""
    counted = risk_map.weight > 0
    highest = torch.where(counted, scores, -torch.inf).amax()
    lowest = torch.where(counted, scores, torch.inf).amin()
    scores = torch.where(counted, scores - torch.maximum((highest + lowest) / 2, highest - _RANGE).detach(), 0.0)
    risk = risk_map.weight * scores.exp()
    totals = torch.where(risk_map.term_weight > 0, over_risk_sets(risk_map, risk[:, None])[:, 0], 1.0)
    return (risk_map.term_weight * totals.log() - risk_map.event_weight * scores).sum(), risk, totals


def cox_point(risk_map: RiskMap, scores: Tensor) -> CoxPoint:
    """The loss and its gradient at contiguous ``(n,)`` float64 scores, outside autograd."""
    if not use_numba(scores):
        loss, risk, totals = loss_by_tensors(risk_map, scores)
        expected = risk * over_risk_sets(risk_map, (risk_map.term_weight / totals)[:, None], transpose=True)[:, 0]
        return CoxPoint(loss.item(), expected - risk_map.event_weight, expected, risk, totals)
    value, *vectors = _cox_point(risk_map.arrays, *risk_map.weights, scores.numpy())
    return CoxPoint(value, *map(torch.from_numpy, vectors))


def curvature(risk_map: RiskMap, point: CoxPoint, directions: Tensor) -> Tensor:
    """The loss's Hessian in the scores, times ``(n, m)`` directions."""
    risk = point.risk[:, None]
    totals = point.risk_set_total[:, None]
    means = over_risk_sets(risk_map, risk * directions) / totals
    spread = over_risk_sets(risk_map, means * risk_map.term_weight[:, None] / totals, transpose=True)
    return point.expected[:, None] * directions - risk * spread


@kernel
def sweep(arrays: tuple, transpose: bool, values: np.ndarray, slots: np.ndarray, out: np.ndarray) -> None:
    """``out = A @ values`` or ``A.T @ values``, for one column or one set of lanes. ``slots`` is scratch space."""
    put, put_scale, get, get_scale, segment = arrays
    if transpose:
        put, put_scale, get, get_scale = get, get_scale, put, put_scale
    clear(slots)
    clear(out)
    for k in range(len(put)):
        for i in range(len(values)):
            add_row(slots, put[k, i], values, i, put_scale[k, i])
    if transpose:
        for slot in range(len(segment) - 1, 0, -1):
            if segment[slot] == segment[slot - 1]:
                add_row(slots, slot - 1, slots, slot, 1.0)
    else:
        for slot in range(len(segment) - 1):
            if segment[slot] == segment[slot + 1]:
                add_row(slots, slot + 1, slots, slot, 1.0)
    for k in range(len(get)):
        for i in range(len(values)):
            add_row(out, i, slots, get[k, i], get_scale[k, i])


@kernel
def _cox_point(
    arrays: tuple, weight: np.ndarray, event_weight: np.ndarray, term_weight: np.ndarray, scores: np.ndarray
) -> tuple:
    n = len(scores)
    highest = -np.inf
    lowest = np.inf
    for i in range(n):
        if weight[i] > 0:
            highest = max(highest, scores[i])
            lowest = min(lowest, scores[i])
    middle = max((highest + lowest) / 2, highest - _RANGE)
    risk = np.zeros(n)
    totals = np.empty(n)
    hazard = np.zeros(n)
    expected = np.empty(n)
    slots = np.empty(len(arrays[4]))
    for i in range(n):
        if weight[i] > 0:
            risk[i] = weight[i] * np.exp(scores[i] - middle)
    sweep(arrays, False, risk, slots, totals)
    loss = 0.0
    for i in range(n):
        if term_weight[i] > 0:
            loss += term_weight[i] * np.log(totals[i]) - event_weight[i] * (scores[i] - middle)
            hazard[i] = term_weight[i] / totals[i]
        else:
            totals[i] = 1.0
    sweep(arrays, True, hazard, slots, expected)
    expected *= risk
    return loss, expected - event_weight, expected, risk, totals

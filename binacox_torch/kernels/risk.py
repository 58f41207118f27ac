"""Sums over risk sets.

Every variant of the loss is ``sum(term_weight * log(A @ risk)) - sum(event_weight * score)``, with
``risk = weight * exp(score)`` and a linear map ``A`` that adds up each event's risk set. ``A`` scatters rows into
slots, takes running sums within segments of slots, and gathers. Running sums are never subtracted, so a row with a
huge risk cannot drown the risk sets that it is not in.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from .likelihood import RiskArrays, compacted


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
    def arrays(self) -> RiskArrays:
        """The map as compiled kernels take it."""
        tensors = self.put, self.put_scale, self.get, self.get_scale, self.segment
        weights = self.weight, self.event_weight, self.term_weight
        return compacted(*(np.ascontiguousarray(tensor.numpy()) for tensor in (*tensors, *weights)))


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

"""Sums over risk sets.

Every variant of the loss is ``sum(term_weight * log(A @ risk)) - sum(event_weight * score)``, with
``risk = weight * exp(score)`` and a linear map ``A`` that adds up each event's risk set. ``A`` scatters rows into
slots, takes running sums within segments of slots, and gathers. Running sums are never subtracted, so a row with a
huge risk cannot drown the risk sets that it is not in.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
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
    weight: Tensor  # (n,) case weights
    event_weight: Tensor  # (n,) this and the next are divided by the sum of the case weights
    term_weight: Tensor

    @cached_property
    def arrays(self) -> RiskArrays:
        """The map as compiled kernels take it."""
        tensors = self.put, self.put_scale, self.get, self.get_scale, self.segment
        weights = self.weight, self.event_weight, self.term_weight
        return compacted(*(np.ascontiguousarray(tensor.numpy()) for tensor in (*tensors, *weights)))

"""Sums over risk sets.

Every variant of the loss is ``sum(term_weight * log(A @ risk)) - sum(event_weight * score)``, with
``risk = weight * exp(score)`` and a linear map ``A`` that adds up each event's risk set. ``A`` scatters rows into
slots, takes running sums within segments of slots, and gathers. Running sums are never subtracted, so a row with a
huge risk cannot drown the risk sets that it is not in.
"""

from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np
from torch import Tensor

from .likelihood import RiskArrays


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
        """The map as kernels take it. Each slot merges into the next of its segment that an event reads.

        Slots with none go to slot 0, which is never read.
        """
        put, put_scale, get, get_scale, segment, weight, event_weight, term_weight = (
            np.ascontiguousarray(getattr(self, field.name).numpy()) for field in fields(self)
        )
        rows = np.flatnonzero(term_weight > 0)
        is_read = np.zeros(len(segment), bool)
        is_read[get[:, rows]] = True
        following = is_read.cumsum() - is_read
        of_read = np.append(segment[is_read], np.nan)
        merged = np.where(of_read[following] == segment, following + 1, 0).astype(np.uint32)
        carries = np.append(False, of_read[:-1] == np.roll(of_read, 1)[:-1])
        reads = merged[get.take(rows, 1)], get_scale.take(rows, 1)
        return RiskArrays(merged[put], put_scale, *reads, carries, weight, event_weight, term_weight[rows], rows)

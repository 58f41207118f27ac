"""A module's scores of many rows, in batches that fit in memory."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from ..errors import InputError
from ..torch.nn.placements import one_score_a_row
from ..torch.training.bags import Input

_MOST_ROWS = 1024
_MOST_CELLS = 2**24  # 64 MB of float32 input, which leaves room for a large encoder's activations


class Scoring(NamedTuple):
    """Where rows are scored, and how many at a time."""

    device: torch.device | None = None  # by default, where the rows or the module are
    batch_size: int | None = None  # by default, as many as a fixed number of cells allows


@contextmanager
def evaluating(module: nn.Module) -> Iterator[None]:
    """``eval()`` for a while. Each part then gets its own mode back, since ``train()`` would wake a frozen one."""
    modes = {part: part.training for part in module.modules()}
    module.eval()
    try:
        yield
    finally:
        for part, mode in modes.items():
            part.training = mode


def batches(
    module: nn.Module, inputs: Sequence[Input], batch_size: int | None = None
) -> Iterator[tuple[slice, list[Any]]]:
    """Runs of rows, and their arguments on the module's device. Each bag is read once."""
    device = next(module.parameters(), torch.empty(0, device=getattr(inputs[0], "device", "cpu"))).device
    lazy = {k: argument for k, argument in enumerate(inputs) if not isinstance(argument, Tensor)}
    width = sum(argument.shape[1:].numel() for argument in inputs if isinstance(argument, Tensor))
    stop = 0
    while stop < len(inputs[0]):
        start = stop
        bags: dict[int, list[Tensor]] = {k: [] for k in lazy}
        cells = 0
        while stop < min(len(inputs[0]), start + (batch_size or _MOST_ROWS)) and (batch_size or cells < _MOST_CELLS):
            for k, dataset in lazy.items():
                bags[k].append(dataset[stop].to(device))
            cells += width + sum(own[-1].numel() for own in bags.values())
            stop += 1
        rows = slice(start, stop)
        yield rows, [own[rows].to(device) if isinstance(own, Tensor) else bags[k] for k, own in enumerate(inputs)]


@torch.no_grad()
def batch_scores(module: nn.Module, arguments: Sequence[Any]) -> np.ndarray:
    """``(n,)`` float64 log-risks. The caller puts the module in ``eval()`` mode."""
    scores = one_score_a_row(module(*arguments), len(arguments[0]), "network").cpu().double().numpy()
    if not np.isfinite(scores).all():
        raise InputError("The network gives scores that are not finite. Lower its learning rate, or fill its inputs.")
    return scores


def scores_of(module: nn.Module, inputs: Sequence[Input], batch_size: int | None = None) -> np.ndarray:
    """``batch_scores`` of any number of rows."""
    return np.concatenate([np.zeros(0), *(batch_scores(module, own) for _, own in batches(module, inputs, batch_size))])

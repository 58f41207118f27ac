"""Which layers are replicated by DistributedDataParallel, and what their ranks exchange."""

import weakref
from typing import Any

import torch
import torch.distributed as dist
from torch import Tensor, nn
from torch.nn.parallel import DistributedDataParallel

# Kept outside the layers, since a copy or a pickle of a replica is no replica.
_groups: "weakref.WeakKeyDictionary[nn.Module, Any]" = weakref.WeakKeyDictionary()


def join(layer: nn.Module, group: Any) -> None:
    _groups[layer] = group


def notice(layer: nn.Module) -> None:
    """Called in a forward pass. An open process group is no proof: its ranks may train unrelated models."""
    wrapper = DistributedDataParallel._get_active_ddp_module()
    if wrapper is not None:
        join(layer, wrapper.process_group)


def group_of(layer: nn.Module) -> Any:
    """The process group over which the layer is replicated, or None."""
    return _groups.get(layer) if dist.is_available() and dist.is_initialized() else None


def mean_over(group: Any, numbers: Tensor) -> Tensor:
    dist.all_reduce(numbers, group=group)
    return numbers / dist.get_world_size(group)


def gather_rows(rows: Tensor, world_size: int, group: Any = None) -> Tensor:
    """All ranks' rows in rank order; shards may differ in length.

    Gradients reach this rank's rows alone, times the number of ranks, which DDP's mean then undoes.
    """
    if world_size == 1:
        return rows
    sizes = [torch.zeros(1, dtype=torch.long, device=rows.device) for _ in range(world_size)]
    dist.all_gather(sizes, torch.tensor([len(rows)], device=rows.device), group)
    padded = rows.new_zeros(int(max(sizes)), *rows.shape[1:])
    padded[: len(rows)] = rows.detach()
    shards = [torch.empty_like(padded) for _ in range(world_size)]
    dist.all_gather(shards, padded, group)
    shards = [shard[: int(size)] for shard, size in zip(shards, sizes, strict=True)]
    if rows.requires_grad:
        shards[dist.get_rank(group)] = rows.detach() + (rows - rows.detach()) * world_size
    return torch.cat(shards)

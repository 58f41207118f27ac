"""What ranks exchange, so that sharded rows still meet in whole risk sets."""

import torch
import torch.distributed as dist
from torch import Tensor


def gather_rows(rows: Tensor, world_size: int) -> Tensor:
    """All ranks' rows in rank order; shards may differ in length.

    Gradients reach this rank's rows alone, times the number of ranks, which DDP's mean then undoes.
    """
    if world_size == 1:
        return rows
    sizes = [torch.zeros(1, dtype=torch.long, device=rows.device) for _ in range(world_size)]
    dist.all_gather(sizes, torch.tensor([len(rows)], device=rows.device))
    padded = rows.new_zeros(int(max(sizes)), *rows.shape[1:])
    padded[: len(rows)] = rows.detach()
    shards = [torch.empty_like(padded) for _ in range(world_size)]
    dist.all_gather(shards, padded)
    shards = [shard[: int(size)] for shard, size in zip(shards, sizes, strict=True)]
    if rows.requires_grad:
        shards[dist.get_rank()] = rows.detach() + (rows - rows.detach()) * world_size
    return torch.cat(shards)


def from_first_rank(numbers: Tensor) -> Tensor:
    dist.broadcast(numbers, 0)
    return numbers

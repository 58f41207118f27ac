"""One of two ranks under plain DDP: python replicas.py RANK FOLDER. It saves what it ends with."""

import sys

import torch
from torch.nn.parallel import DistributedDataParallel

from binacox_torch import BinacoxLayer, ProximalGradient, cox_loss

if __name__ == "__main__":
    rank, folder = int(sys.argv[1]), sys.argv[2]
    torch.distributed.init_process_group("gloo", f"file://{folder}/store", rank=rank, world_size=2)
    torch.manual_seed(0)
    X = torch.randn(200, 3, dtype=torch.float64)
    time = -torch.rand(200).log() / torch.exp(2.0 * (X[:, 0] > 0))
    layer = BinacoxLayer.from_data(X, 8)
    model, optimizer = DistributedDataParallel(layer), ProximalGradient(layer.parameters(), 0.02)

    def closure():
        optimizer.zero_grad()
        loss = cox_loss(model(X[rank::2]), time[rank::2], torch.ones(100))
        loss.backward()
        return loss

    for _ in range(300):
        optimizer.step(closure)
        if converged := optimizer.converged:
            break
    layer.refresh(X[rank::2] + rank)
    torch.save((converged, layer.state_dict()), f"{folder}/{rank}.pt")
    torch.distributed.destroy_process_group()

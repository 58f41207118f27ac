"""Time cox_loss beside torchsurv, forward and backward, and measure what small batches keep of a step's height.

pip install torchsurv
python scripts/benchmark_loss.py speed
python scripts/benchmark_loss.py batches
"""

import sys
import warnings
from collections.abc import Callable
from functools import partial
from time import process_time

import torch
from torch import Tensor

from binacox_torch import BinacoxLayer, ProximalAdam, ScoreBank, cox_loss


def seconds(loss: Callable[[Tensor], Tensor], scores: Tensor) -> float:
    """The least CPU time of a forward and backward pass, after one to warm up."""
    times = []
    while len(times) < 3 or sum(times[1:]) < 0.1:
        start = process_time()
        torch.autograd.grad(loss(scores), scores)
        times.append(process_time() - start)
    return min(times[1:])


def speed() -> None:
    try:
        from torchsurv.loss.cox import neg_partial_log_likelihood
    except ImportError:
        sys.exit("The peer is missing: pip install torchsurv")
    print("rows      cox_loss ms  torchsurv ms  ratio")
    for n in (32, 1_000, 100_000, 1_000_000):
        scores = torch.randn(n, requires_grad=True)
        time = torch.randperm(n).float() + 1  # no ties, which is the peer's fastest case
        event = torch.rand(n) < 0.7
        ours = seconds(partial(cox_loss, time=time, event=event), scores)
        peer = seconds(partial(neg_partial_log_likelihood, time=time, event=event), scores)
        print(f"{n:<9} {ours * 1e3:11.3f} {peer * 1e3:13.3f} {peer / ours:6.1f}")


def height(batch_size: int, loss: Callable[..., Tensor], steps: int = 3000) -> float:
    """The fitted height of a step of 1.5, on 600 rows of which about a third are censored."""
    torch.manual_seed(0)
    X = torch.randn(600, 3)
    onset = -torch.rand(600).log() / torch.exp(1.5 * (X[:, 0] > 0))
    censoring = -torch.rand(600).log()
    time = torch.minimum(onset, censoring)
    event = onset < censoring
    layer = BinacoxLayer.from_data(X, 9)
    optimizer = ProximalAdam(layer.parameters(), gamma=0.02, lr=0.02)
    scheduler = torch.optim.lr_scheduler.CosineAnnealingLR(optimizer, steps)
    order = torch.cat([torch.randperm(600) for _ in range(steps * batch_size // 600)])
    for rows in order.split(batch_size):
        optimizer.zero_grad()
        loss(layer(X[rows]), time[rows], event[rows]).backward()
        optimizer.step()
        scheduler.step()
    scores = layer(X).detach()
    return float(scores[X[:, 0] > 0].mean() - scores[X[:, 0] <= 0].mean())


def batches() -> None:
    full = height(600, cox_loss, 500)
    print(f"Share of the full batch's height, {full:.2f}\nbatch  cox_loss  ScoreBank")
    for size in (1, 4, 32):
        print(f"{size:<6} {height(size, cox_loss) / full:8.0%} {height(size, ScoreBank().loss) / full:10.0%}")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    torch.manual_seed(0)
    for name in sys.argv[1:] or ["speed", "batches"]:
        {"speed": speed, "batches": batches}[name]()

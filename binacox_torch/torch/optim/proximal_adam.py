"""An Adam-style proximal optimizer, for mini-batches."""

from collections.abc import Callable, Iterable
from typing import Any

import torch
from torch import Tensor

from ...core.binning import standard_form
from ...core.kernels.runtime import settle
from ...errors import InputError
from ...moved import under_released_path
from .blocks import BinBlock, BlockOptimizer

_TRIES = 4  # shorter steps, each at the cost of a prox; then the last move is scaled down


@under_released_path
class ProximalAdam(BlockOptimizer):
    """AdamW on ordinary parameters, and a proximal Adam step on the weights of any ``BinacoxLayer``.

    Use it for mini-batches, and for networks with ReLU or dropout. The proximal step applies the penalty, and sets
    small jumps between neighbouring bin weights to exactly 0; for that, a feature's bins share one second moment. The
    noise of mini-batches keeps making small jumps, so let ``lr`` decay towards 0 before reading cut-points.

    No bin weight moves by more than ``lr`` in a step. A sparse gradient takes the step of its dense form.

    Args:
        params: parameters or groups of them; a group may have its own value of each argument below.
        gamma: the strength of the penalty; more gives fewer jumps. Leave the penalty out of your loss.
        lr: the learning rate.
        betas: as in ``torch.optim.AdamW``.
        eps: as in ``torch.optim.AdamW``.
        weight_decay: as in ``torch.optim.AdamW``; bin weights are exempt.

    Examples:
        >>> from binacox_torch import BinacoxLayer, cox_loss
        >>> X, time, event = torch.randn(64, 3), torch.rand(64), torch.ones(64)
        >>> layer = BinacoxLayer.from_data(X)
        >>> optimizer = ProximalAdam(layer.parameters(), gamma=0.02, lr=0.01)
        >>> cox_loss(layer(X), time, event).backward()
        >>> optimizer.step()
    """

    def __init__(
        self,
        params: Iterable[Any],
        gamma: float,
        *,
        lr: float = 1e-2,
        betas: tuple[float, float] = (0.9, 0.999),
        eps: float = 1e-8,
        weight_decay: float = 0.0,
    ) -> None:
        if len(betas) != 2 or not all(0 <= beta < 1 for beta in betas):
            raise InputError(f"betas is {betas!r}; use two numbers from 0 to under 1, such as (0.9, 0.999).")
        if not (eps > 0 and weight_decay >= 0):
            raise InputError(f"eps is {eps} and weight_decay {weight_decay}; use eps > 0 and weight_decay >= 0.")
        options = {"gamma": gamma, "lr": lr, "betas": tuple(betas), "eps": eps, "weight_decay": weight_decay}
        super().__init__(params, options)

    @torch.no_grad()
    def step(self, closure: Callable[[], Any] | None = None) -> Any:
        """Take one step, and return the closure's loss if there is one."""
        with torch.enable_grad():
            loss = None if closure is None else closure()
        self._warn_if_unpenalised()
        for block in self._blocks():
            parameter = block.parameter
            group = block.group
            if parameter.grad is None:
                continue
            state = self.state[parameter]
            first, second = group["betas"]
            if not state:
                state.update(step=0, exp_avg=torch.zeros_like(parameter), exp_avg_sq=torch.zeros_like(parameter))
            state["step"] += 1
            wide = torch.promote_types(parameter.dtype, torch.float32)  # squares underflow in half precision
            gradient = parameter.grad.to_dense().to(wide)
            state["exp_avg"] = state["exp_avg"].to(gradient).lerp_(gradient, 1 - first)
            state["exp_avg_sq"] = state["exp_avg_sq"].to(gradient).lerp_(gradient.square(), 1 - second)
            mean = state["exp_avg"] / (1 - first ** state["step"])
            square = state["exp_avg_sq"] / (1 - second ** state["step"])
            if isinstance(block, BinBlock):
                size = (block.take(square).sum(1) / block.n_bins).sqrt()[:, None]
                block.put(parameter, _bounded_step(block, block.take(mean), size + group["eps"]))
            else:
                parameter.mul_(1 - group["lr"] * group["weight_decay"])
                parameter.addcdiv_(mean, square.sqrt() + group["eps"], value=-group["lr"])
            settle(parameter)
        return loss


def _bounded_step(block: BinBlock, gradient: Tensor, size: Tensor) -> Tensor:
    """The rows after a proximal step of ``lr / size``, shortened where a weight would move by more than ``lr``.

    The penalty pulls however small the loss's gradient is. A shorter step has the same fixed points, and still fuses.
    """
    lr = float(block.group["lr"])
    values = block.take(block.parameter)
    start = standard_form(values, block.shares, block.n_bins)
    pull = block.group["gamma"] * block.weights.mean(1, keepdim=True) / block.n_bins[:, None]
    step = lr / torch.maximum(size, pull)
    for _ in range(_TRIES):
        found = block.descend(values, gradient, step)
        move = (found - start).abs().amax(1, keepdim=True)
        is_long = move > lr
        if not is_long.any():
            return found
        step = torch.where(is_long, step * 0.9 * lr / move, step)
    return torch.where(is_long, start + (found - start) * (lr / move), found)

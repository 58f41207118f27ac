"""Proximal gradient descent, for full batches."""

import math
from collections.abc import Callable, Iterable
from typing import Any

import torch
from torch import Tensor

from .. import defaults
from ..errors import InputError
from ..kernels.optimality import violations
from ..kernels.runtime import settle
from .blocks import BinBlock, Block, BlockOptimizer

_GROWTH, _SHRINK = 1.15, 0.5  # of the step size, after an accepted and a rejected step
_WORKING_SET_FROM = 200  # features; under this, choosing among them costs more than it saves
_STEPS_PER_SURVEY = 20


class ProximalGradient(BlockOptimizer):
    """A gradient step on all parameters, then the binarsity prox on those of any :class:`BinacoxLayer`.

    The loss that you differentiate leaves the penalty out. By default steps are accelerated, with backtracking and
    restart: ``step`` then needs a closure that gives the same loss for the same weights, and calls it two times or
    more. On a wide layer it steps a working set of features, and checks them all before it reports convergence.

    Args:
        params: parameters or groups of them. A group may have its own ``gamma``, and its own ``lr``, which under
            backtracking multiplies the step that is found.
        gamma: the strength of the penalty.
        lr: a fixed step size, which needs no closure. None finds the step size.
        tol: :attr:`converged` holds when :attr:`residual` is under this. float32 weights reach about 1e-4.

    Example:
        >>> from binacox_torch import BinacoxLayer, RiskSets
        >>> X = torch.randn(200, 3, dtype=torch.float64)
        >>> layer = BinacoxLayer.from_data(X)
        >>> bins, risk_sets = layer.bin(X), RiskSets(X[:, 0].exp(), torch.ones(200))
        >>> optimizer = ProximalGradient(layer.parameters(), gamma=0.05)
        >>> def closure():
        ...     optimizer.zero_grad()
        ...     loss = risk_sets.loss(layer(bins))
        ...     loss.backward()
        ...     return loss
        >>> while not optimizer.converged:
        ...     loss = optimizer.step(closure)
    """

    def __init__(
        self, params: Iterable[Any], gamma: float, *, lr: float | None = None, tol: float = defaults.TOL
    ) -> None:
        if not tol > 0:
            raise InputError(f"tol is {tol!r}; use a small positive number, such as {defaults.TOL}.")
        super().__init__(params, {"gamma": gamma, "lr": 1.0 if lr is None else lr, "search": lr is None, "tol": tol})

    @property
    def residual(self) -> float:
        """The worst violation of the optimality test, as a share of gamma; with a fixed step, before that step."""
        return self._progress["residual"]

    @property
    def converged(self) -> bool:
        """Whether the optimality test held, over all features, at the last step and the current ``gamma``."""
        return self._progress["certified"] == self._gammas() and self.residual <= self.param_groups[0]["tol"]

    @property
    def _progress(self) -> dict[str, Any]:
        """Numbers about the whole run, kept with the first group so that ``state_dict`` saves them."""
        start = {"residual": math.inf, "certified": None, "step": 1.0, "momentum": 1.0, "goal": math.inf, "age": 0}
        return self.param_groups[0].setdefault("progress", start)

    def _gammas(self) -> list[float]:
        return [group["gamma"] for group in self.param_groups]

    def _agree(self, numbers: Tensor) -> Tensor:
        """The numbers that steer a step. Under DDP, LitBinacox replaces this, so that all ranks steer alike."""
        return numbers

    @torch.no_grad()
    def step(self, closure: Callable[[], Any] | None = None) -> Any:
        """Take one step, and return the closure's last loss."""
        if not self._blocks():
            return None if closure is None else self._evaluate(closure, [])
        if self.param_groups[0]["search"]:
            if closure is None:
                raise InputError(
                    "Backtracking needs a closure: call step(closure). For steps without one, as under mixed "
                    "precision with a gradient scaler, give a fixed lr or use ProximalAdam."
                )
            return self._accelerated_step(closure)
        loss = None if closure is None else self._evaluate(closure, [])
        blocks = [block for block in self._blocks() if block.parameter.grad is not None]
        values, gradients = [block.take(block.parameter) for block in blocks], [block.gradient() for block in blocks]
        if blocks:
            (residual,) = self._agree(_worst(blocks, values, gradients)[None]).tolist()
            self._progress.update(residual=residual, certified=self._gammas())
        for block, value, gradient in zip(blocks, values, gradients, strict=True):
            block.put(block.parameter, block.descend(value, gradient, block.group["lr"]))
            settle(value)
        return loss

    def _evaluate(self, closure: Callable[[], Any], blocks: list[Block]) -> Any:
        narrowed = [block for block in blocks if isinstance(block, BinBlock) and block.working is not None]
        try:
            for block in narrowed:
                block.layer._working = block.working
            with torch.enable_grad():
                return closure()
        finally:
            for block in narrowed:
                block.layer._working = None

    def _accelerated_step(self, closure: Callable[[], Any]) -> Any:
        progress = self._progress
        if any(_is_wide(block) and "working" not in self.state[block.parameter] for block in self._blocks()):
            self._survey(closure)
        blocks = [self._narrowed(block) for block in self._blocks()]
        current = [block.take(block.parameter) for block in blocks]
        momentum = (1 + math.sqrt(1 + 4 * progress["momentum"] ** 2)) / 2
        start = current
        if progress["momentum"] > 1:
            reach = (progress["momentum"] - 1) / momentum
            start = [
                _assign(block, value + reach * block.take(self._last_move(block)))
                for block, value in zip(blocks, current, strict=True)
            ]
        loss, found, residual, uphill = self._search(closure, blocks, current, start)
        for block, value, new in zip(blocks, current, found, strict=True):
            block.put(self._last_move(block), new - value)
        progress.update(residual=residual, certified=self._gammas(), momentum=1.0 if uphill else momentum)
        if any(map(_is_wide, blocks)):
            progress.update(certified=None, age=progress["age"] + 1)
            if residual <= progress["goal"] or progress["age"] >= _STEPS_PER_SURVEY:
                self._survey(closure)
        settle(found[0])
        return loss

    def _search(
        self, closure: Callable[[], Any], blocks: list[Block], current: list[Tensor], start: list[Tensor]
    ) -> tuple[Any, list[Tensor], float, bool]:
        """Shrink the step from ``start`` until the loss stays under its quadratic bound."""
        before = self._evaluate(closure, blocks)
        if not isinstance(before, Tensor):
            raise InputError("The closure must return the loss, as a tensor, after calling loss.backward().")
        slopes = [block.gradient() for block in blocks]
        noise = 100 * max(torch.finfo(t.dtype).eps for t in (before, *(block.parameter for block in blocks)))
        step = self._progress["step"] * _GROWTH
        for _ in range(60):
            found = [
                _assign(block, block.descend(value, slope, step * block.group["lr"], block.metric))
                for block, value, slope in zip(blocks, start, slopes, strict=True)
            ]
            loss = self._evaluate(closure, blocks)
            gradients = [block.gradient() for block in blocks]
            products = sum(map(_products, blocks, current, start, found, slopes, gradients))
            head = torch.stack([before.double(), loss.double(), _worst(blocks, found, gradients)])
            numbers = self._agree(torch.cat([head, products])).tolist()  # type: ignore[list-item]
            old, new, residual, descent, bend, length, turn = numbers
            if not math.isfinite(old):
                break
            # Near the optimum the change in the loss drowns in rounding; the change in the gradient does not.
            excess = new - old - descent if length / step > noise * abs(old) else bend / 2
            if math.isfinite(new) and excess <= length / (2 * step):
                self._progress["step"] = step if length > 0 else step / _GROWTH
                return loss, found, residual, turn < 0
            step *= _SHRINK
        for block, value in zip(blocks, current, strict=True):
            block.put(block.parameter, value)
        raise InputError(
            f"No step lowers the loss, which is {old}; the weights are unchanged. The closure must zero the gradients, "
            "call backward, and return a finite loss that is the same for the same weights. For mini-batches or "
            "dropout, use ProximalAdam."
        )

    def _last_move(self, block: Block) -> Tensor:
        state = self.state[block.parameter]
        if "move" not in state:
            state["move"] = torch.zeros_like(block.parameter)
        return state["move"]

    def _narrowed(self, block: Block) -> Block:
        """The block on its saved working set. That is a list, because loading would cast a tensor to floats."""
        if isinstance(block, BinBlock) and block.working is None and _is_wide(block):
            working = torch.tensor(self.state[block.parameter]["working"], device=block.parameter.device)
            return self._remember(BinBlock(block.layer, block.group, working))
        return block

    def _survey(self, closure: Callable[[], Any]) -> None:
        """Test every feature, and keep those that move or have weights, with the worst of the others."""
        self._evaluate(closure, [])
        worst = []
        for block in self._blocks():
            if isinstance(block, BinBlock) and _is_wide(block):
                layer, weight = block.layer, block.parameter.detach()
                gradient = torch.zeros_like(weight) if layer.weight.grad is None else layer.weight.grad
                excess = violations(
                    weight.double(), gradient.double(), layer.penalty_weights, layer.n_bins, block.group["gamma"]
                )
                used = (weight.abs().amax(1) > 0) | (self._last_move(block).abs().amax(1) > 0)
                size = int((used | (excess > -0.1)).sum().clamp(min=1).minimum(2 * used.sum() + 50))
                working = torch.where(used, torch.inf, excess).topk(size).indices.sort().values
                self.state[block.parameter]["working"] = working.tolist()
                self._remember(BinBlock(layer, block.group, working))
            else:
                excess = block.violations(block.take(block.parameter), block.gradient())
            worst.append(excess.amax())
        (residual,) = self._agree(torch.stack(worst).amax().clamp(min=0)[None]).tolist()
        goal = max(self.param_groups[0]["tol"], 0.2 * residual)
        self._progress.update(residual=residual, certified=self._gammas(), goal=goal, age=0)

    def _remember(self, block: BinBlock) -> BinBlock:
        self._known[block.parameter] = block
        return block


def _is_wide(block: Block) -> bool:
    if not isinstance(block, BinBlock):
        return False
    layer = block.layer
    return layer.in_features >= _WORKING_SET_FROM and layer.out_features is None and not layer.per_feature


def _assign(block: Block, values: Tensor) -> Tensor:
    """Write the values, and return them as the parameter's precision has rounded them."""
    block.put(block.parameter, values)
    return values if block.parameter.dtype == torch.float64 else block.take(block.parameter)


def _worst(blocks: list[Block], values: list[Tensor], gradients: list[Tensor]) -> Tensor:
    each = [block.violations(value, gradient) for block, value, gradient in zip(blocks, values, gradients, strict=True)]
    return torch.cat(each).amax().clamp(min=0)


def _products(block: Block, current: Tensor, start: Tensor, found: Tensor, slope: Tensor, gradient: Tensor) -> Tensor:
    """The step's products with the gradient, the gradient's change, itself, and the whole move."""
    move = found - start
    scaled = move * (block.metric / (block.group["lr"] or 1.0))
    left, right = (
        torch.stack([slope, gradient - slope, scaled, scaled]),
        torch.stack([move, move, move, found - current]),
    )
    return (left * right).reshape(4, -1).sum(1)

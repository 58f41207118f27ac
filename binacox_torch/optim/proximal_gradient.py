"""Proximal gradient descent, for full batches."""

import math
from collections.abc import Callable, Iterable
from typing import Any

import torch
from torch import Tensor

from .. import defaults
from ..errors import InputError
from ..kernels.runtime import settle
from .blocks import BinBlock, Block, BlockOptimizer

_FIRST_STEP = 50.0  # a bin holds about a fiftieth of the rows, and the loss curves as little
_GROWTH, _SAFETY = 1.3, 0.9  # the next step is at most so much larger, and this share of one over the last curvature
_SURVEY_AT = 0.05  # all features are tested again when the residual has fallen to this share
_WORKING_SET_FROM = 200  # features; under this, choosing among them costs more than it saves
_STEPS_PER_SURVEY = 50


class ProximalGradient(BlockOptimizer):
    """A gradient step on all parameters, then the binarsity prox on those of any :class:`BinacoxLayer`.

    The loss that you differentiate leaves the penalty out. By default steps are accelerated, with backtracking and
    restart: ``step`` then needs a closure that gives the same loss for the same weights, and mostly calls it once.
    On a wide layer it steps a working set of features, and checks them all before it reports convergence.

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
        start = {"residual": math.inf, "certified": None, "step": _FIRST_STEP, "blocks": None}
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
            return None if closure is None else _evaluate(closure, [])
        if self.param_groups[0]["search"]:
            if closure is None:
                raise InputError(
                    "Backtracking needs a closure: call step(closure). For steps without one, as under mixed "
                    "precision with a gradient scaler, give a fixed lr or use ProximalAdam."
                )
            return self._accelerated_step(closure)
        loss = None if closure is None else _evaluate(closure, [])
        blocks = [block for block in self._blocks() if block.parameter.grad is not None]
        values, gradients = [block.take(block.parameter) for block in blocks], [block.gradient() for block in blocks]
        if blocks:
            worst = torch.cat([block.violations(*pair) for block, *pair in zip(blocks, values, gradients, strict=True)])
            residual = self._agree(worst.amax(0, True).clamp(min=0)).item()
            self._progress.update(residual=residual, certified=self._gammas())
        for block, value, gradient in zip(blocks, values, gradients, strict=True):
            block.put(block.parameter, block.descend(value, gradient, block.group["lr"]))
            settle(value)
        return loss

    def _accelerated_step(self, closure: Callable[[], Any]) -> Any:
        progress = self._progress
        if progress["blocks"] != self._trained() or progress["certified"] not in (None, self._gammas()):
            self._restart(closure)
        for attempt in range(60):
            loss = self._try_step(closure)
            if loss is not None:
                break
            progress["momentum"] = 1.0
            if attempt == 1:  # the weights or the data may have been changed since the gradient was saved
                self._restart(closure)
        else:
            raise InputError(
                f"No step lowers the objective, which is {progress['objective']}; the weights are unchanged. The "
                "closure must zero the gradients, call backward, and return a finite loss that is the same for the "
                "same weights. For mini-batches or dropout, use ProximalAdam."
            )
        if any(map(_is_wide, self._blocks())):
            progress.update(certified=None, age=progress["age"] + 1)
            if progress["residual"] <= progress["goal"] or progress["age"] >= _STEPS_PER_SURVEY:
                self._restart(closure)
        return loss

    def _try_step(self, closure: Callable[[], Any]) -> Any:
        """Step from the extrapolated weights, and keep the step if the objective falls. Otherwise return None.

        The gradient there is extrapolated too. That is exact for a quadratic, and saves a call of the closure.
        """
        progress, blocks = self._progress, [self._narrowed(block) for block in self._blocks()]
        step, momentum = progress["step"], (1 + math.sqrt(1 + 4 * progress["momentum"] ** 2)) / 2
        reach = (progress["momentum"] - 1) / momentum
        trials = [_Trial(block, self.state[block.parameter], reach, step) for block in blocks]
        loss = _evaluate(closure, blocks)
        measures = torch.stack([trial.measure() for trial in trials])
        numbers = self._agree(torch.cat([loss.double().reshape(1), measures.sum(0), measures[:, -1].amax(0, True)]))
        value, penalty, bend, length, turn, _, residual = numbers.tolist()
        settle(numbers)
        curvature, excess = bend / length if length > 0 else 0.0, value + penalty - progress["objective"]
        # Near the optimum the change in the objective drowns in rounding; the change in the gradient does not.
        noise = 100 * abs(value) * max(torch.finfo(t.dtype).eps for t in (loss, *(block.parameter for block in blocks)))
        accepted = math.isfinite(excess) and (excess < -noise or (excess <= noise and step * curvature <= 1.3))
        suggested = _SAFETY / curvature if curvature > 0 else math.inf
        growth = (_GROWTH if length > 0 else 1.0) if accepted else (1.0 if reach else 0.5)  # momentum is blamed first
        progress["step"] = max(min(step * growth, suggested), step / 10)
        for trial in trials:
            trial.end(accepted)
        if not accepted:
            return None
        progress.update(objective=value + penalty, residual=max(residual, 0.0), certified=self._gammas())
        progress["momentum"] = 1.0 if turn < 0 else momentum
        return loss

    def _trained(self) -> list[bool]:
        return [parameter.requires_grad for group in self.param_groups for parameter in group["params"]]

    def _narrowed(self, block: Block) -> Block:
        """The block on its saved working set. That is a list, because loading would cast a tensor to floats."""
        if isinstance(block, BinBlock) and block.working is None and _is_wide(block):
            working = torch.tensor(self.state[block.parameter]["working"], device=block.parameter.device)
            block = self._known[block.parameter] = BinBlock(block.layer, block.group, working)
        return block

    def _restart(self, closure: Callable[[], Any]) -> None:
        """Take the gradient afresh in every weight, test them all, and choose the working sets."""
        loss, worst, penalty = _evaluate(closure, []), [], 0.0
        for block in self._blocks():
            state = self.state[block.parameter]
            if isinstance(block, BinBlock) and _is_wide(block):
                excess, working = block.survey()
                block = self._known[block.parameter] = BinBlock(block.layer, block.group, working)
                state["working"] = working.tolist()
            else:
                excess = block.violations(block.take(block.parameter), block.gradient())
            gradient = block.gradient().to(block.parameter.dtype)
            state.update(gradient=gradient, move=torch.zeros_like(gradient), change=torch.zeros_like(gradient))
            worst.append(excess.amax())
            penalty = penalty + block.penalty(block.take(block.parameter))
        objective, residual = self._agree(
            torch.stack([loss.double().reshape(()) + penalty, torch.stack(worst).amax()])
        ).tolist()
        self._progress.update(objective=objective, residual=max(residual, 0.0), certified=self._gammas(), momentum=1.0)
        self._progress.update(
            blocks=self._trained(), goal=max(self.param_groups[0]["tol"], _SURVEY_AT * residual), age=0
        )


class _Trial:
    """One parameter's part in a step. Making it moves the parameter."""

    def __init__(self, block: Block, state: dict[str, Any], reach: float, step: float) -> None:
        self.block, self.state, self.current = block, state, block.take(block.parameter)
        self.start = self.current.add(state["move"], alpha=reach)
        self.slope = state["gradient"].double().add(state["change"], alpha=reach)
        self.found = block.descend(self.start, self.slope, step * block.group["lr"], block.metric)
        block.put(block.parameter, self.found)
        if block.parameter.dtype != torch.float64:
            self.found = block.take(block.parameter)

    def measure(self) -> Tensor:
        """The penalty; the step's products with the gradient's change, itself and the whole move; the residual."""
        block, step = self.block, self.found - self.start
        self.gradient, self.move = block.gradient(), self.found - self.current
        scaled = step * block.metric / (block.group["lr"] or 1.0)
        products = ((self.gradient - self.slope) * step).sum(), (scaled * step).sum(), (scaled * self.move).sum()
        residual = block.violations(self.found, self.gradient).amax()
        return torch.stack([block.penalty(self.found), *products, residual])

    def end(self, accepted: bool) -> None:
        if not accepted:
            self.block.put(self.block.parameter, self.current)
            return
        dtype = self.block.parameter.dtype  # as load_state_dict will have it
        gradient = self.gradient.to(dtype)
        self.state.update(move=self.move.to(dtype), change=gradient - self.state["gradient"], gradient=gradient)


def _evaluate(closure: Callable[[], Any], blocks: list[Block]) -> Any:
    """Call the closure, with the layers of these blocks narrowed to their working sets."""
    narrowed = [block for block in blocks if isinstance(block, BinBlock) and block.working is not None]
    try:
        for block in narrowed:
            vars(block.layer)["_working"] = block.working  # past Module.__setattr__, which is slow
        with torch.enable_grad():
            loss = closure()
    finally:
        for block in narrowed:
            vars(block.layer)["_working"] = None
    if not isinstance(loss, Tensor):
        raise InputError("The closure must return the loss, as a tensor, after calling loss.backward().")
    return loss


def _is_wide(block: Block) -> bool:
    if not isinstance(block, BinBlock):
        return False
    layer = block.layer
    return layer.in_features >= _WORKING_SET_FROM and layer.out_features is None and not layer.per_feature

"""Proximal gradient descent, for full batches."""

import math
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from typing import Any

import torch
from torch import Tensor

from ... import defaults
from ...core.kernels.runtime import settle
from ...errors import InputError
from ...moved import under_released_path
from ..nn import replicas
from ..nn.layer import restricted_to
from .blocks import BinBlock, Block, BlockOptimizer

_FIRST_STEP = 50.0  # a bin holds about a fiftieth of the rows, and the loss curves as little
_GROWTH = 1.3  # the next step is at most so much larger,
_SAFETY = 0.7  # and at most this share of one over the last curvature
_SURVEY_AT = 0.05  # all features are tested again when the residual has fallen to this share
_WORKING_SET_FROM = 200  # features; under this, choosing among them costs more than it saves
_STEPS_PER_SURVEY = 50
_SMALLEST_STEP = 1e-12
_NARROW_TOL = 5e-4  # rounding keeps float32 weights from passing a much finer test


@under_released_path
class ProximalGradient(BlockOptimizer):
    """A full-batch optimizer that reaches the penalised optimum of a ``BinacoxLayer``, and says when it has.

    It takes a gradient step on all parameters, and then ``prox_binarsity`` on the weights of any such layer. That
    applies the penalty, so leave it out of your loss.

    By default steps are accelerated, with backtracking and restart. Like that of ``torch.optim.LBFGS``, ``step`` then
    needs a closure that gives the same loss for the same weights; it mostly calls it once. The rest of the model must
    be smooth: with ReLU, dropout or mini-batches, use ``ProximalAdam``. On a wide layer it steps only the promising
    features, and checks them all before it reports convergence.

    Args:
        params: parameters or groups of them. A group may have its own ``gamma``, and its own ``lr``, which under
            backtracking multiplies the step that is found.
        gamma: the strength of the penalty; more gives fewer jumps.
        lr: a fixed step size, which needs no closure. None finds the step size.
        tol: ``converged`` holds when ``residual`` is under this: by default 1e-5, or 5e-4 in float32.

    Examples:
        >>> from binacox_torch import BinacoxLayer, RiskSets
        >>> X = torch.randn(200, 3, dtype=torch.float64)
        >>> layer = BinacoxLayer.from_data(X)
        >>> bins = layer.bin(X)
        >>> risk_sets = RiskSets(time=X[:, 0].exp(), event=torch.ones(200))
        >>> optimizer = ProximalGradient(layer.parameters(), gamma=0.05)
        >>> def closure():
        ...     optimizer.zero_grad()
        ...     loss = risk_sets.loss(layer(bins))
        ...     loss.backward()
        ...     return loss
        >>> for _ in range(1000):
        ...     loss = optimizer.step(closure)
        ...     if optimizer.converged:
        ...         break
    """

    _seen: list[Any] | None = None  # the fingerprint after the last step

    def __init__(
        self, params: Iterable[Any], gamma: float, *, lr: float | None = None, tol: float | None = None
    ) -> None:
        if tol is not None and not tol > 0:
            raise InputError(f"tol is {tol!r}; use a small positive number, such as {defaults.TOL}.")
        super().__init__(params, {"gamma": gamma, "lr": 1.0 if lr is None else lr, "search": lr is None})
        exact = all(p.dtype == torch.float64 for group in self.param_groups for p in group["params"])
        self.defaults["tol"] = tol or (defaults.TOL if exact else _NARROW_TOL)  # loading a state leaves it as it is

    @property
    def residual(self) -> float:
        """The largest gradient that the penalty does not balance, as a share of ``gamma``. It is 0 at the optimum.

        With a fixed ``lr``, it is that before the last step.
        """
        return self._progress["residual"]

    @property
    def converged(self) -> bool:
        """Whether ``residual`` is within ``tol`` over all features, and the model has not changed since the step.

        It cannot see a change in the data: take a step first.
        """
        progress = self._progress
        return progress["certified"] and self.residual <= self.defaults["tol"] and self._seen == self._fingerprint()

    @property
    def _progress(self) -> dict[str, Any]:
        """Numbers about the whole run, kept with the first group so that ``state_dict`` saves them."""
        return self.param_groups[0].setdefault(
            "progress", {"residual": math.inf, "certified": False, "step": _FIRST_STEP}
        )

    def state_dict(self) -> dict[str, Any]:
        saved = super().state_dict()
        saved["param_groups"][0]["progress"] = dict(self._progress)  # a snapshot, where torch would share it
        return saved

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        self._seen = None

    def _fingerprint(self) -> list[Any]:
        """Differs after any change to the weights, the bins, the penalty or what is trained."""
        return [(block, block.parameter._version, block.group["gamma"]) for block in self._blocks()]

    def _agree(self, numbers: Tensor) -> Tensor:
        """The numbers that steer a step, averaged over any replicas as DDP averages their gradients."""
        for block in self._known.values():
            if isinstance(block, BinBlock) and (group := replicas.group_of(block.layer)) is not None:
                return replicas.mean_over(group, numbers)
        return numbers

    @torch.no_grad()
    def step(self, closure: Callable[[], Any] | None = None) -> Any:
        """Take one step, and return the closure's last loss.

        Args:
            closure: zeroes the gradients, computes the loss, calls ``backward`` and returns the loss. With a fixed
                ``lr`` it may be None.
        """
        self._warn_if_unpenalised()
        if not self._blocks():
            return None if closure is None else _evaluate(closure, [])
        if not self.param_groups[0]["search"]:
            loss = self._fixed_step(closure)
        elif closure is not None:
            loss = self._accelerated_step(closure)
        else:
            raise InputError(
                "Backtracking needs a closure: call step(closure). For steps without one, as under mixed precision "
                "with a gradient scaler, give a fixed lr or use ProximalAdam."
            )
        self._seen = self._fingerprint()
        return loss

    def _fixed_step(self, closure: Callable[[], Any] | None) -> Any:
        loss = None if closure is None else _evaluate(closure, [])
        blocks = [block for block in self._blocks() if block.parameter.grad is not None]
        values = [block.take(block.parameter) for block in blocks]
        gradients = [block.gradient() for block in blocks]
        if blocks:
            worst = torch.cat([block.violations(*pair) for block, *pair in zip(blocks, values, gradients, strict=True)])
            residual = self._agree(worst.amax(0, True).clamp(min=0)).item()
            self._progress.update(residual=residual, certified=True)
        for block, value, gradient in zip(blocks, values, gradients, strict=True):
            block.put(block.parameter, block.descend(value, gradient, block.group["lr"]))
            settle(value)
        return loss

    def _accelerated_step(self, closure: Callable[[], Any]) -> Any:
        progress = self._progress
        is_new = any("gradient" not in self.state[block.parameter] for block in self._blocks())
        if is_new or self._seen not in (None, self._fingerprint()):
            self._restart(closure)
        failures = 0
        while (loss := self._try_step(closure)) is None or progress["step"] < _SMALLEST_STEP:
            progress["momentum"] = 1.0
            failures += 1
            if failures == 2:  # the data may have changed since the gradient was saved
                self._restart(closure)
            if progress["step"] < _SMALLEST_STEP or failures > 100:
                progress["step"] = _FIRST_STEP
                raise InputError(
                    f"No step lowers the objective, which stays at {progress['objective']}. The closure must zero the "
                    "gradients, call backward, and return a finite, smooth loss that is the same for the same weights. "
                    "For ReLU, dropout or mini-batches, use ProximalAdam."
                )
        if any(map(_is_wide, self._blocks())):
            progress.update(certified=False, age=progress["age"] + 1)
            if progress["residual"] <= progress["goal"] or progress["age"] >= _STEPS_PER_SURVEY:
                self._restart(closure)
        return loss

    def _try_step(self, closure: Callable[[], Any]) -> Any:
        """Step from the extrapolated weights, and keep the step if the objective falls. Otherwise return None.

        The gradient there is extrapolated too. That is exact for a quadratic, and saves a call of the closure.
        """
        progress = self._progress
        blocks = [self._narrowed(block) for block in self._blocks()]
        step = progress["step"]
        momentum = (1 + math.sqrt(1 + 4 * progress["momentum"] ** 2)) / 2
        reach = (progress["momentum"] - 1) / momentum
        trials = [_Trial(block, self.state[block.parameter], reach, step) for block in blocks]
        loss = _evaluate(closure, blocks)
        numbers = self._agree(torch.cat([loss.double().reshape(1), *(trial.measure() for trial in trials)]))
        value, *measures = numbers.tolist()
        penalties, bends, lengths, turns, residuals = (measures[k::5] for k in range(5))
        penalty = sum(penalties)
        bend = sum(bends)
        length = sum(lengths)
        turn = sum(turns)
        residual = max(residuals)
        settle(numbers)
        curvature = bend / length if length > 0 else 0.0
        excess = value + penalty - progress["objective"]
        # Near the optimum the change in the objective drowns in rounding; the change in the gradient does not.
        noise = 100 * abs(value) * max(torch.finfo(t.dtype).eps for t in (loss, *(block.parameter for block in blocks)))
        # A NaN gradient shows in bend; max can skip it among the residuals.
        accepted = math.isfinite(excess + bend) and (excess < -noise or (excess <= noise and step * curvature <= 1.3))
        suggested = _SAFETY / curvature if curvature > 0 else math.inf
        growth = (_GROWTH if length > 0 else 1.0) if accepted else (1.0 if reach else 0.5)  # momentum is blamed first
        progress["step"] = max(min(step * growth, suggested), step / 10)
        for trial in trials:
            trial.end(accepted)
        if not accepted:
            return None
        progress.update(objective=value + penalty, residual=max(residual, 0.0), certified=True)
        progress["momentum"] = 1.0 if turn < 0 else momentum
        return loss

    def _narrowed(self, block: Block) -> Block:
        """The block on its saved working set. That is a list, because loading would cast a tensor to floats."""
        if isinstance(block, BinBlock) and block.working is None and _is_wide(block):
            working = torch.tensor(self.state[block.parameter]["working"], device=block.parameter.device)
            block = self._known[block.parameter] = block.narrowed(working)
        return block

    def _restart(self, closure: Callable[[], Any]) -> None:
        """Take the gradient afresh in every weight, test them all, and choose the working sets."""
        loss = _evaluate(closure, [])
        worst = []
        total = loss.double().reshape(())
        if all(block.parameter.grad is None for block in self._blocks()):
            raise InputError("No parameter has a gradient. The closure must call loss.backward().")
        for block in self._blocks():
            state = self.state[block.parameter]
            if isinstance(block, BinBlock) and _is_wide(block):
                excess, working = block.survey()
                block = self._known[block.parameter] = block.narrowed(working)
                state["working"] = working.tolist()
            else:
                excess = block.violations(block.take(block.parameter), block.gradient())
            gradient = block.gradient().to(block.parameter.dtype)
            state.update(gradient=gradient, move=torch.zeros_like(gradient), change=torch.zeros_like(gradient))
            worst.append(excess.amax())
            total = total + block.penalty(block.take(block.parameter))
        objective, residual = self._agree(torch.stack([total, torch.stack(worst).amax()])).tolist()
        self._progress.update(objective=objective, residual=max(residual, 0.0), certified=True, momentum=1.0)
        self._progress.update(goal=max(self.defaults["tol"], _SURVEY_AT * residual), age=0)


class _Trial:
    """One parameter's part in a step. Making it moves the parameter."""

    def __init__(self, block: Block, state: dict[str, Any], reach: float, step: float) -> None:
        self.block = block
        self.state = state
        self.current = block.take(block.parameter)
        self.start = self.current.add(state["move"], alpha=reach)
        self.slope = state["gradient"].double().add(state["change"], alpha=reach)
        self.found = block.descend(self.start, self.slope, step * block.group["lr"], block.metric)
        block.put(block.parameter, self.found)
        if block.parameter.dtype != torch.float64:
            self.found = block.take(block.parameter)

    def measure(self) -> Tensor:
        self.gradient = self.block.gradient()
        self.move = self.found - self.current
        return self.block.measure(self.found, self.found - self.start, self.move, self.gradient, self.slope)

    def end(self, accepted: bool) -> None:
        if not accepted:
            self.block.put(self.block.parameter, self.current)
            return
        dtype = self.block.parameter.dtype  # as load_state_dict will have it
        gradient = self.gradient.to(dtype)
        self.state.update(move=self.move.to(dtype), change=gradient - self.state["gradient"], gradient=gradient)


def _evaluate(closure: Callable[[], Any], blocks: list[Block]) -> Any:
    """Call the closure, with the layers of these blocks narrowed to their working sets."""
    with ExitStack() as stack, torch.enable_grad():
        for block in blocks:
            if isinstance(block, BinBlock) and block.working is not None:
                stack.enter_context(restricted_to(block.layer, block.working))
        loss = closure()
    if not isinstance(loss, Tensor):
        raise InputError("The closure must return the loss, as a tensor, after calling loss.backward().")
    return loss


def _is_wide(block: Block) -> bool:
    if not isinstance(block, BinBlock):
        return False
    layer = block.layer
    return layer.in_features >= _WORKING_SET_FROM and layer.out_features is None and not layer.per_feature

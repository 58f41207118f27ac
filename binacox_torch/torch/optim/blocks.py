"""A parameter as the proximal optimizers see it: float64 rows to step, with a prox if they are bin weights."""

import warnings
from typing import Any

import torch
from torch import Tensor

from ...core.binning import shares_of
from ...core.kernels.optimality import violations
from ...core.kernels.runtime import use_numba
from ...core.kernels.steering import measure_step
from ...core.kernels.total_variation import fuse
from ...errors import InputError
from ..nn.layer import BinacoxLayer, layer_of
from .prox import check_strength


class Block:
    """An ordinary parameter, which takes plain gradient steps."""

    metric: Tensor | float = 1.0

    def __init__(self, parameter: Tensor, group: dict[str, Any]) -> None:
        self.parameter = parameter
        self.group = group

    def take(self, tensor: Tensor) -> Tensor:
        """The part of a parameter-shaped tensor that is being optimised."""
        return tensor.detach().to(torch.float64, copy=True)

    def put(self, tensor: Tensor, values: Tensor) -> None:
        tensor.copy_(values)

    def gradient(self) -> Tensor:
        grad = self.parameter.grad
        return self.take(torch.zeros_like(self.parameter) if grad is None else grad.to_dense())

    def descend(self, values: Tensor, gradient: Tensor, step: Any, metric: Any = None) -> Tensor:
        return values - step * gradient

    def violations(self, values: Tensor, gradient: Tensor) -> Tensor:
        """How far each row is from the optimality test, as a share of gamma."""
        return gradient.abs().reshape(-1) / min(self.group["gamma"] or 1.0, 1.0)

    def penalty(self, values: Tensor) -> Tensor:
        return values.new_zeros(())

    def measure(self, found: Tensor, step: Tensor, move: Tensor, gradient: Tensor, slope: Tensor) -> Tensor:
        """The penalty; the step's products with the gradient's change, itself and the whole move; the residual."""
        scaled = step * self.metric / (self.group["lr"] or 1.0)
        products = ((gradient - slope) * step).sum(), (scaled * step).sum(), (scaled * move).sum()
        return torch.stack([self.penalty(found), *products, self.violations(found, gradient).amax()])


class _Source:
    """One of a layer's buffers, as it was when a block was made."""

    def __init__(self, name: str, buffer: Tensor) -> None:
        self.name = name
        self.buffer = buffer
        self.version = buffer._version
        self.values = buffer.clone()

    def differs(self, layer: BinacoxLayer) -> bool:
        """Values are compared only after a write. DDP rewrites buffers with the same values, which is no change."""
        buffer = getattr(layer, self.name)
        version = buffer._version
        if buffer is not self.buffer or version != self.version:
            if buffer.device != self.values.device or not torch.equal(buffer, self.values):
                return True
            self.buffer = buffer
            self.version = version
        return False


class BinBlock(Block):
    """A layer's weights, as a row for each output of each feature; or only the rows of a working set of features."""

    metric: Tensor

    def __init__(
        self,
        layer: BinacoxLayer,
        group: dict[str, Any],
        working: Tensor | None = None,
        sources: list[_Source] | None = None,
    ) -> None:
        super().__init__(layer.weight, group)
        self.layer = layer
        self.working = working
        self.sources = (
            [_Source(name, buffer) for name, buffer in layer.named_buffers(recurse=False)]
            if sources is None
            else sources
        )
        buffers = [self._select(buffer) for buffer in (layer.counts, layer.penalty_weights, layer.n_bins)]
        if layer.out_features is not None:
            buffers = [buffer.repeat_interleave(layer.out_features, 0) for buffer in buffers]
        counts, self.weights, self.n_bins = buffers
        self.shares = shares_of(counts)
        # The loss curves in a bin's weight as the bin's share of rows. Steps scaled to match suit any mix of bins.
        self.metric = (self.shares * (layer.n_cuts + 1)).clamp(min=0.25)

    def is_stale(self) -> bool:
        return any(source.differs(self.layer) for source in self.sources)

    def narrowed(self, working: Tensor) -> "BinBlock":
        return BinBlock(self.layer, self.group, working, self.sources)

    def _select(self, tensor: Tensor) -> Tensor:
        return tensor if self.working is None else tensor.index_select(0, self.working)

    def take(self, tensor: Tensor) -> Tensor:
        rows = super().take(self._select(tensor))
        return rows if rows.ndim == 2 else rows.transpose(1, 2).flatten(0, 1)

    def put(self, tensor: Tensor, values: Tensor) -> None:
        if tensor.ndim == 3:
            values = values.unflatten(0, (len(tensor), -1)).transpose(1, 2)
        if self.working is None:
            tensor.copy_(values)
        else:
            tensor.index_copy_(0, self.working, values.to(tensor.dtype))

    def descend(self, values: Tensor, gradient: Tensor, step: Any, metric: Any = None) -> Tensor:
        """A gradient step and its prox. ``step`` is a number or one for each row; ``metric`` divides it by bin."""
        metric = torch.ones_like(values) if metric is None else metric
        target = torch.addcdiv(values, gradient * step, metric, value=-1)
        return fuse(target, metric, self.weights * (step * self.group["gamma"]), self.shares, self.n_bins, values)

    def violations(self, values: Tensor, gradient: Tensor) -> Tensor:
        return violations(values, gradient, self.weights, self.n_bins, self.group["gamma"])

    def penalty(self, values: Tensor) -> Tensor:
        return (values.diff().abs_() * self.weights).sum() * self.group["gamma"]

    def measure(self, found: Tensor, step: Tensor, move: Tensor, gradient: Tensor, slope: Tensor) -> Tensor:
        tensors = found, step, move, gradient, slope
        if not use_numba(self.shares):
            return super().measure(*tensors)
        arrays = (tensor.contiguous().numpy() for tensor in (*tensors, self.metric, self.weights, self.n_bins))
        return torch.from_numpy(measure_step(*arrays, float(self.group["gamma"]), float(self.group["lr"] or 1)))

    def survey(self) -> tuple[Tensor, Tensor]:
        """Every feature's violation, and a working set: the features in use, and the worst of the others."""
        layer = self.layer
        weight = self.parameter.detach()
        gradient = torch.zeros_like(weight) if self.parameter.grad is None else self.parameter.grad
        excess = violations(
            weight.double(), gradient.double(), layer.penalty_weights, layer.n_bins, self.group["gamma"]
        )
        used = torch.linalg.vector_norm(weight, dim=1) > 0
        size = int((used | (excess > -0.1)).sum().clamp(min=1).minimum(2 * used.sum() + 100))
        return excess, torch.where(used, torch.inf, excess).topk(size).indices.sort().values


class BlockOptimizer(torch.optim.Optimizer):
    """What the proximal optimizers share: they find the bin weights among any parameters."""

    _has_looked = False

    def __init__(self, params: Any, defaults: dict[str, Any]) -> None:
        if isinstance(params, torch.nn.Module):
            raise InputError("An optimizer takes parameters, not a module: pass model.parameters().")
        self._known: dict[Tensor, Block] = {}
        super().__init__(params, defaults)

    def add_param_group(self, param_group: dict[str, Any]) -> None:
        for name in ("gamma", "lr"):
            check_strength(name, param_group.get(name, self.defaults[name]))
        super().add_param_group(param_group)

    def __setstate__(self, state: dict[str, Any]) -> None:  # load_state_dict ends here too, with new groups
        super().__setstate__(state)
        self._known = {}

    def _blocks(self) -> list[Block]:
        return [self._block(p, group) for group in self.param_groups for p in group["params"] if p.requires_grad]

    def _warn_if_unpenalised(self) -> None:
        """At the first step, since groups can be added until then."""
        if self._has_looked:
            return
        self._has_looked = True
        has_layer = any(layer_of(p) is not None for group in self.param_groups for p in group["params"])
        if not has_layer and any(group["gamma"] for group in self.param_groups):
            warnings.warn(
                "No parameter is the weight of a BinacoxLayer, so gamma penalises nothing. Pass the layer's own "
                "parameters, not copies or shards of them, or set gamma=0.",
                stacklevel=2,
            )

    def _block(self, parameter: Tensor, group: dict[str, Any]) -> Block:
        block = self._known.get(parameter)
        if block is None or (isinstance(block, BinBlock) and block.is_stale()):
            layer = layer_of(parameter)
            block = self._known[parameter] = Block(parameter, group) if layer is None else BinBlock(layer, group)
        return block

"""Scoring the same rows many times, with only some inputs changed, without running an encoder again."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import torch
from torch import Tensor, nn
from torch.utils._pytree import tree_flatten, tree_map_only


class Memory:
    """What some modules were given and gave in one pass. In later passes, the same arguments get the same answer.

    Calls are matched by their order in the pass, so an encoder may run once for each bag. Arguments are compared by
    value, so nothing is assumed of the model but that it is deterministic, and leaves its ``inputs`` as they are.
    """

    def __init__(self, modules: Iterable[nn.Module], inputs: Any) -> None:
        self.modules = list(modules)
        self.spared: set[nn.Module] = set()  # those that have answered from memory
        self._inputs = {id(leaf): leaf for leaf in tree_flatten(inputs)[0]}
        self._calls: dict[tuple[nn.Module, int], tuple[Any, Any]] = {}
        self._counts: Counter[nn.Module] = Counter()

    @contextmanager
    def one_pass(self) -> Iterator[None]:
        self._counts.clear()
        own = {module: vars(module).get("forward") for module in self.modules}
        for module in self.modules:
            vars(module)["forward"] = partial(self._answer, module, module.forward)
        try:
            yield
        finally:
            for module, forward in own.items():
                del vars(module)["forward"]
                if forward is not None:
                    vars(module)["forward"] = forward

    def _answer(self, module: nn.Module, forward: Callable[..., Any], /, *arguments: Any, **named: Any) -> Any:
        self._counts[module] += 1
        call = module, self._counts[module]
        if call not in self._calls:
            self._calls[call] = self._copied((arguments, named)), forward(*arguments, **named)
        elif _are_equal(self._calls[call][0], (arguments, named)):
            self.spared.add(module)
        else:
            return forward(*arguments, **named)
        return self._copied(self._calls[call][1])

    def _copied(self, values: Any) -> Any:
        """The model may go on to change its own tensors in place."""
        return tree_map_only(Tensor, lambda tensor: tensor if id(tensor) in self._inputs else tensor.clone(), values)


def _are_equal(first: Any, second: Any) -> bool:
    (leaves, form), (others, other_form) = tree_flatten(first), tree_flatten(second)
    return form == other_form and all(map(_is_same, leaves, others))


def _is_same(first: Any, second: Any) -> bool:
    if isinstance(first, Tensor) and isinstance(second, Tensor):
        return first is second or (first.layout == second.layout == torch.strided and torch.equal(first, second))
    return type(first) is type(second) and isinstance(first, int | float | str | None) and first == second

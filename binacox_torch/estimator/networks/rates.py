"""Optimizer settings for each part of a network, since what is pretrained needs a gentler rate than what is new."""

from collections.abc import Callable, Collection, Iterable, Mapping
from typing import Any

import torch
from torch import nn

from ...data.wording import listed
from ...errors import InputError

PRETRAINED = "pretrained"
Groups = Mapping[str, Mapping[str, Any]]  # an optimizer's settings, by the name of a submodule or PRETRAINED


def pretrained_in(build: Callable[[], nn.Module]) -> set[str]:
    """The names of the weights that were loaded and not drawn: they are the same under two seeds, and not blank."""
    versions = []
    for seed in (0, 1):
        torch.manual_seed(seed)
        versions.append(dict(build().named_parameters()))
    first, second = versions
    return {name for name, weight in first.items() if torch.equal(weight, second[name]) and not _is_blank(weight)}


def _is_blank(weight: nn.Parameter) -> bool:
    """Whether it is as a new bias or a new normalisation's gain is."""
    return not weight.any() or (weight.ndim <= 1 and bool((weight == 1).all()))


def settings_by_weight(network: nn.Module, groups: Groups, pretrained: Collection[str]) -> dict[str, dict[str, Any]]:
    """Each weight's own settings. A named part overrules PRETRAINED, and an inner part the one around it."""
    weights = [name for name, _ in network.named_parameters()]
    settings = {name: dict(groups.get(PRETRAINED, {}) if name in pretrained else {}) for name in weights}
    for part in sorted(groups.keys() - {PRETRAINED}, key=len):
        inside = [name for name in weights if f"{name}.".startswith(f"{part}.")]
        if not inside:
            parts = dict.fromkeys(name.partition(".")[0] for name in weights)
            raise InputError(f"optimizer.groups names {part!r}, but the network's parts are {listed(parts)}.")
        for name in inside:
            settings[name] |= groups[part]
    return settings


def grouped(parameters: Iterable[nn.Parameter], settings: Mapping[nn.Parameter, dict[str, Any]]) -> list[Any]:
    """An optimizer's parameter groups. The first has its own settings, unless no weight takes those."""
    groups: dict[str, dict[str, Any]] = {"{}": {"params": []}}
    for parameter in parameters:
        own = settings.get(parameter, {})
        groups.setdefault(repr(own), {"params": [], **own})["params"].append(parameter)
    return [group for group in groups.values() if group["params"]]

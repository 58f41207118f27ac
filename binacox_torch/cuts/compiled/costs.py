"""What a cut must gain, in a model that already has some."""

from typing import NamedTuple

import numpy as np

from ...kernels.runtime import inner, kernel
from ..constants import FIRST_LEVEL, LATER_LEVEL, MOST_RELAXED
from .thresholds import threshold

_REMEMBERED = 32


class Rules(NamedTuple):
    alpha: float
    n_features: int  # that could have had a cut, however they were narrowed down
    min_share: float  # of the rows, in each group
    most: int  # cut-points a feature
    strictness: float = 1.0  # a factor on every threshold


class Tariff(NamedTuple):
    """The thresholds of ``p`` features. A search asks for the same few levels again and again."""

    rules: Rules
    n_cuts: int
    processes: np.ndarray  # (p, 2)
    levels: np.ndarray  # that were asked for, then zeros
    thresholds: np.ndarray  # (levels, p)


@kernel
def tariff_of(rules: Rules, n_cuts: int, processes: np.ndarray) -> Tariff:
    return Tariff(rules, n_cuts, processes, np.zeros(_REMEMBERED), np.empty((_REMEMBERED, len(processes))))


@kernel
def costs_of(tariff: Tariff, jumps: np.ndarray, stage: float) -> np.ndarray:
    """``(2, p)`` thresholds for a first cut and for a further one, in a model with these sorted jumps."""
    rules = tariff.rules
    features = 1
    for k in range(1, len(jumps)):
        features += jumps[k] // tariff.n_cuts != jumps[k - 1] // tariff.n_cuts
    costs = np.empty((2, len(tariff.processes)))
    for kind, level in enumerate(levels_of(rules, features, len(jumps))):
        for j, cost in enumerate(_thresholds(tariff, level)):
            costs[kind, j] = rules.strictness * (cost - (1 - stage) * min(cost, MOST_RELAXED))
    return costs


@kernel
def price_of(tariff: Tariff, jumps: np.ndarray) -> float:
    """The sum of the thresholds that the cuts would have met, had their features been found one by one."""
    later = costs_of(tariff, jumps, 1.0)[1]
    price = 0.0
    found = np.int64(0)
    for k, jump in enumerate(jumps):
        j = jump // tariff.n_cuts
        if k > 0 and j == jumps[k - 1] // tariff.n_cuts:
            price += later[j]
        else:
            found += 1
            level = levels_of(tariff.rules, found, found)[0]
            price += tariff.rules.strictness * threshold(level, tariff.processes[j, 0], tariff.processes[j, 1])
    return price


@kernel
def levels_of(rules: Rules, features: int, cuts: int) -> tuple[float, float]:
    """The levels at which a feature's first cut and a further one are tested, in a model with so many of each.

    The first feature is tested at ``alpha / p``, so pure noise yields a cut with a chance of about ``alpha``. As in
    Benjamini and Hochberg's procedure, each level grows with the number of such findings.
    """
    p = rules.n_features
    first = max(1 / p, min(features / p, FIRST_LEVEL))
    later = min(max(cuts - features, 1) / max(features, 1), LATER_LEVEL)
    return rules.alpha * first, rules.alpha * later


@inner
def _thresholds(tariff: Tariff, level: float) -> np.ndarray:
    place = 0
    while place < _REMEMBERED - 1 and tariff.levels[place] != level and tariff.levels[place] != 0:
        place += 1
    if tariff.levels[place] != level:
        tariff.levels[place] = level
        for j in range(len(tariff.processes)):
            tariff.thresholds[place, j] = threshold(level, tariff.processes[j, 0], tariff.processes[j, 1])
    return tariff.thresholds[place]

"""What a cut must gain, in a model that already has some."""

from typing import NamedTuple

import numpy as np

from .runtime import inner, kernel
from .thresholds import threshold

_MOST_RELAXED = 14.0  # the part of a threshold that rises in stages; the rest pays for thousands of features
# As shares of alpha, the most lenient levels for a feature's first cut and for a further one.
_FIRST_LEVEL = 0.2
_LATER_LEVEL = 0.5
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
    later_level = rules.alpha * min(max(len(jumps) - features, 1) / features, _LATER_LEVEL)
    costs = np.empty((2, len(tariff.processes)))
    for kind, level in enumerate((_first_level(rules, features), later_level)):
        for j, cost in enumerate(_thresholds(tariff, level)):
            costs[kind, j] = rules.strictness * (cost - (1 - stage) * min(cost, _MOST_RELAXED))
    return costs


@inner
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
            level = _first_level(tariff.rules, found)
            price += tariff.rules.strictness * threshold(level, tariff.processes[j, 0], tariff.processes[j, 1])
    return price


@inner
def _first_level(rules: Rules, features: int) -> float:
    """The level at which a feature is tested, in a model with so many.

    The first is tested at ``alpha / p``, so pure noise yields a cut with a chance of about ``alpha``. As in Benjamini
    and Hochberg's procedure, the level grows with the number of findings.
    """
    p = rules.n_features
    return rules.alpha * max(1 / p, min(features / p, _FIRST_LEVEL))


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

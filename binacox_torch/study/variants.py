"""The default fit with one thing changed: a stage taken out, or a constant halved or doubled."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from typing import Any, NamedTuple
from unittest.mock import patch

import numpy as np

from .. import constants
from ..core.engine import Engine
from ..estimator import pipeline
from ..method.cuts import groups
from ..method.cuts.descent import Descent
from ..method.cuts.finder import Finder, PaperFinder
from ..method.cuts.finish import Finisher
from ..method.cuts.independence import Judge, Verdict
from ..method.inference.intervals import LIMITS
from ..method.inference.shrinkage import Prior
from ..method.prediction.ramps import Component

DEFAULT = "default"
CONSTANTS = [name for name in vars(constants) if name.isupper()]
_VERDICTS = Judge.verdicts
_FACTORS = {"half": 0.5, "double": 2.0}


class Variant(NamedTuple):
    change: Callable[[], AbstractContextManager] = nullcontext  # of the package's code, while it is in force
    settings: tuple[tuple[str, Any], ...] = ()


def _replacing(owner: object, name: str, value: object) -> Variant:
    return Variant(lambda: patch.object(owner, name, value))


def _no_ramps(engine: Engine, *_: object) -> Component:
    return Component(0 * engine.shares, np.zeros(engine.design.n_rows))


def _all_independent(*arguments: Any) -> list[Verdict]:
    return [verdict._replace(margin=np.inf) for verdict in _VERDICTS(*arguments)]


STAGES = {
    "no categories or gaps": _replacing(pipeline, "with_adjustments", lambda inputs, *_: inputs),
    "no term for a missing effect": _replacing(groups, "leak", lambda *_: np.zeros(1)),
    "no penalised start": _replacing(PaperFinder, "start", lambda *_: []),
    "no search": Variant(settings=(("selection", "paper"),)),
    "no finer grid": Variant(settings=(("subdivisions", 1),)),
    "no annealing": _replacing(Descent, "annealed", lambda self, steps, rng: steps),
    "no finish": _replacing(Finisher, "finished", Finisher.as_they_are),
    "no swap": _replacing(Finder, "swapped", lambda self, found, allowed: found.tested),
    "no independence": _replacing(Judge, "verdicts", _all_independent),
    "no correction": _replacing(Prior, "corrected", lambda self, sizes, errors, *_: _uncorrected(sizes, errors)),
    "no subsamples": Variant(settings=(("n_resamples", 0),)),
    "no ramps": _replacing(pipeline, "fit_ramps", _no_ramps),
}


def _uncorrected(sizes: np.ndarray, errors: np.ndarray) -> np.ndarray:
    return sizes[:, None] + errors[:, None] * LIMITS


def variants(which: str) -> dict[str, Variant]:
    """The default, and each of the ``"stages"`` or of the ``"constants"``."""
    if which == "stages":
        return {DEFAULT: Variant(), **STAGES}
    return {DEFAULT: Variant()} | {
        f"{name}, {word}": _replacing(constants, name, scaled(getattr(constants, name), factor))
        for name in CONSTANTS
        for word, factor in _FACTORS.items()
    }


def scaled(value: Any, factor: float) -> Any:
    """A table's keys are scaled. So is the distance from 1 of a share that could not be doubled."""
    if isinstance(value, dict):
        return {key * factor: entry for key, entry in value.items()}
    if isinstance(value, tuple):
        return tuple(part * factor for part in value)
    if isinstance(value, int):
        return round(value * factor)
    return 1 - (1 - value) * factor if 0.5 < value < 1 else value * factor

"""Subsamples of a cohort. They replace the bootstrap, whose repeated rows would inflate every test."""

import numpy as np

from .. import constants
from ..core.sample import Sample
from .cross_validation import kinds_of_units


def drawn(sample: Sample, rng: np.random.Generator) -> np.ndarray:
    """``(n,)``: a share of the rows or clusters with an event, and of the others."""
    has_event, counted = kinds_of_units(sample)
    kept = np.zeros(len(counted), bool)
    for group in (has_event, ~has_event & counted):
        units = rng.permutation(np.flatnonzero(group))
        kept[units[: int(np.ceil(constants.SUBSAMPLE * len(units)))]] = True
    return kept[sample.units]

"""A design, terms and a sample: all that a Cox regression may draw on."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import torch

from .design import Design
from .jumps import Steps
from .sample import Sample


@dataclass(frozen=True)
class Problem:
    design: Design
    terms: np.ndarray  # (q, n) unpenalised linear terms, of about unit scale
    sample: Sample

    def __post_init__(self) -> None:
        object.__setattr__(self, "terms", np.ascontiguousarray(self.terms, float))

    @classmethod
    def of_terms(cls, terms: np.ndarray, sample: Sample) -> Self:
        """With no bins."""
        return cls(Design(np.zeros((0, terms.shape[1]), np.uint8), np.zeros(0, int), 1), terms, sample)

    def reweighted(self, factors: np.ndarray) -> Self:
        """A fold or a subsample."""
        return replace(self, sample=self.sample.reweighted(factors))

    def with_terms(self, more: np.ndarray) -> Self:
        return replace(self, terms=np.concatenate([self.terms, more])) if len(more) else self

    def scores(self, steps: Steps) -> np.ndarray:
        """``(n,)`` log-risks, up to a constant."""
        return self.design.regressors(self.terms, steps.jumps).scores(steps.x)

    def table(self, steps: Steps) -> torch.Tensor:
        """The ``(p, width)`` bin weights of some jumps, on the design's device."""
        return self.design.tensor(steps.table(self.design.n_features, self.design.n_cuts))

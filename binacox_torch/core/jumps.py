"""Which jumps a model has, and a fit as a short list of them."""

from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np


@dataclass(eq=False, slots=True)
class Jumps:
    """``m`` edges of a design. A row is above one if its bin of that feature has a higher number than the edge.

    They are sorted by feature and then by edge, wherever they are a model's.
    """

    keys: np.ndarray  # an edge's number fits in a byte, and the feature's lies above it

    @classmethod
    def of(cls, features: Any = (), edges: Any = ()) -> Self:
        return cls(np.asarray(features, int) << 8 | np.asarray(edges, int))

    @classmethod
    def where(cls, mask: np.ndarray) -> Self:
        """Those that a ``(p, n_cuts)`` table marks."""
        features, edges = np.divmod(mask.ravel().nonzero()[0], mask.shape[1])
        return cls(features << 8 | edges)

    @property
    def features(self) -> np.ndarray:
        return self.keys >> 8

    @property
    def edges(self) -> np.ndarray:
        return self.keys & 255

    @property
    def cells(self) -> tuple[np.ndarray, np.ndarray]:
        """Their index in a ``(p, n_cuts)`` table."""
        return self.keys >> 8, self.keys & 255

    def __len__(self) -> int:
        return len(self.keys)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Jumps) and self.keys.tobytes() == other.keys.tobytes()

    def __getitem__(self, index: np.ndarray | slice) -> Self:
        return type(self)(self.keys[index])

    def places_in(self, others: Self) -> np.ndarray:
        """``(m,)`` positions among other sorted jumps; -1 for those that are not there."""
        places = others.keys.searchsorted(self.keys)
        places[others.keys.searchsorted(self.keys, "right") == places] = -1
        return places


class Steps(NamedTuple):
    """A sparse fit."""

    jumps: Jumps
    sizes: np.ndarray
    slopes: np.ndarray  # of the linear terms

    @classmethod
    def of(cls, jumps: Jumps, x: np.ndarray) -> Self:
        q = len(x) - len(jumps)
        return cls(jumps, x[q:], x[:q])

    @classmethod
    def none(cls, n_terms: int) -> Self:
        return cls(Jumps.of(), np.zeros(0), np.zeros(n_terms))

    @classmethod
    def summed(cls, jumps: list[Jumps], sizes: Any, slopes: np.ndarray) -> Self:
        """From lists of jumps in any order, and the sizes of them all. Those at one edge add up."""
        listed = np.concatenate([own.keys for own in jumps])
        keys = np.array(sorted(set(listed.tolist())), int)
        places = keys.searchsorted(listed)
        return cls(Jumps(keys), np.bincount(places, sizes, len(keys)).astype(float), slopes)

    @property
    def x(self) -> np.ndarray:
        """All coefficients: the slopes, and then the sizes."""
        return np.concatenate([self.slopes, self.sizes])

    def only(self, kept: np.ndarray) -> Self:
        """With the jumps in a mask alone."""
        return type(self)(self.jumps[kept], self.sizes[kept], self.slopes)

    def with_jumps(self, more: Jumps) -> Self:
        """With other jumps too, each of size 0."""
        keys = np.concatenate([self.jumps.keys, more.keys])
        order = keys.argsort()
        return type(self)(Jumps(keys[order]), np.concatenate([self.sizes, np.zeros(len(more))])[order], self.slopes)

    def table(self, p: int, n_cuts: int) -> np.ndarray:
        """The ``(p, n_cuts + 1)`` bin weights, with each feature's first bin at 0."""
        table = np.zeros((p, n_cuts + 1))
        table[:, 1:][self.jumps.cells] = self.sizes
        used = np.unique(self.jumps.features)
        table[used] = table[used].cumsum(1)
        return table

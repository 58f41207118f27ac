"""Cut-points, and the groups of rows that they make."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

import numpy as np
import torch
from torch import Tensor

from ..core.binning import padded_edges
from ..core.bounds import as_written
from ..core.kernels.binning import assign_bins
from ..core.matrix import Matrix


@dataclass(frozen=True, eq=False)
class CutPoints:
    """``m`` cut-points on ``k`` features. Whatever has an entry for each lists them by feature, then by value."""

    features: list[int]
    values: list[list[float]]  # for each feature
    medians: list[float]  # which stand for a missing value

    @classmethod
    def of(cls, features: np.ndarray, values: np.ndarray, medians: Tensor) -> Self:
        """From the ``(m,)`` feature and value of each cut-point, and the ``(p,)`` medians of all features."""
        distinct = np.unique(features)
        own_values = [values[features == feature].tolist() for feature in distinct]
        return cls(distinct.tolist(), own_values, medians.cpu().numpy()[distinct].tolist())

    def __len__(self) -> int:
        return sum(map(len, self.values))

    @property
    def owners(self) -> np.ndarray:
        """``(m,)`` positions in ``features``."""
        return np.repeat(np.arange(len(self.features)), [len(own) for own in self.values])

    def groups(self, values: Matrix) -> np.ndarray:
        """``(n, k)``: for each feature of ``(n, p)`` values, how many of its cut-points lie under the row's value."""
        medians = torch.tensor(self.medians, dtype=torch.float64)
        return assign_bins(values.take(self.features), padded_edges(self.values), medians).T.numpy().astype(int)


def indicators(groups: np.ndarray, cuts: list[list[float]]) -> np.ndarray:
    """``(n, m)``: whether each row is above each cut-point, from ``(n, k)`` groups and each feature's cut-points."""
    above = [groups[:, [k]] > np.arange(len(own)) for k, own in enumerate(cuts)]
    return np.hstack([np.zeros((len(groups), 0)), *above])


def group_labels(cuts: Iterable[float], is_category: bool, digits: int) -> list[str]:
    if is_category:
        return ["no", "yes"]
    written = [as_written(cut) for cut in cuts]
    below = [f"{sign} {value:.{digits}g}" for value, sign, _ in written]
    above = [f"{sign} {value:.{digits}g}" for value, _, sign in written]
    return [below[0], *map(", ".join, zip(above, below[1:], strict=False)), above[-1]]

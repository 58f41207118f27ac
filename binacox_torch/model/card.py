"""The score card: whole points on a few columns, which imitate the risk score. Its steps are not findings."""

import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..data.cells import Numbers
from ..data.encoding import Encoding
from ..data.wording import listed
from .cut_points import group_labels, indicators
from .inputs import Table

_GROUP_NAMES = {1: ["all"], 2: ["low", "high"], 3: ["low", "intermediate", "high"]}


@dataclass(frozen=True, eq=False)
class Item:
    """One column's lines on the card. A category's value is the number of its level, and each level is a group."""

    name: str
    cuts: list[float]
    usual: float  # the value or level that stands for a missing value
    points: list[int]  # by group; the safest has 0

    def groups(self, values: np.ndarray) -> np.ndarray:
        cuts = np.array(self.cuts, values.dtype)  # float32's 0.1 is just over 0.1
        return np.searchsorted(cuts, np.where(np.isnan(values), self.usual, values).astype(values.dtype))


@dataclass(frozen=True, eq=False)
class Card:
    """It reads its own columns and no others."""

    encoding: Encoding
    items: list[Item]
    unit: float  # the log-risk of one point
    limits: list[int]  # the highest total of each risk group but the last

    def encoding_of(self, X: Table, whole: Encoding) -> Encoding:
        """``X`` has the card's columns by name; an array has those, or all of ``whole``."""
        is_whole = not isinstance(X, pd.DataFrame) and np.shape(X)[1:] == (len(whole.columns),)
        return whole if is_whole else self.encoding

    def read(self, X: Table, whole: Encoding) -> np.ndarray:
        """``(n, len(items))`` groups."""
        encoding = self.encoding_of(X, whole)
        names = encoding.columns
        is_bare = encoding is not whole and not isinstance(X, pd.DataFrame)
        if is_bare and len(names) != 1 and np.shape(X)[1:] == (len(names),):
            warnings.warn(
                f"X has no column names, so they are taken in the card's order: {listed(names)}. Pass a DataFrame "
                "to match them by name.",
                stacklevel=2,
            )
        return self.groups(encoding.apply(X, []), encoding)

    def groups(self, matrix: Numbers, encoding: Encoding) -> np.ndarray:
        """``(n, len(items))`` groups, from the matrix of any encoding that has the card's columns."""
        groups = np.zeros((len(matrix), len(self.items)), int)
        for k, item in enumerate(self.items):
            groups[:, k] = item.groups(encoding.decoded(matrix, item.name))
        return groups

    def terms(self, groups: np.ndarray) -> np.ndarray:
        """``(n, m)``: all that the card knows of each row."""
        return indicators(groups, [item.cuts for item in self.items])

    def totals(self, groups: np.ndarray) -> np.ndarray:
        totals = np.zeros(len(groups), int)
        for item, column in zip(self.items, groups.T, strict=True):
            totals += np.take(item.points, column)
        return totals

    @property
    def most(self) -> int:
        return sum(max(item.points) for item in self.items)

    @property
    def risk_groups(self) -> list[str]:
        return _GROUP_NAMES[len(self.limits) + 1]

    @property
    def ranges(self) -> list[tuple[int, int]]:
        """The lowest and the highest total of each risk group."""
        return list(zip([0, *(limit + 1 for limit in self.limits)], [*self.limits, self.most], strict=True))

    def risk_group_of(self, totals: np.ndarray) -> pd.Categorical:
        return pd.Categorical.from_codes(np.searchsorted(self.limits, totals), self.risk_groups, ordered=True)

    def table(self) -> pd.DataFrame:
        rows = []
        for item in self.items:
            labels = self.encoding.levels.get(item.name) or group_labels(item.cuts, False, 15)
            if_missing = item.groups(np.array([np.nan]))[0]
            rows += [(item.name, label, item.points[k], k == if_missing) for k, label in enumerate(labels)]
        return pd.DataFrame(rows, columns=["feature", "group", "points", "if_missing"])

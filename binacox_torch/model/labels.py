"""What a fit keeps of its rows so that its cuts can be named for readers."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from decimal import ROUND_CEILING, Decimal
from typing import Self

import numpy as np
import pandas as pd


@dataclass(frozen=True)
class Labels:
    rounded: dict[str, dict[float, float]] = field(default_factory=dict)  # by feature, and then by cut-point
    pairs: dict[str, list[float]] = field(default_factory=dict)  # the values of each feature that has just two

    @classmethod
    def learn(cls, tables: Iterable[pd.DataFrame | None], column_of: Callable[[str], np.ndarray]) -> Self:
        """For the cuts of these tables, from each feature's ``(n,)`` values."""
        labels = cls()
        for table in tables:
            for name, cut in [] if table is None else table[["feature", "cut_point"]].dropna().itertuples(index=False):
                column = column_of(name)
                values = np.unique(column[column == column])
                if len(values) == 2:
                    labels.pairs[name] = [float(str(value)) for value in values]
                labels.rounded.setdefault(name, {})[cut] = _rounded(cut, values)
        return labels


def _rounded(cut: float, values: np.ndarray) -> float:
    """The least number from ``cut`` on, with the fewest decimals, that has the same ``values`` above it."""
    cut = values.dtype.type(cut)
    following = values[values > cut].min(initial=np.inf)
    exact = Decimal(str(cut))
    for power in range(min(exact.adjusted(), 0), exact.adjusted() - 17, -1):
        number = float(exact.scaleb(-power).to_integral_value(ROUND_CEILING).scaleb(power))
        if values.dtype.type(number) < following < np.inf:
            return number + 0.0  # which is never -0
    return float(exact)

"""What a fit keeps of its rows so that its cuts can be named for readers."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from decimal import ROUND_CEILING, Decimal
from typing import Self

import numpy as np
import pandas as pd

from ..core.bounds import as_stored

_CODES = [0, 1], [1, 2], [-1, 1]  # of no and yes. Two other values are a scale, which new rows may extend


@dataclass(frozen=True)
class Labels:
    rounded: dict[str, dict[float, float]] = field(default_factory=dict)  # by feature, and then by cut-point
    pairs: dict[str, list[float]] = field(default_factory=dict)  # the values of each feature that is such a code
    whole: list[str] = field(default_factory=list)  # the features that have whole numbers only

    @classmethod
    def learn(
        cls, tables: Iterable[pd.DataFrame | None], others: Iterable[str], column_of: Callable[[str], np.ndarray]
    ) -> Self:
        """For the cuts of these tables, and some other features whose cuts are round already."""
        cuts: dict[str, list[float]] = {name: [] for name in others}
        for table in tables:
            for name, cut in [] if table is None else table[["feature", "cut_point"]].dropna().itertuples(index=False):
                cuts.setdefault(name, []).append(cut)
        labels = cls()
        for name, own in cuts.items():
            values = as_stored(np.unique(column_of(name)))
            values = values[~np.isnan(values)]
            labels.rounded[name] = {cut: _rounded(cut, values) for cut in own}
            if values.tolist() in _CODES:
                labels.pairs[name] = [float(str(value)) for value in values]
            if (values == values.round()).all():
                labels.whole.append(name)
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

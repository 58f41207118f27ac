"""Columns, cuts and times as a reader knows them. The CSV files keep the exact names and values."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from ..core.bounds import as_written
from ..data.encoding import Encoding
from ..estimator.binacox import Binacox, fit_of
from ..model.labels import Labels

_YEAR = 365.25
_LONG = 2 * _YEAR  # a follow-up past which days are shown as years


def number(value: float, digits: int = 5) -> str:
    if 1e-4 < abs(value) < 1e9:
        return np.format_float_positional(value, digits, fractional=False, trim="-")
    return f"{value:.{digits}g}"


def figure(value: float, digits: int = 3) -> str:
    """With so many digits, or as a whole number if that has more."""
    return f"{value:.0f}" if 10**digits <= abs(value) < 1e9 else number(value, digits)


class Pair(NamedTuple):
    below: str
    above: str


@dataclass(frozen=True)
class Names:
    encoding: Encoding
    labels: Labels
    competes: bool
    shown: Mapping[str, str] = field(default_factory=dict)  # the user's names for columns
    unit: str | None = None  # of the times, as they are shown
    per: float = 1.0  # the fit's units of time in one of those
    digits: int = 3  # of a time

    @classmethod
    def of(cls, model: Binacox) -> Self:
        fit = fit_of(model)
        unit = model.time_unit
        in_years = unit in ("day", "days") and fit.baselines["risk"].event_times.max() > _LONG
        shown = {str(column): str(name) for column, name in (model.labels or {}).items()}
        clock = ("years", _YEAR) if in_years else (unit, 1.0)
        return cls(fit.inputs.encoding, fit.labels, fit.competing is not None, shown, *clock)

    @property
    def hazard(self) -> str:
        return "cause-specific hazard" if self.competes else "hazard"

    @property
    def ratio(self) -> str:
        return f"{self.hazard} ratio"

    @property
    def time_axis(self) -> str:
        return "time" if self.unit is None else f"time ({self.unit})"

    def time(self, time: float) -> str:
        return "not reached" if np.isnan(time) else figure(time / self.per, self.digits)

    def when(self, time: float) -> str:
        """As in "by 5 years"."""
        if self.unit is None:
            return f"time {self.time(time)}"
        return f"{self.time(time)} {self.unit.removesuffix('s') if self.time(time) == '1' else self.unit}"

    def span(self, start: float, end: float) -> str:
        return f"{self.time(start)} to {self.when(end).removeprefix('time ')}"

    def with_unit(self, heading: str) -> str:
        return heading if self.unit is None else f"{heading}, {self.unit}"

    def source(self, feature: str) -> str:
        """The input column behind an encoded one."""
        return self._sources.get(feature, feature)

    def column(self, feature: str) -> str:
        return self.shown.get(self.source(feature), self.source(feature))

    def feature(self, name: str) -> str:
        """A column, or the rows that have a level."""
        return self.sides(name, 0)[1] if self.is_level(name) else self.column(name)

    def is_level(self, feature: str) -> bool:
        return self._sources.get(feature) in self.encoding.levels

    def cuts(self, table: pd.DataFrame) -> list[str]:
        """The rows above each. Where a row has no cut-point, as a covariate's has not, its feature."""
        rows = zip(table["feature"], table["cut_point"], strict=True)
        return [self.feature(name) if np.isnan(cut) else self.sides(name, cut)[1] for name, cut in rows]

    def sides(self, feature: str, cut: float) -> list[str]:
        """The rows below a cut, and those above."""
        return [self._with_column(feature, group) for group in self.groups(feature, [cut])]

    def compared(self, table: pd.DataFrame) -> list[Pair]:
        """The two groups that each ratio of a fit's table compares, without the column's name."""
        pairs = []
        for name, own in table.groupby("feature", sort=False):
            if self.is_level(name):
                pairs.append(Pair(*(self._named(name, levels) for levels in self.levels_compared(name, table))))
            else:
                pairs += map(Pair._make, pairwise(self.groups(name, own["cut_point"].tolist())))
        return pairs

    def comparisons(self, table: pd.DataFrame) -> list[str]:
        """The same for a sentence, as in "nodes = 3 to 5, against ≤ 2"."""
        pairs = zip(table["feature"], self.compared(table), strict=True)
        return [f"{self._with_column(name, pair.above)}, against {pair.below}" for name, pair in pairs]

    def levels_compared(self, feature: str, table: pd.DataFrame) -> tuple[list[int], list[int]]:
        """The numbers of a category's levels below one of its cuts and above, among the others in the ``table``."""
        source = self.source(feature)
        found = {self._level(name) for name in [feature, *table["feature"]] if self.source(name) == source}
        count = len(self.encoding.levels[source])
        k = self._level(feature)
        if source not in self.encoding.ordered:
            return [own for own in range(count) if own not in found], [k]
        ends = sorted({0, *found, count})
        return list(range(ends[ends.index(k) - 1], k)), list(range(k, ends[ends.index(k) + 1]))

    def groups(self, feature: str, cuts: Sequence[float]) -> list[str]:
        """Those that a feature's sorted cuts make, without the column's name."""
        if self.is_level(feature):
            return [self._named(feature, own) for own in self.levels_compared(feature, pd.DataFrame({"feature": []}))]
        if len(cuts) == 1 and feature in self.labels.pairs:
            return [number(value) for value in self.labels.pairs[feature]]
        below, above = zip(*(self._bounds(feature, cut) for cut in cuts), strict=True)
        between = list(map(" and ".join, zip(above, below[1:], strict=False)))
        if feature in self.labels.whole:
            ends = ((np.floor(low) + 1, np.floor(high)) for low, high in pairwise(cuts))
            between = [f"{low:.0f} to {high:.0f}" if low < high else f"{high:.0f}" for low, high in ends]
        return [below[0], *between, above[-1]]

    def _bounds(self, feature: str, cut: float) -> list[str]:
        value, *signs = as_written(cut)
        rounded = self.labels.rounded.get(feature, {}).get(cut) if value == cut else value
        return [f"{sign} {number(value, 6) if rounded is None else number(rounded, 15)}" for sign in signs]

    def _with_column(self, feature: str, group: str) -> str:
        return f"{self.column(feature)} {'' if group.startswith(tuple('<>≤≥=')) else '= '}{group}"

    def _named(self, feature: str, numbers: list[int]) -> str:
        """Some levels of a category."""
        levels = self.encoding.levels[self.source(feature)]
        own = [levels[k] for k in numbers]
        if len(own) <= 2:
            return " or ".join(own)
        if self.source(feature) not in self.encoding.ordered:
            return "other levels"
        if own[-1] == levels[-1]:
            return f"{own[0]} or higher"
        return f"{own[-1]} or lower" if own[0] == levels[0] else f"{own[0]} to {own[-1]}"

    def _level(self, feature: str) -> int:
        source = self._sources[feature]
        return self.encoding.levels[source].index(feature[len(source) :].removeprefix(">")[1:])

    @cached_property
    def _sources(self) -> dict[str, str]:
        return dict(zip(self.encoding.names, self.encoding.sources, strict=True))

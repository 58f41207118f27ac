"""Columns, cuts and times as a reader knows them. The CSV files keep the exact names and values."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise
from typing import Self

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

    def compared_with(self, table: pd.DataFrame) -> list[str]:
        """The group just below each cut of a fit's table, without the column's name."""
        groups = []
        sources = list(map(self.source, table["feature"]))
        for k, name in enumerate(table["feature"]):
            source = sources[k]
            earlier = [own for own in range(k) if sources[own] == source]
            if not self.is_level(name):
                groups.append(self.groups(name, table["cut_point"].iloc[[*earlier, k]].tolist())[-2])
            elif source in self.encoding.ordered:
                first = self._level(table["feature"].iloc[earlier[-1]]) if earlier else 0
                groups.append(_run(self.encoding.levels[source], first, self._level(name)))
            else:
                groups.append(self.groups(name, [0])[0] if sources.count(source) == 1 else "levels not listed")
        return groups

    def groups(self, feature: str, cuts: Sequence[float]) -> list[str]:
        """Those that a feature's sorted cuts make, without the column's name."""
        if self.is_level(feature):
            source = self._sources[feature]
            levels = self.encoding.levels[source]
            k = self._level(feature)
            if source in self.encoding.ordered:
                return [_run(levels, 0, k), _run(levels, k, len(levels))]
            return [levels[1 - k] if len(levels) == 2 else "other levels", levels[k]]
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

    def _level(self, feature: str) -> int:
        source = self._sources[feature]
        return self.encoding.levels[source].index(feature[len(source) :].removeprefix(">")[1:])

    @cached_property
    def _sources(self) -> dict[str, str]:
        return dict(zip(self.encoding.names, self.encoding.sources, strict=True))


def _run(levels: list[str], start: int, stop: int) -> str:
    """Of ordered levels."""
    if stop - start <= 2:
        return " or ".join(levels[start:stop])
    if start == 0 or stop == len(levels):
        return f"{levels[start]} or higher" if start else f"{levels[stop - 1]} or lower"
    return f"{levels[start]} to {levels[stop - 1]}"

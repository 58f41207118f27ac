"""From a table of features to a matrix of numbers, the same way at fit and at prediction."""

import os
from collections import Counter
from collections.abc import Container, Iterable, Mapping, Sequence
from dataclasses import asdict
from typing import Any, Literal, Self

import numpy as np
import pandas as pd

from ..errors import InputError
from .cells import ND, UNSTATED, Numbers, as_categories, case_key, is_numeric, label, labels
from .counts import Normalisation
from .measurements import about_nd, as_bands, as_measurements, holds_numbers
from .names import NameIndex
from .wording import cell_name, counted, listed, row_name, suggestion

MAX_LEVELS = 100  # each level becomes a column, and more are identifiers or free text
_CATEGORY_CURE = ' If the column holds categories, say so with .astype("category").'


class AbsentColumns(InputError):
    """A table lacks some of a model's `columns`."""

    def __init__(self, message: str, columns: Sequence[str] = ()) -> None:
        super().__init__(message)
        self.columns = columns

    @classmethod
    def of(cls, source: str, wanted: Sequence[str], found: Mapping[str, str], names: Sequence[str]) -> Self:
        """`found` gives the table's name for each wanted column that it has."""
        absent = [column for column in wanted if column not in found]
        used = set(found.values())
        spare = [name for name in names if name not in used]
        others = suggestion(absent[0], spare, "Beside the model's columns, it has")
        return cls(
            f"{source} lacks {counted(len(absent), 'column')} that the model needs: {listed(absent)}. "
            f"Add or rename {'it' if len(absent) == 1 else 'them'}. {others}".strip(),
            absent,
        )


class Encoding:
    """Numeric columns stay as they are, and categories become 0/1 indicators.

    Attributes:
        columns: the input columns.
        levels: the categories of each categorical input column.
        ordered: the categorical columns whose levels have an order.
        floors: what -inf, the log of 0, counts as in each numeric column: 1 under its lowest training value.
        normalisation: of raw counts, if the training rows had one. New rows get it unless they have it already.
        names: the encoded columns: `column`, `column=level` or, for ordered levels, `column>=level`.
        sources: the input column behind each encoded column.
    """

    def __init__(
        self,
        columns: Iterable[str],
        levels: dict[str, list[str]],
        ordered: Iterable[str] = (),
        floors: dict[str, float] | None = None,
        normalisation: Normalisation | None = None,
    ) -> None:
        self.columns = list(columns)
        self.levels = {column: list(values) for column, values in levels.items()}
        self.ordered = list(ordered)
        self.floors = floors or {}
        self.normalisation = normalisation
        self.names: list[str] = []
        self.sources: list[str] = []
        for column in self.columns:
            names = [column]
            if column in self.levels:
                sign = ">=" if column in self.ordered else "="
                names = [f"{column}{sign}{self.levels[column][i]}" for i in self._indicated(column)]
            self.names += names
            self.sources += [column] * len(names)
        _refuse_repeats(self.names)

    @classmethod
    def learn(cls, X: Any, notes: list[str]) -> "Encoding":
        """Find the type of each column of a DataFrame or 2-D array, and the levels of the categorical ones."""
        frame = _as_frame(X)
        columns = [str(name) for name in frame.columns]
        _refuse_repeats(columns)
        levels = {}
        ordered = []
        for j in np.flatnonzero(~_numeric_columns(frame)):
            column = frame.iloc[:, j].rename(columns[j])
            if found := _levels(column, notes):
                levels[columns[j]], is_ordered = found
                if is_ordered:
                    ordered.append(columns[j])
        return cls(columns, levels, ordered, _floors(frame, columns, levels), Normalisation.of(X))

    @classmethod
    def joined(cls, parts: Sequence["Encoding"]) -> "Encoding":
        """Of tables side by side."""
        return cls(
            [column for part in parts for column in part.columns],
            {column: levels for part in parts for column, levels in part.levels.items()},
            [column for part in parts for column in part.ordered],
            {column: floor for part in parts for column, floor in part.floors.items()},
        )

    def apply(self, X: Any, notes: list[str], *, unseen: Literal["error", "missing"] = "error") -> np.ndarray:
        """The matrix of shape (n, len(names)), NaN where missing. It may share memory with X: do not write to it."""
        values = self.values(X, notes, unseen)
        if np.isnan(values.min(initial=0)):
            notes += self.about_gaps(np.isnan(values).sum(axis=0).tolist(), len(values))
        return values

    def values(self, X: Any, notes: list[str], unseen: Literal["error", "missing"] = "error") -> np.ndarray:
        """``apply``, with no note of what is missing."""
        frame = self.select(X)
        values = self._numbers(frame, notes, unseen)
        return self._floored(values, frame.index, notes) if np.isinf(values).any() else values

    def about_gaps(self, counts: list[int], n: int) -> list[str]:
        """From how many of ``n`` rows lack each encoded column."""
        gaps = dict(zip(self.sources, counts, strict=True))
        worst = sorted((column for column in gaps if gaps[column]), key=lambda column: -gaps[column])
        if not worst:
            return []
        return [
            f"{counted(sum(gaps.values()), 'missing value')} in {counted(len(worst), 'column')} counted as "
            f"the training median: {listed(worst)}. The most in one column is {gaps[worst[0]]:,} of {n:,}."
        ]

    def select(self, X: Any) -> pd.DataFrame:
        """The input columns of X, in their order and under their names, with any counts normalised."""
        frame = self._matched(X)
        if list(frame.columns) != self.columns:
            frame = frame.copy(deep=False)
            frame.columns = pd.Index(self.columns)
        if self.normalisation is None or Normalisation.of(X) == self.normalisation:
            return frame
        return self.normalisation.apply(frame, self.normalisation.depths(X if isinstance(X, pd.DataFrame) else frame))

    def only(self, columns: Iterable[str]) -> "Encoding":
        """The encoding of some input columns, in the given order."""
        columns = list(columns)
        levels = {column: self.levels[column] for column in columns if column in self.levels}
        ordered = [column for column in self.ordered if column in levels]
        floors = {column: self.floors[column] for column in columns if column in self.floors}
        has_counts = self.normalisation and not set(columns).isdisjoint(self.normalisation.columns)
        return Encoding(columns, levels, ordered, floors, self.normalisation if has_counts else None)

    def as_read(self) -> "Encoding":
        """The same, with no normalisation of counts."""
        return Encoding(self.columns, self.levels, self.ordered, self.floors)

    def column(self, X: Any, name: str) -> np.ndarray:
        """The ``(n,)`` values of one encoded column, without encoding the others."""
        source = self.sources[self.names.index(name)]
        own = self.only([source])
        frame = X if isinstance(X, pd.DataFrame) else self.select(X)
        return own.apply(frame, [])[:, own.names.index(name)]

    def decoded(self, matrix: Numbers, column: str) -> np.ndarray:
        """An input column's ``(n,)`` values from the encoded matrix. A category is the number of its level."""
        first = self.sources.index(column)
        if column not in self.levels:
            return matrix[:, first]
        indicated = np.array(self._indicated(column))
        block = matrix[:, first : first + len(indicated)]
        return block.sum(axis=1) if column in self.ordered and indicated[0] else block @ indicated

    def without_unseen(self, X: Any) -> Any:
        """X, with a category that the training rows lack turned into a missing value."""
        if not self.levels:
            return X
        # A copy, with the other columns too: one may name a network's bags.
        frame = X.rename(columns=str) if isinstance(X, pd.DataFrame) else self.select(X).copy()
        for name in self.levels:
            frame[name] = frame[name].where(~np.isnan(self._indicators(frame[name], "missing")).any(axis=1))
        return frame

    def state(self) -> dict[str, Any]:
        """The encoding in built-in types, for a model file."""
        levels = {column: list(values) for column, values in self.levels.items()}
        return {
            "columns": list(self.columns),
            "levels": levels,
            "ordered": list(self.ordered),
            "floors": dict(self.floors),
            "normalisation": self.normalisation and asdict(self.normalisation),
        }

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> "Encoding":
        normalisation = Normalisation(**state["normalisation"]) if state.get("normalisation") else None
        return cls(state["columns"], state["levels"], state["ordered"], state.get("floors"), normalisation)

    def _indicated(self, column: str) -> range:
        """The levels with an indicator. The first needs none when the others imply it and nothing is gained."""
        n = len(self.levels[column])
        return range(int(n == 2 or (n > 2 and column in self.ordered)), n)

    def _numbers(self, frame: pd.DataFrame, notes: list[str], unseen: str) -> np.ndarray:
        categorical = np.array([column in self.levels for column in self.columns], bool)
        plain = _numeric_columns(frame) & ~categorical
        if plain.all():
            return _floats(frame)
        numbers = _floats(frame.iloc[:, plain])
        # Indicators are exact in float32, so they need not double the size of a matrix.
        dtype = numbers.dtype if plain.any() and (plain | categorical).all() else np.dtype(float)
        widths = Counter(self.sources)
        starts = np.cumsum([0] + [widths[column] for column in self.columns])
        values = np.empty((len(frame), len(self.names)), dtype, order="F")
        values[:, starts[:-1][plain]] = numbers
        doubtful = []
        for j in np.flatnonzero(~plain):
            column = frame.iloc[:, j].rename(self.columns[j])
            if categorical[j]:
                values[:, starts[j] : starts[j + 1]] = self._indicators(column, unseen)
            else:
                values[:, starts[j]] = as_measurements(column, notes)
                if not ND.isdisjoint(map(str.casefold, labels(column)[1])):
                    doubtful.append(self.columns[j])
        if doubtful:
            notes.append(f"{about_nd(doubtful)} If it means not detected, write <LOD instead; if not done, NaN.")
        return values

    def _matched(self, X: Any) -> pd.DataFrame:
        frame = _as_frame(X)
        if not isinstance(X, pd.DataFrame):
            if frame.shape[1] != len(self.columns):
                raise InputError(
                    f"X has {frame.shape[1]} features, but the model is expecting {len(self.columns)} features as "
                    "input. Pass the training columns in their order, or a DataFrame to match them by name."
                )
            return frame
        names = [str(name) for name in frame.columns]
        if names == self.columns:
            return frame
        found = NameIndex(names, "X").match(self.columns)
        if len(found) < len(self.columns):
            raise AbsentColumns.of("X", self.columns, found, names)
        used = set(found.values())
        _refuse_repeats([name for name in names if name in used])
        positions = {name: j for j, name in enumerate(names)}
        return frame.iloc[:, [positions[found[column]] for column in self.columns]]

    def _indicators(self, column: pd.Series, unseen: str) -> np.ndarray:
        levels = self.levels[column.name]
        exact = {level: i for i, level in enumerate(levels)}
        loose = {case_key(level): i for i, level in enumerate(levels)}
        if len(loose) < len(exact):
            loose = {}
        codes, texts = labels(column)
        found = np.array([exact.get(text, loose.get(case_key(text), -1)) for text in texts] + [-1])[codes]
        stated = np.array(
            [column.name not in self.ordered or text.casefold() not in UNSTATED for text in texts] + [False]
        )
        if unseen == "error" and (new := np.flatnonzero((found < 0) & stated[codes])).size:
            raise InputError(
                f"The category {texts[codes[new[0]]]!r} in {cell_name(column, new[0])} was not in the training data, "
                f"which had {listed(levels)}. Recode it as one of those, or empty the cell."
            )
        compare = np.greater_equal if column.name in self.ordered else np.equal
        return np.where(found[:, None] < 0, np.nan, compare(found[:, None], np.array(self._indicated(column.name))))

    def _floored(self, values: np.ndarray, index: pd.Index, notes: list[str]) -> np.ndarray:
        if (low := values == -np.inf).any():
            floors = np.array([self.floors.get(source, -np.inf) for source in self.sources], values.dtype)
            values = np.where(low, floors, values)
            names = [self.sources[j] for j in np.flatnonzero(low.any(axis=0))]
            notes.append(f"In {listed(names)}, -inf, the log of 0, counted as 1 under the lowest training value.")
        if (infinite := np.isinf(values)).any():
            i, j = np.unravel_index(infinite.argmax(), values.shape)
            raise InputError(
                f"The value in column {self.sources[j]!r}, {row_name(index, int(i))} is infinite ({values[i, j]}). "
                "Replace it with a finite number beyond the column's other values."
            )
        return values


def _levels(column: pd.Series, notes: list[str]) -> tuple[list[str], bool] | None:
    """The categories present in a column of no numeric dtype and whether they have an order, or None for numbers."""
    if column.dtype.kind in "mMc":
        raise InputError(
            f"Column {column.name!r} has dtype {column.dtype}, which cannot be a feature. "
            "Turn it into real numbers, such as days since diagnosis, or drop it."
        )
    if not isinstance(column.dtype, pd.CategoricalDtype) and (bands := as_bands(column, notes)) is not None:
        column = pd.Series(bands, name=column.name)
    if isinstance(column.dtype, pd.CategoricalDtype):
        present = set(labels(column)[1])
        levels = [level for level in dict.fromkeys(map(label, column.cat.categories)) if level in present]
    elif holds_numbers(column):
        as_measurements(column, [], _CATEGORY_CURE)
        return None
    else:
        levels = list(as_categories(column, notes).categories)
    if len(levels) > MAX_LEVELS:
        raise InputError(
            f"Column {column.name!r} has {len(levels):,} categories ({listed(levels, 3)}), and the limit is "
            f"{MAX_LEVELS}. If it is an identifier, drop it or make it the index; otherwise group its values."
        )
    return (levels, bool(getattr(column.dtype, "ordered", False))) if levels else None


def _floors(frame: pd.DataFrame, columns: list[str], categorical: Container[str]) -> dict[str, float]:
    """1 under the lowest value of each column that holds numbers."""
    plain = _numeric_columns(frame)
    lowest = np.zeros(len(columns))
    lowest[plain] = _lowest(_floats(frame if plain.all() else frame.iloc[:, plain]))
    for j in np.flatnonzero(~plain):
        if columns[j] not in categorical:
            lowest[j] = _lowest(as_measurements(frame.iloc[:, j], [])[:, None])[0]
    return {name: value - 1 for name, value in zip(columns, lowest.tolist(), strict=True) if name not in categorical}


def _lowest(values: np.ndarray) -> np.ndarray:
    """Each column's lowest finite value, or 0 if it has none."""
    lowest = np.fmin.reduce(values, axis=0, initial=np.inf)
    for j in np.flatnonzero(lowest == -np.inf):
        lowest[j] = values[np.isfinite(values[:, j]), j].min(initial=np.inf)
    return np.where(np.isfinite(lowest), lowest, 0)


def _as_frame(X: Any) -> pd.DataFrame:
    if isinstance(X, pd.DataFrame):
        return X
    if isinstance(X, str | os.PathLike):
        raise InputError(
            "X is a path, which only fit, screen and binacox_path read. Pass its rows as a table, a part at a time if "
            "they are too many for the memory."
        )
    if hasattr(X, "detach"):  # a tensor
        X = (X.float() if X.is_floating_point() and X.element_size() < 4 else X).numpy(force=True)
    if hasattr(X, "toarray"):
        raise InputError("X is sparse, and sparse input is not supported. Pass X.toarray().")
    try:
        array = np.asarray(X)
    except ValueError as error:
        raise InputError(f"X must be a DataFrame or a 2-D array with rows of one length: {error}") from None
    if array.ndim != 2:
        raise InputError(
            f"X must be a DataFrame or a 2-D array, not of shape {array.shape}. "
            "Reshape your data to one row a patient: X.reshape(-1, 1) for a single feature."
        )
    if array.dtype.kind == "c":
        raise InputError("Complex data not supported: pass real numbers.")
    if np.ma.is_masked(X):
        array = np.where(X.mask, np.nan, array)
    return pd.DataFrame(array, columns=[f"x{j}" for j in range(array.shape[1])], copy=False)


def _numeric_columns(frame: pd.DataFrame) -> np.ndarray:
    dtypes = frame.dtypes.tolist()
    verdicts = {dtype: is_numeric(dtype) for dtype in set(dtypes)}
    return np.fromiter(map(verdicts.get, dtypes), bool)


def _floats(frame: pd.DataFrame) -> np.ndarray:
    dtype = np.float32 if all(kind == np.float32 for kind in set(frame.dtypes)) else np.float64
    # `na_value` costs a copy, and only pandas' nullable dtypes need it.
    if all(isinstance(kind, np.dtype) for kind in set(frame.dtypes)):
        return frame.to_numpy(dtype=dtype)
    return frame.to_numpy(dtype=dtype, na_value=np.nan)


def _refuse_repeats(names: list[str]) -> None:
    if repeated := [name for name, n in Counter(names).items() if n > 1]:
        raise InputError(f"More than one column is named {listed(repeated)}. Give each its own name.")

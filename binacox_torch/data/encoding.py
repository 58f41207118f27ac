"""From a table of features to a matrix of numbers, the same way at fit and at prediction."""

from collections import Counter
from collections.abc import Iterable
from typing import Any, Literal

import numpy as np
import pandas as pd

from ..errors import InputError
from .cells import as_categories, as_numbers, case_key, holds_numbers, is_numeric, label, labels
from .wording import cell_name, counted, listed, row_name, suggestion

MAX_LEVELS = 100
_CATEGORY_CURE = ' If the column holds categories, say so with .astype("category").'


class Encoding:
    """Numeric columns stay as they are, and categories become 0/1 indicators.

    Attributes:
        columns: the input columns.
        levels: the categories of each categorical input column.
        ordered: the categorical columns whose levels have an order.
        names: the encoded columns: `column`, `column=level` or, for ordered levels, `column>=level`.
        sources: the input column behind each encoded column.
    """

    def __init__(self, columns: Iterable[str], levels: dict[str, list[str]], ordered: Iterable[str] = ()) -> None:
        self.columns = list(columns)
        self.levels = {column: list(values) for column, values in levels.items()}
        self.ordered = list(ordered)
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
                levels[columns[j]] = found
                if getattr(column.dtype, "ordered", False):
                    ordered.append(columns[j])
        return cls(columns, levels, ordered)

    def apply(self, X: Any, notes: list[str], *, unseen: Literal["error", "missing"] = "error") -> np.ndarray:
        """The matrix of shape (n, len(names)), NaN where missing. It may share memory with X: do not write to it."""
        frame = self._select(X)
        plain = _numeric_columns(frame)
        if self.levels:
            plain &= [column not in self.levels for column in self.columns]
        if plain.all():
            single = all(dtype == np.float32 for dtype in set(frame.dtypes))
            values = _floats(frame, np.float32 if single else np.float64)
        else:
            widths = Counter(self.sources)
            starts = np.cumsum([0] + [widths[column] for column in self.columns])
            values = np.empty((len(frame), len(self.names)), order="F")
            values[:, starts[:-1][plain]] = _floats(frame.iloc[:, plain], np.float64)
            for j in np.flatnonzero(~plain):
                column = frame.iloc[:, j].rename(self.columns[j])
                block = self._indicators(column, unseen) if column.name in self.levels else as_numbers(column)[:, None]
                values[:, starts[j] : starts[j + 1]] = block
        if not np.isfinite(values).all():
            self._report_gaps(values, frame.index, notes)
        return values

    def only(self, columns: Iterable[str]) -> "Encoding":
        """The encoding of some input columns, in the given order."""
        columns = list(columns)
        levels = {column: self.levels[column] for column in columns if column in self.levels}
        return Encoding(columns, levels, [column for column in self.ordered if column in levels])

    def column(self, X: Any, name: str) -> np.ndarray:
        """The ``(n,)`` values of one encoded column, without encoding the others."""
        source = self.sources[self.names.index(name)]
        own = self.only([source])
        frame = X if isinstance(X, pd.DataFrame) else self._select(X).set_axis(self.columns, axis=1)
        return own.apply(frame, [])[:, own.names.index(name)]

    def decoded(self, matrix: np.ndarray, column: str) -> np.ndarray:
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
        frame = X if isinstance(X, pd.DataFrame) else self._select(X).set_axis(self.columns, axis=1)
        frame = frame.rename(columns=str)  # a copy, with the other columns too: one may name a network's bags
        for name in self.levels:
            frame[name] = frame[name].where(~np.isnan(self._indicators(frame[name], "missing")).any(axis=1))
        return frame

    def state(self) -> dict[str, Any]:
        """The encoding in built-in types, for a model file."""
        levels = {column: list(values) for column, values in self.levels.items()}
        return {"columns": list(self.columns), "levels": levels, "ordered": list(self.ordered)}

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> "Encoding":
        return cls(state["columns"], state["levels"], state["ordered"])

    def _indicated(self, column: str) -> range:
        """The levels with an indicator. The first needs none when the others imply it and nothing is gained."""
        n = len(self.levels[column])
        return range(int(n == 2 or (n > 2 and column in self.ordered)), n)

    def _select(self, X: Any) -> pd.DataFrame:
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
        positions = {name: j for j, name in enumerate(names)}
        needed = set(self.columns)
        if absent := [column for column in self.columns if column not in positions]:
            spare = [name for name in names if name not in needed]
            raise InputError(
                f"X lacks {counted(len(absent), 'column')} that the model needs: {listed(absent)}. "
                f"Add or rename them. {suggestion(absent[0], spare or names)}"
            )
        _refuse_repeats([name for name in names if name in needed])
        return frame.iloc[:, [positions[column] for column in self.columns]]

    def _indicators(self, column: pd.Series, unseen: str) -> np.ndarray:
        levels = self.levels[column.name]
        exact = {level: i for i, level in enumerate(levels)}
        loose = {case_key(level): i for i, level in enumerate(levels)}
        if len(loose) < len(exact):
            loose = {}
        codes, texts = labels(column)
        found = np.array([exact.get(text, loose.get(case_key(text), -1)) for text in texts] + [-1])[codes]
        if unseen == "error" and (new := np.flatnonzero((found < 0) & (codes >= 0))).size:
            raise InputError(
                f"The category {texts[codes[new[0]]]!r} in {cell_name(column, new[0])} was not in the training data, "
                f"which had {listed(levels, 12)}. Recode it as one of those, or empty the cell."
            )
        compare = np.greater_equal if column.name in self.ordered else np.equal
        return np.where(found[:, None] < 0, np.nan, compare(found[:, None], np.array(self._indicated(column.name))))

    def _report_gaps(self, values: np.ndarray, index: pd.Index, notes: list[str]) -> None:
        infinite = np.isinf(values)
        if infinite.any():
            i, j = np.unravel_index(infinite.argmax(), values.shape)
            raise InputError(
                f"The value in column {self.sources[j]!r}, {row_name(index, int(i))} is infinite ({values[i, j]}). "
                "Replace it with a finite number, or empty it if it is missing."
            )
        gaps = dict(zip(self.sources, np.isnan(values).sum(axis=0).tolist(), strict=True))
        worst = sorted((column for column in gaps if gaps[column]), key=lambda column: -gaps[column])
        notes.append(
            f"{counted(sum(gaps.values()), 'missing value')} in {counted(len(worst), 'column')} counted as "
            f"the training median: {listed(worst)}. The most in one column is {gaps[worst[0]]:,} of {len(values):,}."
        )


def _levels(column: pd.Series, notes: list[str]) -> list[str]:
    """The categories present in a column of no numeric dtype, or none if it holds numbers."""
    if column.dtype.kind in "mMc":
        raise InputError(
            f"Column {column.name!r} has dtype {column.dtype}, which cannot be a feature. "
            "Turn it into real numbers, such as days since diagnosis, or drop it."
        )
    if isinstance(column.dtype, pd.CategoricalDtype):
        present = set(labels(column)[1])
        levels = [level for level in dict.fromkeys(map(label, column.cat.categories)) if level in present]
    elif holds_numbers(column):
        as_numbers(column, _CATEGORY_CURE)
        return []
    else:
        levels = list(as_categories(column, notes).categories)
    if len(levels) > MAX_LEVELS:
        raise InputError(
            f"Column {column.name!r} has {len(levels):,} categories ({listed(levels, 3)}), and the limit is "
            f"{MAX_LEVELS}. If it is an identifier, drop it or make it the index; otherwise group its values."
        )
    return levels


def _as_frame(X: Any) -> pd.DataFrame:
    if isinstance(X, pd.DataFrame):
        return X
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
    return np.array([is_numeric(dtype) for dtype in frame.dtypes], dtype=bool)


def _floats(frame: pd.DataFrame, dtype: type) -> np.ndarray:
    # `na_value` costs a copy, and only pandas' nullable dtypes need it.
    if all(isinstance(kind, np.dtype) for kind in set(frame.dtypes)):
        return frame.to_numpy(dtype=dtype)
    return frame.to_numpy(dtype=dtype, na_value=np.nan)


def _refuse_repeats(names: list[str]) -> None:
    if repeated := [name for name, n in Counter(names).items() if n > 1]:
        raise InputError(f"More than one column is named {listed(repeated)}. Give each its own name.")

"""Raw sequencing counts: each sample's depth, and a normalisation that a model keeps for new samples."""

import json
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Self

import numpy as np
import pandas as pd

from ..errors import InputError
from .cells import is_numeric
from .names import NameIndex
from .wording import counted, listed, row_name

FEWEST_GENES = 10  # a median of fewer ratios follows the genes themselves
HIGHEST_LOG = 30  # log2 of a billion reads; well-counted genes lie far above
_MOST_GENES = 1000  # more would not steady the median
_MARK = "binacox_normalisation"


class NotCounts(InputError):
    """New rows give no depth."""


@dataclass(frozen=True)
class Normalisation:
    """Anders and Huber's median of ratios: a sample's depth is the median of its counts over the `reference`.

    It needs no other sample, a few abundant genes do not sway it, and a second pass changes nothing.
    """

    columns: list[str]  # those that are divided by the depth
    reference: dict[str, float]  # the best-counted genes, with their geometric means in the training rows

    @classmethod
    def learn(cls, counts: pd.DataFrame) -> Self:
        values = counts.to_numpy(dtype=float)
        if (negative := (values < 0).any(axis=0)).any():
            raise InputError(
                f"There are negative values in {listed(counts.columns[negative])}, and counts have none. Normalise raw "
                "counts only, and not their logs or z-scores."
            )
        best, means = best_counted(values)
        if len(best) < FEWEST_GENES:
            raise InputError(
                f"Most samples have a count in only {counted(len(best), 'column')}, and {FEWEST_GENES} are needed to "
                "tell a sample's depth. Give the counts of all the genes."
            )
        if _are_logs(values[:, best]):
            raise InputError(
                f"The values are fractions up to {np.nanmax(values[:, best]):.3g}, like logs, and only raw counts can "
                "be normalised. Undo the log first: for log2(count + 1), take 2**x - 1."
            )
        return cls(
            list(map(str, counts.columns)), dict(zip(map(str, counts.columns[best]), means.tolist(), strict=True))
        )

    @classmethod
    def of(cls, X: object) -> Self | None:
        """The normalisation that made a DataFrame, if any."""
        mark = X.attrs.get(_MARK) if isinstance(X, pd.DataFrame) else None
        return None if mark is None else cls(**json.loads(mark))

    def depths(self, counts: pd.DataFrame) -> np.ndarray:
        """`(n,)`, from those of the reference's genes that `counts` has."""
        found = NameIndex(map(str, counts.columns), "X").match(self.reference)
        if len(found) < max(FEWEST_GENES, len(self.reference) / 2):
            absent = [name for name in self.reference if name not in found]
            raise NotCounts(
                f"The model normalises raw counts by {len(self.reference):,} genes, and these rows lack "
                f"{len(absent):,} of them: {listed(absent)}. Give the counts of all the genes."
            )
        values = counts.rename(columns=str)[list(found.values())].to_numpy(dtype=float, na_value=np.nan)
        if (wrong := (values < 0).any(axis=1) | ~(values > 0).any(axis=1)).any():
            raise NotCounts(
                f"Raw counts are needed, and {row_name(counts.index, int(wrong.argmax()))} has none, or has negative "
                "values. Give counts and not their logs, and leave out any sample with no reads."
            )
        if _are_logs(values) and max(self.reference.values()) > HIGHEST_LOG:
            raise NotCounts("The model takes raw counts, and these values look like logs. Undo the log first.")
        depths = depths_of(values, np.array([self.reference[name] for name in found]))
        return np.where(np.abs(depths - 1) < 1e-9, 1, depths)  # rounding must not move a value across a cut-point

    def apply(self, X: pd.DataFrame, depths: np.ndarray) -> pd.DataFrame:
        """A copy with the counts over the `(n,)` depths. It carries this normalisation, for a fit to save."""
        is_count = X.columns.astype(str).isin(NameIndex(map(str, X.columns), "X").match(self.columns).values())
        scaled = X.loc[:, is_count].to_numpy(dtype=float, na_value=np.nan) / depths[:, None]
        parts = [pd.DataFrame(scaled, X.index, X.columns[is_count]), X.loc[:, ~is_count]]
        X = pd.concat(parts, axis=1).iloc[:, np.argsort(np.argsort(~is_count, kind="stable"))]
        X.attrs[_MARK] = json.dumps(asdict(self))  # pandas copies attrs at each step, which for text costs nothing
        return X


def normalise_counts(X: pd.DataFrame, columns: Sequence[str] | None = None) -> pd.DataFrame:
    """Divide raw sequencing counts by each sample's depth, the median of its ratios to the genes' geometric means.

    The result carries the normalisation in its ``attrs``, so do this after any join. A model fitted on it, or on some
    of its rows and columns, saves the normalisation and then takes new samples as raw counts.

    Args:
        X: ``(n, p)``, with a row for each sample.
        columns: those that hold counts; by default, all that hold numbers.

    Example:
        >>> counts = pd.DataFrame(np.outer([1, 4], np.arange(10, 30))).add_prefix("gene")
        >>> normalise_counts(counts)["gene0"].round().tolist()
        [20.0, 20.0]
    """
    if not isinstance(X, pd.DataFrame):
        raise InputError(f"X must be a DataFrame with a column for each gene, not {type(X).__name__}.")
    numeric = X.columns[[is_numeric(dtype) for dtype in X.dtypes]]
    if columns is not None and (wrong := [name for name in columns if name not in numeric]):
        raise InputError(f"X has no numbers under {listed(wrong)}. Name the columns that hold counts.")
    normalisation = Normalisation.learn(X[numeric if columns is None else list(columns)])
    return normalisation.apply(X, normalisation.depths(X))


def best_counted(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The positions and geometric means of the highest columns, among those with a count in most rows."""
    usable = np.flatnonzero((values > 0).mean(axis=0) >= 0.9)
    counts = values[:, usable]
    means = np.exp(np.nanmean(np.log(np.where(counts > 0, counts, np.nan)), axis=0))
    best = np.sort(np.argsort(-means, kind="stable")[:_MOST_GENES])
    return usable[best], means[best]


def depths_of(values: np.ndarray, means: np.ndarray) -> np.ndarray:
    """Each row's median ratio to the `means`, over its counts above 0; NaN if it has none."""
    return np.ma.median(np.ma.masked_where(~(values > 0), values / means), axis=1).filled(np.nan)


def _are_logs(values: np.ndarray) -> bool:
    return bool(np.nanmax(values, initial=0) <= HIGHEST_LOG and 2 * np.sum(values % 1 > 0) > values.size)


def unlike_counts(values: np.ndarray) -> np.ndarray:
    """A mask of the columns that are no counts. A count doubles with the depth; an age or a stage surely does not."""
    unlike = np.asarray((values < 0).any(axis=0))
    tested = ~unlike & (np.nansum(values, axis=0) > 0)
    values = values[:, tested]
    best, means = best_counted(values)
    if len(best) < FEWEST_GENES:
        return np.zeros_like(unlike)
    depths = np.nan_to_num(depths_of(values[:, best], means), nan=1)
    x = depths / depths.mean() - 1
    y = np.nan_to_num(values / np.nanmean(values, axis=0) - 1)
    size = max(x @ x, 1e-12)
    slopes = x @ y / size  # 1 for a count, however low
    errors = np.sqrt(x**2 @ (y - np.outer(x, slopes)) ** 2) / size
    unlike[tested] = slopes + 3 * errors < 0.5
    return unlike

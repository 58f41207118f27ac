"""Another cohort's table, made ready for a fitted model: absent columns, other scales, and a check of the rest."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd
from torch import Tensor

from ..choices import Absent
from ..core.binning import shares_of
from ..core.bounds import as_written
from ..data.counts import NotCounts
from ..data.encoding import AbsentColumns, Encoding
from ..data.names import NameIndex
from ..data.wording import counted, listed
from ..errors import InputError
from ..model.cohorts import cohorts_in
from ..model.distributions import FEWEST_RANKED
from ..model.fit import Fit
from ..model.inputs import Table
from ..model.shifts import checked_rows, shifts
from .rescaling import Rescale, as_entries, at_ranks, ranked_columns

_ALIGNED = "binacox_aligned"  # among a table's attrs, which its slices inherit
_MOST_QUOTED = 6  # cut-points in a note, as many as other messages list


@dataclass(frozen=True)
class Aligned:
    X: Table
    notes: list[str]
    cut_points: pd.DataFrame | None  # the percentile and new_cut_point of each, if any column was rescaled
    card_only: bool
    n_absent: int  # columns
    is_rescaled: bool
    cohorts: np.ndarray | None  # (n,) names


@dataclass(frozen=True)
class Alignment:
    """What a user asks for. conf/cohort.yaml describes each field."""

    rescale: tuple[str, ...] | None = None  # None is as the model was fitted
    absent: Absent = "error"
    card_only: bool = False
    cohort: str | None = None  # a column, if not the model's

    @classmethod
    def of(
        cls, rescale: Rescale = None, absent: Absent = "error", card_only: bool = False, cohort: str | None = None
    ) -> Self:
        if absent not in ("error", "missing"):
            raise InputError(f"absent is 'error' or 'missing', not {absent!r}.")
        return cls(None if rescale is None else tuple(as_entries(rescale)), absent, card_only, cohort)

    def encoding(self, fit: Fit) -> Encoding:
        """Of the columns that are needed."""
        return fit.the_card.encoding if self.card_only else fit.encoding

    def apply(self, fit: Fit, X: Table) -> Aligned:
        if self.rescale is None:
            return replace(self, rescale=_own_rescale(fit, X)).apply(fit, X)
        if isinstance(X, Tensor) and not X.is_cpu and not self.rescale:  # only the rows that are checked leave a device
            return replace(self.apply(fit, X[checked_rows(X.shape)].cpu()), X=X)
        encoding = fit.the_card.encoding_of(X, fit.inputs.encoding) if self.card_only else fit.encoding
        notes: list[str] = []
        present = self._present(fit, encoding, X)
        frame = self._selected(fit, present, X)
        values = present.apply(frame, notes)
        if fit.treatment is not None and fit.treatment.column in present.columns:
            fit.treatment.read(frame, present)  # refuses rows whose arm would be a guess
        cut_points = None
        cohorts = fit.cohorts_of(X) if self.cohort is None else cohorts_in(X, self.cohort)
        if self.rescale:
            frame, cut_points = self._rescaled(fit, present, frame, values, cohorts, notes)
            values = present.apply(frame, [])
        if present is not encoding:
            lacking = sorted(
                set(encoding.columns) - set(present.columns), key=column_weights(fit).__getitem__, reverse=True
            )
            notes.append(_about_absent(fit, lacking, self.card_only))
            frame = frame.reindex(columns=encoding.columns)
        trained = fit.trained_distributions(present.names)
        notes += shifts(trained, values, present.sources, fit.summary.n)
        table = X
        if self.rescale or present is not encoding or _own_rescale(fit, X):
            table = _with_others(frame, X).copy(deep=False)
            table.attrs = table.attrs | {_ALIGNED: True}
        n_absent = len(encoding.columns) - len(present.columns)
        return Aligned(table, notes, cut_points, self.card_only, n_absent, bool(self.rescale), cohorts)

    def _present(self, fit: Fit, encoding: Encoding, X: Table) -> Encoding:
        if not isinstance(X, pd.DataFrame) or list(X.columns) == encoding.columns:
            return encoding
        names = list(map(str, X.columns))
        found = NameIndex(names, "X").match(encoding.columns)
        if len(found) == len(encoding.columns):
            return encoding
        if fit.treatment is not None:
            fit.treatment.check_not_absent(set(encoding.columns) - set(found))
        if self.absent == "missing" and found:
            return encoding.only(found)
        error = AbsentColumns.of("X", encoding.columns, found, names)
        cure = ' Or score without them, with absent="missing" in predict, validate or align.' if found else ""
        raise AbsentColumns(f"{error}{cure}", error.columns)

    def _selected(self, fit: Fit, encoding: Encoding, X: Table) -> pd.DataFrame:
        try:
            return encoding.select(X)
        except NotCounts:
            if encoding.normalisation is None or not self.rescales_counts(fit):
                raise
            frame = encoding.as_read().select(X)
            return encoding.normalisation.apply(frame, np.ones(len(frame)))

    def rescales_counts(self, fit: Fit) -> bool:
        """If so, a model of raw counts may be given other values."""
        counts = set(fit.encoding.normalisation.columns) if fit.encoding.normalisation else set()
        return counts.intersection(self.encoding(fit).columns) <= self._columns(fit)

    def _columns(self, fit: Fit) -> set[str]:
        """Those to rescale, whether or not the new table has them."""
        entries = _own_rescale(fit, []) if self.rescale is None else self.rescale
        treatment = None if fit.treatment is None else fit.treatment.column
        return ranked_columns(entries, fit.encoding, fit.inputs.covariates, treatment)

    def _rescaled(
        self,
        fit: Fit,
        encoding: Encoding,
        frame: pd.DataFrame,
        values: np.ndarray,
        cohorts: np.ndarray | None,
        notes: list[str],
    ) -> tuple[pd.DataFrame, pd.DataFrame | None]:
        if len(frame) < FEWEST_RANKED:
            raise InputError(
                f"rescale ranks the new rows among themselves, which needs {FEWEST_RANKED} or more, and there "
                f"{'is' if len(frame) == 1 else 'are'} {len(frame)}. Score them together with a larger cohort from "
                "their platform, or convert them to the training units."
                + (" Then pass rescale=[]." if fit.cohorts and fit.cohorts.rescale else "")
            )
        chosen = self._columns(fit)
        places = [k for k, source in enumerate(encoding.sources) if source in chosen]
        names = np.array(encoding.names, object)[places]
        trained = fit.trained_distributions(names)
        if trained.is_rough.any():
            raise InputError(
                f"This model was saved by a release that kept no distribution of {listed(names[trained.is_rough])}. "
                "Fit it again, or give rescale a list of the other columns."
                + (" rescale=features leaves out the covariates." if fit.network is None else "")
            )
        own = values[:, places]
        mapped = at_ranks(trained, own, names, cohorts, notes)
        new, old = (pd.DataFrame(part, frame.index, names) for part in (mapped, own))
        is_recoded = trained.is_code & ~np.isclose(mapped, own, equal_nan=True).all(0)
        if recoded := [names[j] for j in np.flatnonzero(is_recoded) if pd.Series(own[:, j]).nunique() == 2]:
            notes.append(
                f"Warning: the two values of {listed(recoded)} were taken for the training rows' two, in order."
            )
        has_units = not self.card_only and (cohorts is None or len(set(cohorts)) == 1)
        cut_points = _in_new_units(fit, fit.findings.cut_points, old, new) if has_units else None
        note = _about_rescaling(len(names), _quoted(fit, old, new) if has_units else [])
        is_usual = fit.cohorts is not None and self.rescale == tuple(fit.cohorts.rescale)
        notes.append(f"As in the fit, {note.removeprefix('Warning: ')}" if is_usual else note)
        rescaled = pd.concat([new, frame.drop(columns=names)], axis=1)[encoding.columns]
        rescaled.attrs = frame.attrs
        return rescaled, cut_points


def as_fitted(fit: Fit, X: Table) -> Table:
    """For what takes the training columns and no options: ranked within its cohorts, if the training rows were."""
    return Alignment().apply(fit, X).X if _own_rescale(fit, X) else X


def _own_rescale(fit: Fit, X: Table) -> tuple[str, ...]:
    is_aligned = isinstance(X, pd.DataFrame) and _ALIGNED in X.attrs
    return () if fit.cohorts is None or is_aligned else tuple(fit.cohorts.rescale)


def _with_others(frame: pd.DataFrame, X: Table) -> pd.DataFrame:
    """With the columns of X that the encoding does not read, such as the paths of bags."""
    if not isinstance(X, pd.DataFrame):
        return frame
    used = set(NameIndex(map(str, X.columns), "X").match(frame.columns).values())
    whole = pd.concat([frame, X.loc[:, [str(name) not in used for name in X.columns]]], axis=1)
    whole.attrs = frame.attrs
    return whole


def _in_new_units(fit: Fit, cuts: pd.DataFrame, old: pd.DataFrame, new: pd.DataFrame) -> pd.DataFrame:
    """For each cut-point, its training percentile, and the highest of the new cohort's values that is not above it."""
    rows = []
    for name, cut in cuts[["feature", "cut_point"]].itertuples(index=False):
        if name in new:
            rows.append((fit.trained_distributions([name]).percentile(0, cut), old[name][new[name] <= cut].max()))
        else:
            rows.append((np.nan, np.nan))
    return pd.DataFrame(rows, columns=["percentile", "new_cut_point"], dtype=float)


def _quoted(fit: Fit, old: pd.DataFrame, new: pd.DataFrame) -> list[str]:
    """Where the cut-points fall in the new units, with those of a trial's markers first."""
    tables = [] if fit.benefit is None else [fit.benefit.markers.query("found")]
    texts = []
    for table in (*tables, fit.findings.cut_points):
        cuts = table.reset_index(drop=True).join(_in_new_units(fit, table, old, new)).dropna(subset="new_cut_point")
        for row in cuts.itertuples():
            value, _, sign = as_written(row.cut_point)
            here = f"{'over ' * (sign != '>')}{row.new_cut_point:.4g} here"
            texts.append(f"{row.feature} {sign} {value:.4g} is at percentile {row.percentile:.0f}, or {here}")
    return list(dict.fromkeys(texts))


def _about_rescaling(count: int, quoted: list[str]) -> str:
    text = (
        f"Warning: in {counted(count, 'column')}, each value was replaced by the training value at its percentile. "
        "This assumes a like case mix. If these patients are sicker or fitter as a whole, their order of risks can "
        "still hold, but the cut-points' places and the absolute risks do not."
    )
    more = f"; and {len(quoted) - _MOST_QUOTED} more" if len(quoted) > _MOST_QUOTED else ""
    return f"{text} {'; '.join(quoted[:_MOST_QUOTED])}{more}." if quoted else text


def column_weights(fit: Fit) -> dict[str, float]:
    """By column, the standard deviation of its own part of the risk score in the training rows."""
    inputs = fit.inputs
    spreads = (shares_of(fit.binning.counts) * fit.risk.weight**2).sum(1).sqrt().tolist()
    of_covariates = np.bincount(inputs.term_owners, np.square(fit.risk.slopes), len(inputs.scales)) ** 0.5
    weights = dict.fromkeys(fit.encoding.columns, 0.0)
    for column, spread in zip(
        inputs.feature_columns + inputs.covariate_columns, [*spreads, *of_covariates], strict=True
    ):
        weights[inputs.encoding.sources[column]] += spread
    return weights


def _about_absent(fit: Fit, lacking: list[str], card_only: bool) -> str:
    absent = set(lacking)
    costs = []
    if not card_only:
        weights = column_weights(fit)
        share = sum(weights[name] for name in lacking) / (sum(weights.values()) or 1.0)
        costs.append(f"{share:.0%} of the risk score's weight" + (", and inputs of its network" * bool(fit.network)))
        cuts = fit.points.cuts
        lost = sum(
            len(own) for j, own in zip(cuts.features, cuts.values, strict=True) if fit.inputs.sources[j] in absent
        )
        costs += [f"{counted(lost, 'cut-point')} of {len(cuts)}"] if len(cuts) else []
    if fit.card is not None:
        points = sum(max(item.points) for item in fit.card.items if item.name in absent)
        costs.append(f"{points} of the card's {fit.card.most} points")
    return (
        f"Warning: these rows lack {counted(len(lacking), 'column')}, scored as missing: {listed(lacking)}. That costs "
        f"{'; '.join(costs)}."
    )

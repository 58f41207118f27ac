"""What goes wrong when cohorts are put together. Each warning names the cohort and the cure."""

from collections.abc import Collection

import numpy as np
import pandas as pd
from scipy.sparse import csr_array
from scipy.special import pdtrc

from ...data.cohort.identifiers import within
from ...data.encoding import Encoding
from ...data.outcome import Outcome
from ...data.wording import argument, counted, listed
from ...model.distributions import FEWEST_RANKED, Distributions
from ...model.shifts import checked_rows, moved

_LEVEL = 0.001  # of a false alarm from one check
_FEWEST_EVENTS = 10  # whose median time is within a factor of two of the true one
_OTHER_UNIT = 5  # the least factor between two units of time is 7, and prognosis alone seldom makes 5
_OTHER_SPREAD = 4  # of a skewed measurement; sicker patients seldom triple it, and most other units do more
_UNITS = {7: "days against weeks", 12: "months against years", 30.4: "days against months", 365: "days against years"}
_MOST_COMPARED = 50  # columns, which tell patients apart as well as thousands do
_ROWS_A_CENTRE = 5  # at least, on average; fewer are a patient's visits, or a measurement's ties
_DEPENDENCE = 3  # rows that are alike in their columns may be so many times as often alike in outcome


def faults(X: pd.DataFrame, encoding: Encoding, outcome: Outcome, ranked: Collection[str]) -> list[str]:
    """Of rows with cohorts. The columns in ``ranked`` are rescaled, so their units do not matter."""
    cohorts = outcome.rows_by_cohort()
    if len(cohorts) < 2:
        return []
    numeric = encoding.as_read().only(name for name in encoding.columns if name not in encoding.levels)
    values = numeric.values(X, []) if numeric.columns else np.zeros((len(X), 0))
    names = np.array(numeric.columns, object)
    is_label = _labels_of_centres(values, cohorts)
    notes = [
        f"Warning: each value of {name!r} is shared by many rows, all of one cohort, as a centre's number is. Unless "
        f"it is a measurement, leave it out: {argument('exclude', [name], as_list=True)}."
        for name in names[is_label]
    ]
    return [
        *notes,
        *_time_units(outcome, cohorts),
        *_only_events(outcome, cohorts),
        *(_columns(values[:, ~is_label], names[~is_label], cohorts, ranked) if not is_label.all() else []),
        *_other_levels(X, encoding, cohorts),
        *_shared_patients(X.index, values, outcome, cohorts),
    ]


def _labels_of_centres(values: np.ndarray, cohorts: dict[str, np.ndarray]) -> np.ndarray:
    """``(c,)``: whole numbers that repeat, but never in two of three or more cohorts."""
    is_label = (values == values.round()).all(0) & (len(cohorts) > 2)
    for j in np.flatnonzero(is_label):
        distinct = len(np.unique(values[:, j]))
        within_each = sum(len(np.unique(values[rows, j])) for rows in cohorts.values())
        is_label[j] = within_each == distinct <= len(values) / _ROWS_A_CENTRE
    return is_label


def _time_units(outcome: Outcome, cohorts: dict[str, np.ndarray]) -> list[str]:
    """Another unit moves both the events and the end of follow-up. A worse prognosis or a longer study moves one."""
    spans = {}
    for name, rows in cohorts.items():
        times = outcome.time[rows]
        if len(events := times[outcome.event[rows] & (times > 0)]) >= _FEWEST_EVENTS:
            spans[name] = np.array([np.median(events), max(np.quantile(times, 0.9), events.min())])
    if not spans:
        return []
    # The cohort of the median row stands for the others.
    ordered = sorted(spans, key=lambda name: spans[name].prod())
    sizes = np.cumsum([len(cohorts[name]) for name in ordered])
    usual = ordered[sizes.searchsorted(sizes[-1] / 2)]
    notes = []
    for name, own in spans.items():
        factors = own / spans[usual]
        if factors.min() > _OTHER_UNIT or factors.max() < 1 / _OTHER_UNIT:
            unit = min(_UNITS, key=lambda unit: abs(abs(np.log(factors).mean()) - np.log(unit)))
            notes.append(
                f"Warning: the times of {name!r} look to be in another unit: its median time to an event is "
                f"{own[0]:.3g}, and that of {usual!r} is {spans[usual][0]:.3g}. If it is {_UNITS[unit]}, "
                f"{'divide' if factors[0] > 1 else 'multiply'} them by {unit:g}. Hazard ratios do not depend on the "
                "unit, but survival curves, predicted chances and a horizon do."
            )
    return notes


def _only_events(outcome: Outcome, cohorts: dict[str, np.ndarray]) -> list[str]:
    notes = []
    for name, rows in cohorts.items():
        elsewhere = np.delete(outcome.censored, rows).mean()
        if not outcome.censored[rows].any() and (1 - elsewhere) ** len(rows) < _LEVEL / len(cohorts):
            notes.append(
                f"Warning: all {len(rows):,} rows of {name!r} end in an event, while {elsewhere:.0%} of the others are "
                "censored. If outcomes are known only for the dead, its ratios are biased: add the survivors' "
                "follow-up, or leave that cohort out."
            )
    return notes


def _columns(
    values: np.ndarray, names: np.ndarray, cohorts: dict[str, np.ndarray], ranked: Collection[str]
) -> list[str]:
    usual = Distributions.of_largest(values, cohorts.values())
    as_given = ~np.isin(names, list(ranked)) if ranked else np.ones(len(names), bool)
    commonest = _share_of_commonest(usual)
    notes = []
    for name, rows in cohorts.items():
        own = values[rows]
        known = (own == own).sum(0)
        is_one = np.fmin.reduce(own) == np.fmax.reduce(own)
        is_filled = is_one & ~usual.is_code & (commonest ** (known - 1.0) < _LEVEL / len(names) / len(cohorts))
        if is_filled.any():
            first = is_filled.argmax()
            notes.append(
                f"Warning: in {name!r}, there is one value throughout {listed(names[is_filled])}: {names[first]!r} is "
                f"{np.nanmax(own[:, first]):.4g}. If it was filled in, empty those cells. The cohort can test no "
                "cut-point there."
            )
        compared = np.flatnonzero(as_given & ~is_one & (known >= FEWEST_RANKED))
        if len(compared):
            own = own[checked_rows((len(own), len(compared)))][:, compared]
            notes += _other_units(name, own, names[compared], usual.only(compared))
    return notes


def _share_of_commonest(usual: Distributions) -> np.ndarray:
    """``(c,)`` bounds on the share of the rows that any one value has."""
    ties = (usual.quantiles[:, 1:] == usual.quantiles[:, :-1]).sum(1)
    return np.minimum((ties + 2) / (usual.quantiles.shape[1] - 1), 1)


def _other_units(cohort: str, values: np.ndarray, names: np.ndarray, usual: Distributions) -> list[str]:
    shifted, _, n_together, ways = moved(usual, values)
    cure = "If the units or the assay differ, convert them, or add rescale=ranks."
    suspects = range(len(names)) if ways else shifted
    far = [j for j in suspects[:_MOST_COMPARED] if _is_beyond_case_mix(values[:, j], usual.quantiles[j])]
    if ways and far:
        return [
            f"Warning: in {cohort!r}, the values of {counted(n_together, 'column')} are {' and '.join(ways)} than in "
            f"the largest cohort. {cure}"
        ]
    if not far:
        return []
    own = np.nanmedian(values[:, far[0]])
    theirs = np.median(usual.quantiles[far[0]])
    return [
        f"Warning: in {cohort!r}, the values of {listed(names[far])} are far from those of the largest cohort: the "
        f"median of {names[far[0]]!r} is {own:.3g}, against {theirs:.3g}. {cure}"
    ]


def _is_beyond_case_mix(values: np.ndarray, usual: np.ndarray) -> bool:
    """Studies recruit unlike patients. So a median must lie in an outer fortieth, or the spread differ by a factor."""
    low, high, *deciles = np.quantile(usual, [0.025, 0.975, 0.1, 0.9])
    spreads = np.ptp(deciles), np.ptp(np.nanquantile(values, [0.1, 0.9]))
    return bool(not low <= np.nanmedian(values) <= high or max(spreads) > _OTHER_SPREAD * min(spreads))


def _other_levels(X: pd.DataFrame, encoding: Encoding, cohorts: dict[str, np.ndarray]) -> list[str]:
    """A category that varies in two cohorts, with no level in common, is mostly spelt in two ways."""
    notes = []
    for column, cells in encoding.as_read().only(encoding.levels).select(X).items() if encoding.levels else ():
        levels = {name: set(cells.iloc[rows].dropna()) for name, rows in cohorts.items()}
        usual, *others = sorted(cohorts, key=lambda name: -len(cohorts[name]))
        apart = [name for name in others if len(levels[name]) > 1 and levels[name].isdisjoint(levels[usual])]
        if apart and len(levels[usual]) > 1:
            notes.append(
                f"Warning: {column!r} has the levels {listed(sorted(map(str, levels[apart[0]])))} in {apart[0]!r}, and "
                f"{listed(sorted(map(str, levels[usual])))} in {usual!r}. If they mean the same, spell them alike."
            )
    return notes


def _shared_patients(
    index: pd.Index, values: np.ndarray, outcome: Outcome, cohorts: dict[str, np.ndarray]
) -> list[str]:
    """Rows of two cohorts with the same outcome, and the same identifier or measurements, beyond chance."""
    assert outcome.cohort is not None
    number = pd.factorize(outcome.cohort)[0]
    sizes = np.bincount(number)
    is_in_all = np.all([(values[rows] == values[rows]).any(0) for rows in cohorts.values()], axis=0)
    measurements = pd.DataFrame(values[:, np.flatnonzero(is_in_all)[:_MOST_COMPARED]].astype(np.float32))
    identifiers = [str(own).removeprefix(within(name, "")) for name, own in zip(outcome.cohort, index, strict=True)]
    outcomes = pd.DataFrame({"time": outcome.time.astype(np.float32), "event": outcome.event})

    def pairs(table: pd.DataFrame) -> np.ndarray:
        """``(k, k)`` numbers of pairs of equal rows."""
        kinds = pd.factorize(pd.util.hash_pandas_object(table, index=False))[0]
        counts = csr_array((np.ones(len(kinds)), (kinds, number)))
        return (counts.T @ counts).toarray()

    notes = {}
    by_outcome = pairs(outcomes) / np.outer(sizes, sizes)
    for kind, table in ("identifier", pd.DataFrame({"id": identifiers})), ("measurements", measurements):
        if table.empty:
            continue
        seen = pairs(pd.concat([table, outcomes], axis=1))
        p = pdtrc(np.maximum(seen - 1, 0), _DEPENDENCE * by_outcome * pairs(table))
        for a, b in np.argwhere(np.triu((seen > 1) & (p < _LEVEL / len(sizes) ** 2), 1)):
            first, second = (list(cohorts)[k] for k in (a, b))
            notes[a, b] = (
                f"Warning: {first!r} and {second!r} seem to share {int(min(seen[a, b], *sizes[[a, b]])):,} patients, "
                f"with the same {kind} and outcome. Counted twice, they would confirm themselves: keep them in one."
            )
    return list(notes.values())

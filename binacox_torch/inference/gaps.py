"""Learning a proxy for each predictor that is often missing."""

import numpy as np

from ..model.inputs import Inputs, Rows
from ..model.proxies import Guess, Proxy
from ..model.splines import Ranks, Spline, knots_for
from ..selection.engine import Engine
from ..selection.missing import Gaps, is_material

_MOST_MISSING = 2 / 3  # of the rows. Past this, the columns that follow a feature are the measurements worth naming
_OFTEN_MISSING = 0.1
_LEAST_Z = 3  # of a feature's best cut, alone
_EVENTS_PER_PROXY = 25
_MOST_PROXIES = 15
_DONORS_TRIED = 30
_MOST_DONORS = 12


def gaps_of(inputs: Inputs, rows: Rows) -> Gaps:
    missing = [*rows.absent, *(np.isnan(rows.column(proxy.column)) for proxy in inputs.proxies)]
    terms = [np.zeros((0, len(rows.values))), *(proxy.terms(rows.column) for proxy in inputs.proxies)]
    return Gaps(np.array(missing, bool).reshape(-1, len(rows.values)), np.vstack(terms))


def learn_proxies(engine: Engine, rows: Rows) -> list[Proxy]:
    """Proxies for the covariates, and for the features most related to survival. One pass finds all their donors."""
    n, p = rows.values.shape
    sample = engine.problem.sample
    gappy = np.flatnonzero(rows.values.sum(0).isnan().numpy())
    columns = np.r_[gappy, p : p + len(rows.absent)]
    counts = np.r_[np.isnan(rows.values.numpy()[:, gappy]).sum(0), rows.absent.sum(1)]
    columns = columns[is_material(counts, n) & ((counts <= _MOST_MISSING * n) | (columns >= p))]
    if len(columns) == 0:
        return []
    alone = engine.best_z([sample.point(np.zeros(n)).gradient])[0]
    strengths = np.r_[alone, np.full(len(rows.absent), np.inf)][columns]
    budget = _budget(sample.n_events)
    order = np.argsort(-strengths, kind="stable")[: 2 * budget]  # some will have no donor
    columns = columns[order[strengths[order] > _LEAST_Z]].tolist()
    if not columns:
        return []
    proxies = []
    for column, correlations in zip(
        columns, engine.correlations(np.array(list(map(rows.column, columns)))), strict=True
    ):
        nearest = np.argsort(-abs(correlations), kind="stable")[:_DONORS_TRIED].tolist()
        guess = _guess(rows, column, [*nearest, *range(p, p + len(rows.absent))])
        if guess is not None:
            missing = np.isnan(rows.column(column))
            n_knots = min(knots_for(sample.is_event[missing].sum()), 4)
            spline = Spline.learn(guess.of(rows.column)[missing], n_knots) if n_knots else None
            proxies.append(Proxy(column, guess, spline))
    return proxies[:budget]


def roughly_adjusted(inputs: Inputs, rows: Rows, events: int) -> list[str]:
    """The covariates whose proxy had few rows to learn from, or that are often missing and may have got none."""
    n, p = rows.values.shape
    counts = rows.absent.sum(1)
    is_doubtful = counts > _MOST_MISSING * n
    if is_material(counts, n).sum() > _budget(events):
        has_proxy = np.isin(p + np.arange(len(counts)), [proxy.column for proxy in inputs.proxies])
        is_doubtful |= (counts > _OFTEN_MISSING * n) & ~has_proxy
    return [name for name, doubtful in zip(inputs.covariates, is_doubtful, strict=True) if doubtful]


def _budget(events: int) -> int:
    return int(np.clip(events // _EVENTS_PER_PROXY, 2, _MOST_PROXIES))


def _guess(rows: Rows, column: int, tried: list[int]) -> Guess | None:
    """Forward selection on the rows that have the value. A donor must mostly be there where the value is not."""
    values = rows.column(column)
    known = ~np.isnan(values)
    usable = [k for k in tried if np.isnan(rows.column(k)[~known]).mean() < 0.5]
    if not usable:
        return None
    ranks = [Ranks.learn(rows.column(k)) for k in usable]
    scores = np.array([own(rows.column(k)) for k, own in zip(usable, ranks, strict=True)])
    donors = scores[:, known] - scores[:, known].mean(1, keepdims=True)
    target = Ranks.learn(values)(values[known])
    least = 2 * np.log(rows.values.shape[1]) + 4  # of t squared, for the best of so many columns
    chosen: list[int] = []
    left = donors.copy()
    residual = target - target.mean()
    while len(chosen) < _MOST_DONORS:
        gains = (left @ residual) ** 2 / ((left**2).sum(1) + 1e-6)
        best = int(gains.argmax())
        if gains[best] * (len(residual) - len(chosen) - 2) <= least * max(residual @ residual - gains[best], 1e-6):
            break
        chosen.append(best)
        axis = left[best] / np.linalg.norm(left[best])
        residual -= (residual @ axis) * axis
        left -= np.outer(left @ axis, axis)
    if not chosen:
        return None
    weights = np.linalg.lstsq(donors[chosen].T, target)[0]
    weights /= (weights @ donors[chosen]).std()
    return Guess([usable[k] for k in chosen], [ranks[k] for k in chosen], weights.tolist())

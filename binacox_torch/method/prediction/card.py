"""Choosing a score card. It imitates the risk score, not the outcome: the score has already averaged the noise away.

Columns are chosen by their ranks, under a ridge. That favours genes that stand for many others over genes that happen
to mend these rows' errors. Steps at round values then copy the smooth model on those columns.
"""

import math
from collections import defaultdict
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.stats import rankdata

from ... import constants
from ...core.binning import shares_of
from ...core.design import Design
from ...core.least_squares import LeastSquares
from ...core.matrix import Matrix
from ...data.encoding import Encoding
from ...model.card import Card, Item
from ...model.fit import Estimates


class Step(NamedTuple):
    column: int  # of the encoded matrix
    cut: float
    size: float  # in log-risk


def choose_card(
    fit: Estimates, matrix: Matrix, design: Design, log_risk: np.ndarray, weights: np.ndarray, size: int
) -> Card:
    """A card on at most ``size`` columns, for the ``(n,)`` log-risks of an encoded matrix and its bins."""
    encoding = fit.inputs.encoding
    columns = _shortlist(fit, design, weights * (log_risk - np.average(log_risk, weights=weights)), size)
    rows = np.flatnonzero(weights > 0)
    if len(rows) > constants.CARD_ROWS:
        rows = np.random.default_rng(0).choice(rows, constants.CARD_ROWS, replace=False)
    values = matrix[rows, columns]
    values = np.where(np.isnan(values), _medians(values), values)
    sources = np.unique([encoding.sources[column] for column in columns], return_inverse=True)[1]
    ridge = constants.CARD_RIDGE * math.log(max(len(encoding.columns) / size, 1)) / len(rows)
    target = LeastSquares(log_risk[rows], weights[rows])

    ramps = target.standardised(rankdata(values, axis=0))
    shapes = np.hstack([ramps, target.standardised(abs(ramps))])
    ridges = np.repeat([ridge, constants.CARD_BEND * ridge], len(columns))
    moments = target.moments(shapes, ridges)
    entered = moments.forward(3 * size, least=constants.CARD_LEAST_GAIN / 10, owners=np.tile(sources, 2), size=size)
    chosen = np.flatnonzero(np.isin(sources, sources[entered % len(columns)]))

    places = [(k, cut) for k in chosen for cut in _round_cuts(values[:, k])]
    owners = np.array([k for k, _ in places], int)
    cuts = np.array([cut for _, cut in places])
    steps = 1.0 * (values[:, owners] > cuts.astype(values.dtype))
    ridges = np.repeat([ridge, constants.CARD_BEND * ridge], [len(chosen), len(cuts)])
    smooth = target.fitted(np.hstack([ramps[:, chosen], steps]), ridges)
    moments = smooth.moments(steps)
    most = constants.CARD_STEPS * size
    kept = np.sort(moments.forward(most, least=constants.CARD_LEAST_GAIN, owners=sources[owners], size=size))
    sizes = smooth.slopes(steps[:, kept])

    terms = [Step(columns[owners[k]], float(cuts[k]), jump) for k, jump in zip(kept, sizes, strict=True)]
    return _in_points(terms, fit, matrix, LeastSquares(log_risk, weights))


def _shortlist(fit: Estimates, design: Design, score: np.ndarray, size: int) -> np.ndarray:
    """Encoded columns: the covariates, and the features whose cuts part the centred ``score`` best on the whole."""
    features = np.array(fit.inputs.feature_columns)
    count = max(constants.CARD_SHORTLIST, 2 * size)
    if len(features) > count:
        below = shares_of(fit.binning.counts.to(design.device)).cumsum_(1)
        variances = (1 - below).mul_(below).sum(1).clamp(min=1e-9)
        parting = (design.sums(score).cumsum_(1).square_().sum(1) / variances).cpu().numpy()
        features = features[np.argsort(-parting, kind="stable")[:count]]
    covariates = np.setdiff1d(np.arange(len(fit.inputs.encoding.names)), fit.inputs.feature_columns)
    return np.sort(np.r_[features, covariates])


def _medians(values: np.ndarray) -> np.ndarray:
    """Observed values, and 0 for an empty column."""
    middles = np.maximum((~np.isnan(values)).sum(0) - 1, 0) // 2
    return np.nan_to_num(np.sort(values, axis=0)[middles, np.arange(len(middles))])


def _round_cuts(column: np.ndarray) -> list[float]:
    """Round values within half a spacing of the quantiles; or between all of a few distinct values."""
    distinct = np.unique(column)
    if len(distinct) <= constants.CARD_QUANTILES // 2:
        lows = targets = highs = distinct
    else:
        shares = (np.arange(1, constants.CARD_QUANTILES) + np.c_[[-0.5, 0, 0.5]]) / constants.CARD_QUANTILES
        lows, targets, highs = np.quantile(column, shares, method="lower")
    limits = distinct[np.minimum(np.searchsorted(distinct, highs, side="right"), len(distinct) - 1)]
    windows = zip(*(side.tolist() for side in (lows, targets, limits)), strict=True)
    return sorted({_roundest(low, target, limit, column.dtype.type) for low, target, limit in windows if low < limit})


def _roundest(low: float, target: float, limit: float, precision: type) -> float:
    """The number in ``[low, limit)`` with the fewest digits, and of those the nearest to the target."""
    top = math.ceil(math.log10(max(abs(low), abs(limit))))
    for exponent in range(top, top - 12, -1):
        for spacing in (10.0**exponent, 10.0**exponent / 2):
            under = math.floor(target / spacing)
            numbers = (float(f"{multiple * spacing:.13g}") for multiple in (under, under + 1))
            if inside := [number for number in numbers if low <= precision(number) < limit]:
                return min(inside, key=lambda number: abs(number - target))
    return low


def _in_points(steps: list[Step], fit: Estimates, matrix: Matrix, target: LeastSquares) -> Card:
    """The card of some steps, with the worth of a point, and risk groups that each hold about a third of the rows."""
    encoding = fit.inputs.encoding
    by_column = defaultdict(list)
    for step in steps:
        by_column[encoding.sources[step.column]].append(step)
    shapes = {name: _shape(name, own, encoding) for name, own in by_column.items()}
    spans = {name: np.ptp(log_risks) for name, (_, log_risks) in shapes.items()}
    items = []
    for name in sorted(spans, key=lambda name: -spans[name]):
        cuts, log_risks = shapes[name]
        points = np.rint((log_risks - log_risks.min()) / sum(spans.values()) * constants.CARD_POINTS).astype(int)
        values = encoding.decoded(matrix, name)
        if name in encoding.levels:
            usual = _level_of_missing(fit, name, matrix, values)
        else:
            usual = _medians(values[:, None])[0]
            changes = np.diff(points) != 0
            cuts = cuts[changes]
            points = points[np.r_[True, changes]]
        if points.any():
            items.append(Item(name, cuts.tolist(), float(usual), points.tolist()))
    card = Card(encoding.only(item.name for item in items), items, 0.0, [])
    totals = card.totals(card.groups(matrix, encoding))
    distinct, index = np.unique(totals, return_inverse=True)
    below = np.bincount(index, target.shares).cumsum()[:-1]
    limits = {int(distinct[abs(below - share).argmin()]) for share in (1 / 3, 2 / 3) if len(below)}
    return replace(card, unit=float(target.slopes(totals[:, None])[0]), limits=sorted(limits))


def _level_of_missing(fit: Estimates, name: str, matrix: Matrix, codes: np.ndarray) -> int:
    """The commonest of the levels that the risk score treats most like a missing one."""
    encoding = fit.inputs.encoding
    levels = encoding.levels[name]
    indicators = encoding.only([name]).apply(pd.DataFrame({name: [*levels, None]}), [])
    first = encoding.sources.index(name)
    rows = np.repeat(matrix[:1, :], len(indicators), axis=0)
    rows[:, first : first + indicators.shape[1]] = indicators
    log_risks = fit.log_risk(fit.inputs.split(Matrix.of(rows)), "risk")
    counts = np.bincount(codes[~np.isnan(codes)].astype(int), minlength=len(levels))
    return int(np.lexsort((-counts, abs(log_risks[:-1] - log_risks[-1])))[0])


def _shape(name: str, steps: list[Step], encoding: Encoding) -> tuple[np.ndarray, np.ndarray]:
    """The cuts that an input column's steps make, and the log-risk of each group between them."""
    sizes = np.array([step.size for step in steps])
    if name not in encoding.levels:
        return np.array([step.cut for step in steps]), np.r_[0, sizes.cumsum()]
    levels = encoding.levels[name]
    indicators = encoding.only([name]).apply(pd.DataFrame({name: levels}), [])
    first = encoding.sources.index(name)
    return np.arange(len(levels) - 1.0), indicators[:, [step.column - first for step in steps]] @ sizes

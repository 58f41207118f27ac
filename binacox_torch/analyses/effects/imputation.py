"""The reported cuts on complete cases, and on imputed data, pooled by Rubin's rules."""

from dataclasses import replace
from typing import Self

import numpy as np
import pandas as pd
from scipy.special import stdtrit
from sklearn.base import BaseEstimator
from sklearn.experimental import enable_iterative_imputer  # noqa: F401 (which scikit-learn asks for)
from sklearn.impute import IterativeImputer

from ...choices import Ties
from ...core.matrix import Matrix
from ...core.workers import Workers
from ...data.outcome import Outcome
from ...method.cuts.groups import Groups
from ...method.inference.intervals import LIMITS
from ...method.inference.ratios import repeated_cuts
from ...method.inference.regression import sample_of
from ...model.findings import HELD_OUT
from ...model.outcome import subset
from ...model.splines import Ranks

ANALYSES = "as fitted", "complete cases", "imputed"
_ROUNDS = 5  # of the chained equations, as in R's mice
_DONORS = 5  # as in mice
_MOST_HELPERS = 20  # other columns in the imputation model; van Buuren finds no gain past 15 to 25
_MOST_STRATA = 30  # the largest, which each get an indicator in it


def imputation_table(
    groups: Groups, matrix: Matrix, outcome: Outcome, ties: Ties, count: int, seed: int, workers: Workers
) -> pd.DataFrame:
    """Three rows for each cut of the ``groups``, whose encoded rows are ``matrix``."""
    model = _OwnColumns(groups, matrix)
    is_counted = outcome.case_weights > 0
    is_complete = ~np.isnan(model.values).any(1)
    m = len(groups.sizes)
    complete = np.full((m, 4), np.nan)
    if (outcome.event & is_counted & is_complete).any():
        complete = _plain(model.fitted(model.values[is_complete], subset(outcome, is_complete), ties))
    imputed = complete
    if not is_complete.all():
        table = _imputation_model(model, groups, matrix, outcome)

        def once(number: int) -> Groups:
            return model.fitted(model.filled(table, np.random.default_rng([seed, number])), outcome, ties)

        imputed = _pooled(
            *np.array([[own.sizes, own.errors**2] for own in workers.run(once, range(count))]).swapaxes(0, 1)
        )
    result = repeated_cuts(groups, len(ANALYSES)).assign(analysis=ANALYSES * m)
    rows = np.array([is_counted, is_counted & is_complete, is_counted])
    result[["n", "events"]] = np.tile(np.c_[rows.sum(1), (rows & outcome.event).sum(1)], (m, 1))
    result[[*HELD_OUT, "missing_information"]] = np.stack([_plain(groups), complete, imputed], 1).reshape(-1, 4)
    return result


def _plain(groups: Groups) -> np.ndarray:
    """``(m, 4)`` ratios with limits, and no share of missing information."""
    errors = np.where(groups.steadied[len(groups.inputs.scales) :], np.nan, groups.errors)
    return np.exp(groups.sizes[:, None] + errors[:, None] * np.r_[LIMITS, np.nan])


def _pooled(sizes: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """``(m, 4)``: the same by Rubin's rules from ``(imputations, m)`` fits, with the gaps' share of the variance."""
    between = (1 + 1 / len(sizes)) * sizes.var(0, ddof=1)
    total = variances.mean(0) + between
    share = between / total
    reach = stdtrit((len(sizes) - 1) / share.clip(1e-4) ** 2, 0.975) * np.sqrt(total)
    return np.c_[np.exp(sizes.mean(0)[:, None] + np.outer(reach, [0, -1, 1])), share]


class _OwnColumns:
    """The reported model on a matrix of only the columns that it reads."""

    def __init__(self, groups: Groups, matrix: Matrix) -> None:
        inputs = groups.inputs
        sources = inputs.encoding.sources
        cut = [inputs.feature_columns[j] for j in groups.cuts.features]
        used = {sources[k] for k in [*cut, *inputs.covariate_columns]} | set(inputs.categories)
        self.columns = [k for k, source in enumerate(sources) if source in used]
        self.values = matrix[:, self.columns].astype(float)
        self.encoding = inputs.encoding.as_read().only(name for name in inputs.encoding.columns if name in used)
        features = np.flatnonzero(np.isin(self.columns, inputs.feature_columns))
        covariates = np.searchsorted(self.columns, inputs.covariate_columns).tolist()
        self._inputs = replace(
            inputs, encoding=self.encoding, feature_columns=features.tolist(), covariate_columns=covariates, gaps=[]
        )
        self._cuts = replace(groups.cuts, features=features.searchsorted(np.searchsorted(self.columns, cut)).tolist())
        self._sizes = groups.sizes
        self._dtype = matrix[:1, :1].dtype

    def fitted(self, values: np.ndarray, outcome: Outcome, ties: Ties) -> Groups:
        rows = self._inputs.split(Matrix.of(values.astype(self._dtype)))
        return Groups(self._inputs, rows, self._cuts, sample_of(outcome, ties), self._sizes)

    def filled(self, table: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """``table`` starts with a code for each input column. A gap takes the value of a row with its imputed code."""
        imputer = IterativeImputer(
            _Matching(rng), sample_posterior=True, max_iter=_ROUNDS, skip_complete=True, keep_empty_features=True
        )
        values = self.values.copy()
        for name, codes, imputed in zip(self.encoding.columns, table.T, imputer.fit_transform(table).T, strict=False):
            gaps = np.isnan(codes)
            donors = np.flatnonzero(~gaps)[np.argsort(codes[~gaps], kind="stable")]
            first, last = (codes[donors].searchsorted(imputed[gaps], side) for side in ("left", "right"))
            own = np.array(self.encoding.sources) == name
            values[np.ix_(gaps, own)] = values[np.ix_(donors[rng.integers(first, last)], own)]
        return values


def _imputation_model(model: _OwnColumns, groups: Groups, matrix: Matrix, outcome: Outcome) -> np.ndarray:
    """``(n, c)``: the model's columns, others that go with them, and the outcome, as White and Royston advise.

    A finding is imputed by its group, since a line in its values would flatten the step. A group or a category's level
    is coded by its mean martingale residual, and any other number by its normal score.
    """
    sample = groups.sample
    weights = np.where(sample.weights > 0, sample.weights, 1)
    hazard = sample.point(np.zeros(len(weights))).expected * sample.total_weight / weights  # Nelson and Aalen's
    findings = {groups.inputs.features[j]: k for k, j in enumerate(groups.cuts.features)}
    codes = []
    helpers = []
    for name in model.encoding.columns:
        column = model.encoding.decoded(model.values, name)
        known = column == column
        code = Ranks.learn(column)(column)
        if name in findings and known.all():
            helpers.append(code)
        if name in findings or name in model.encoding.levels:
            classes = groups.group(findings[name]) if name in findings else np.nan_to_num(column).astype(int)
            sums, counts = (np.bincount(classes, own * known) for own in (outcome.event - hazard, 1))
            code = (sums / counts.clip(1) + 1e-9 * np.arange(len(sums)))[classes]
        codes.append(np.where(known, code, np.nan))
    helpers += _helpers(np.array(codes), matrix.only(np.delete(np.arange(matrix.shape[1]), model.columns)))
    design = [own for own in (outcome.competing, outcome.weights) if own is not None]
    if outcome.strata is not None:
        design += [outcome.strata == name for name in pd.Series(outcome.strata).value_counts().index[:_MOST_STRATA]]
    return np.column_stack([*codes, *helpers, outcome.event, hazard, *design]).astype(float)


def _helpers(codes: np.ndarray, others: Matrix) -> list[np.ndarray]:
    """The normal scores of the other columns that correlate most with a code that has gaps, or with its gaps."""
    gappy = codes[np.isnan(codes).any(1)]
    targets = _standardised(np.vstack([gappy, np.isnan(gappy)]).T)
    parts = [abs(targets.T @ _standardised(others[:, part])).max(0) for part in others.blocks() if others.shape[1]]
    strengths = np.concatenate([[], *parts])
    best = [j for j in np.argsort(-strengths, kind="stable")[:_MOST_HELPERS] if strengths[j] > 0]
    return [np.where(own == own, Ranks.learn(own)(own), np.nan) for own in (others[:, j].astype(float) for j in best)]


def _standardised(columns: np.ndarray) -> np.ndarray:
    """A gap gets 0."""
    known = columns == columns
    centred = np.nan_to_num(columns - np.nansum(columns, 0, float) / known.sum(0).clip(1))
    return centred / np.linalg.norm(centred, axis=0).clip(1e-12)


class _Matching(BaseEstimator):
    """Predictive mean matching on a bootstrap sample: a row gets the value of one with a near prediction."""

    def __init__(self, rng: np.random.Generator) -> None:
        self.rng = rng

    def __sklearn_clone__(self) -> Self:
        return type(self)(self.rng)  # a copy of the generator would repeat its draws

    def fit(self, X: np.ndarray, y: np.ndarray) -> Self:
        rows = self.rng.integers(len(y), size=len(y))
        centred = X[rows] - X[rows].mean(0)
        products = centred.T @ centred
        self.slopes_ = np.linalg.solve(products + np.diag(1e-5 * products.diagonal() + 1e-9), centred.T @ y[rows])
        rows = rows[np.argsort(X[rows] @ self.slopes_, kind="stable")]
        self.predicted_ = X[rows] @ self.slopes_
        self.values_ = y[rows]
        return self

    def predict(self, X: np.ndarray, return_std: bool) -> tuple[np.ndarray, np.ndarray]:
        """The draws, with no further noise to add."""
        first, last = (self.predicted_.searchsorted(X @ self.slopes_, side) for side in ("left", "right"))
        reach = (_DONORS + 1) // 2
        places = self.rng.integers((first - reach).clip(0), (last + reach).clip(max=len(self.values_)))
        return self.values_[places], np.zeros(len(X))

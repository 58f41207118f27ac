"""The reported model in plain terms, which any Cox regression reproduces."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ... import constants
from ...core.bounds import as_written
from ...method.cuts.adjustment import named_gaps, named_levels
from ...method.cuts.groups import Groups
from ...method.inference.intervals import LIMITS
from ...model.findings import HELD_OUT

_PRIOR_SHARE = 0.005  # of what is known of a coefficient, past which the prior shows in its third digit
_LEAK = "imputed log-risk of the missing values"


class Terms(NamedTuple):
    table: pd.DataFrame  # a row for each
    columns: np.ndarray  # (m, n)

    def by_row(self, index: pd.Index | None) -> pd.DataFrame:
        """A plain fit cannot give the coefficients that lean on a prior, so their terms add up to an offset."""
        is_held = self.table["in_offset"].to_numpy()
        rows = pd.DataFrame(self.columns[~is_held].T, index, self.table["term"][~is_held].tolist())
        return (
            rows.assign(offset=self.table["coefficient"].to_numpy()[is_held] @ self.columns[is_held])
            if is_held.any()
            else rows
        )


def model_terms(groups: Groups) -> Terms:
    """The cuts come first, and covariates are in their own units. A term that others imply is folded into them."""
    inputs = groups.inputs
    features = groups.cuts.features
    q = len(groups.problem.terms)
    owners = inputs.term_owners[len(inputs.scales) :]
    names = [*inputs.covariates]
    names += [f"{inputs.covariates[k]}, spline term {(owners[: i + 1] == k).sum()}" for i, k in enumerate(owners)]
    names += [f"{name} is missing" for name in named_gaps(inputs, groups.rows, features)]
    names += [f"{name}, centred within each reported group" for name in named_levels(inputs, groups.rows, features)]
    names += [_LEAK] * (q - len(names))
    for j, own in zip(features, groups.cuts.values, strict=True):
        names += [cut_term(inputs.features[j], cut, inputs.is_category(j)) for cut in own]
    scales = np.r_[inputs.scales, np.ones(len(owners)), np.full(q - len(inputs.term_owners), 1 / constants.FAINT_SCALE)]
    scales = np.r_[scales, np.ones(len(groups.sizes))]
    columns = np.vstack([groups.problem.terms, groups.above])

    centred = columns - columns.mean(1, keepdims=True)
    gram = centred @ centred.T
    kept = _independent(gram, np.roll(np.arange(len(names)), -q))
    folding = np.linalg.solve(gram[np.ix_(kept, kept)], gram[kept])
    logs = folding @ groups.fit.x / scales[kept]
    errors = np.sqrt((folding * (folding @ groups.covariance)).sum(1)) / scales[kept]
    table = pd.DataFrame({"term": np.array(names, object)[kept], "coefficient": logs, "error": errors})
    with np.errstate(over="ignore"):
        table[HELD_OUT] = np.exp(logs[:, None] + errors[:, None] * LIMITS)
    table["in_offset"] = (groups.ridge * groups.fit.covariance.diagonal())[kept] > _PRIOR_SHARE
    columns *= scales[:, None]
    columns[: len(inputs.scales)] += np.c_[inputs.medians]
    return Terms(table, columns[kept])


def cut_term(name: str, cut: float, is_category: bool) -> str:
    value, _, sign = as_written(cut)
    return name if is_category else f"{name} {sign} {value:.15g}"


def _independent(gram: np.ndarray, order: np.ndarray) -> list[int]:
    """Those columns, taken in this order, that do not follow from the ones before."""
    left = gram.copy()
    kept = []
    for k in order.tolist():
        if left[k, k] > 1e-9 * gram[k, k]:
            kept.append(k)
            left -= np.outer(left[k], left[k] / left[k, k])
    return kept

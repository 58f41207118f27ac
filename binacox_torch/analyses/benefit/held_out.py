"""The cuts of a benefit table, on rows that did not choose them."""

import numpy as np
import pandas as pd

from ...core.binning import EdgeRule
from ...core.building import build_design
from ...core.matrix import HOST, Matrix
from ...core.workers import Workers
from ...method.inference.intervals import two_sided_p
from ...model.treatment import SIDES, Benefit
from ..evaluation.agreement import agreement, log_and_error
from .analysis import overall, whole_trial
from .columns import TrialColumns
from .evidence import Search
from .sides import ABSOLUTE, COUNTS, Sides, by_sides, counts, sides_of, with_absolute
from .trial import Trial

_FEWEST_EVENTS = 5  # on a side: the usual rule for a chi-square test
_LEVEL = 0.05  # that of the 95% intervals, by which held-out rows confirm any other cut-point
_RATIO = ["ratio", "low", "high"]


def tested_anew(trial: Trial, chosen: pd.DataFrame, values: np.ndarray, times: np.ndarray) -> Benefit:
    """``chosen`` are ``k`` described rows of a benefit table, and ``values`` are those markers' ``(n, k)`` new ones."""
    table = chosen[["feature", "cut_point", "found"]].reset_index(drop=True)
    groups = [sides_of(column, cut) for column, cut in zip(values.T, table["cut_point"], strict=True)]
    z = _z(trial, table["feature"].to_numpy(), np.reshape(groups, values.T.shape))
    described = np.full((len(table), len(SIDES), len(COUNTS) + len(_RATIO)), np.nan)
    absolute = whole_trial(trial, times)
    for j, own in enumerate(groups):
        described[j, :, : len(COUNTS)] = [counts(trial, own == k) for k in range(len(SIDES))]
        if min(trial.sample.is_event[own == k].sum() for k in range(len(SIDES))) < _FEWEST_EVENTS:
            z[j] = np.nan
        if not np.isnan(z[j]):
            sides = Sides.of(trial, own, None)
            described[j, :, len(COUNTS) :] = np.where(np.c_[sides.ratios.is_steadied], np.nan, sides.ratios.intervals())
            absolute += sides.absolute(table["feature"][j], times)
    table["p"] = two_sided_p(z, trial.outcome)
    agrees = (z > 0) == (chosen["ratio_above"] > chosen["ratio_below"]).to_numpy()
    table["confirmed"] = table["found"] & agrees & (table["p"] < _LEVEL)
    long = pd.DataFrame(absolute, columns=ABSOLUTE)
    columns = by_sides(*COUNTS, *_RATIO)
    table[columns] = described.reshape(len(table), len(columns))
    claimed = _difference(chosen, ["corrected_ratio", "corrected_low", "corrected_high"])
    signs = np.sign(chosen["ratio_above"] - chosen["ratio_below"]).to_numpy()
    judged = agreement(claimed, _difference(table, _RATIO), signs, table["confirmed"].to_numpy(bool))
    judged["verdict"] = judged["verdict"].where(table["found"], "")  # the others claimed nothing
    return Benefit(overall(trial), with_absolute(table, long).join(judged), long)


def _difference(markers: pd.DataFrame, columns: list[str]) -> np.ndarray:
    """``(2, k)``: the treatment's log ratio above each cut less that below, and its standard error."""
    below, above = (log_and_error(markers[[f"{name}_{side}" for name in columns]]) for side in SIDES)
    return np.array([above[0] - below[0], np.hypot(above[1], below[1])])


def _z(trial: Trial, names: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """``(k,)`` score statistics of the interaction with ``(k, n)`` sides; NaN where a side lacks an arm."""
    count = len(names)
    if count == 0 or not trial.sample.n_events:
        return np.full(count, np.nan)
    sides = Matrix.of(np.where(groups < 0, np.nan, groups).T)
    built = build_design(sides, EdgeRule.of(sides.shape, 1, [[0.5]] * count), None, 0, HOST, Workers())
    markers = TrialColumns(names, built.design, built.binning.edges.numpy(), np.arange(count), sides)
    evidence = Search(trial.benefit_residuals(), trial, least_rows=1).evidence(markers)
    return np.where(evidence.is_allowed[:, 0], evidence.profile[:, 0], np.nan)

"""Tests of a layer's own cut-points, on rows that did not train it."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
import torch
from scipy.special import chdtrc
from torch import Tensor

from ... import constants, defaults
from ...analyses.evaluation.cut_point_tests import COLUMNS, group_tests
from ...choices import Ties
from ...data.outcome import Outcome
from ...method.cuts.groups import Groups
from ...method.inference.hazards import holm
from ...method.inference.ratios import COUNTS
from ...model.cut_points import CutPoints
from ...torch.nn.layer import BinacoxLayer
from ..cautions import about_clusters, warn
from ..cohort import BinnedCohort
from ..settings import Settings

_EVENTS_A_CUT = 10  # the usual rule for the terms of a Cox model, whose tests are too bold with fewer


def layer_tests(
    layer: BinacoxLayer,
    names: Iterable[str] | None,
    values: Tensor,
    covariates: pd.DataFrame | None,
    outcome: Outcome,
    ties: Ties,
) -> pd.DataFrame:
    """The table of ``TrainedNetwork.validate_layer``, from the layer's ``(n, p)`` input in these rows."""
    table = layer.cut_point_table(names)
    table["index"] = layer.cut_point_table(map(str, range(layer.in_features)))["feature"].astype(int)
    largest = table["jump"].abs().sort_values(ascending=False, kind="stable").index
    table = table.loc[largest].drop_duplicates(["feature", "cut_point"])  # of an embedding's outputs
    verdicts = _reasons_not_to_test(table, int(np.count_nonzero(outcome.event * outcome.case_weights)))
    chosen = table[verdicts == ""].sort_index()

    bins = values if values.dtype == torch.uint8 else layer.bin(values.to(layer.edges.device)).cpu()
    counts = torch.zeros_like(layer.counts, device="cpu").scatter_add_(
        1, bins.T.long(), torch.ones(bins.T.shape).double()
    )
    notes = about_clusters(outcome)
    if torch.equal(counts, layer.counts.cpu()):
        notes.append("Warning: these rows made the layer's bins. If they trained it too, the tests are not valid.")
    warn(notes)

    tests = pd.DataFrame(columns=[*COLUMNS[2:], "holm_p"], dtype=float)
    if len(chosen):
        known = torch.where(values.isnan(), torch.nan, bins.double())
        groups = _groups(layer, chosen, known.numpy(), covariates, outcome, ties)
        tests = group_tests(groups, outcome, competes=outcome.competing is not None).set_axis(chosen.index)
        # Wald's far tail is too thin in a small group, and the likelihood ratio knows no clusters. So both must pass.
        tests["holm_p"] = holm(tests["p"].clip(lower=chdtrc(1, groups.statistics)).to_numpy())
    table = table.drop(columns="index").sort_index().join(tests).astype(dict.fromkeys(COUNTS, "Int64"))
    is_log_ratio = layer.out_features is None and not layer.per_feature
    is_reversed = is_log_ratio & ((table["hazard_ratio"] > 1) != (table["jump"] > 0))
    cases = [table["p"].isna(), table["holm_p"] > defaults.ALPHA, is_reversed]
    results = np.select(cases, ["too few events", "not confirmed", "reversed"], "confirmed")
    table["verdict"] = verdicts.sort_index().mask(verdicts == "", results)
    return table.reset_index(drop=True)


def _reasons_not_to_test(table: pd.DataFrame, events: int) -> pd.Series:
    """For cuts in order of size; empty for those to test. It must not see which rows have the events."""
    taken: list[tuple[str, float]] = []
    reasons = []
    for feature, share in zip(table["feature"], table["share_above"], strict=True):
        # Two cuts so near would share one step's evidence, and both fail.
        if any(feature == other and abs(share - place) < constants.NEAR for other, place in taken):
            reasons.append("near a larger jump")
        elif len(taken) >= max(events // _EVENTS_A_CUT, 1):
            reasons.append("too few events")
        else:
            reasons.append("")
            taken.append((feature, share))
    return pd.Series(reasons, table.index, object)


def _groups(
    layer: BinacoxLayer,
    cuts: pd.DataFrame,
    bins: np.ndarray,
    covariates: pd.DataFrame | None,
    outcome: Outcome,
    ties: Ties,
) -> Groups:
    """The layer's ``(n, p)`` indexes stand for the values, so each row is on the side on which the layer put it."""
    features, owners = np.unique(cuts["index"], return_inverse=True)
    X = pd.DataFrame(bins[:, features], columns=cuts["feature"].unique())
    others = pd.DataFrame(covariates).reset_index(drop=True).rename(columns=str)
    cohort = BinnedCohort.prepare(pd.concat([X, others], axis=1), outcome, Settings(covariates=list(others), ties=ties))
    edges = (layer.edges.cpu().numpy()[cuts["index"]] < cuts[["cut_point"]].to_numpy()).sum(1)
    points = CutPoints.of(owners, edges + 0.5, cohort.binning.medians)
    return Groups(cohort.inputs, cohort.rows, points, cohort.problem.sample)

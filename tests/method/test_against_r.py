"""Robust variances and tests of proportional hazards, against figures from R's survival package 3.5.

Each model is ``coxph(Surv(entry, time, event) ~ x2 + I(x0 > 0) + I(x1 > 0.5))`` with the design's further columns.
"""

import numpy as np
import pandas as pd
import pytest
from conftest import ROOT, add_design, make_cohort

from binacox_torch import Binacox

COLUMNS = {
    "plain": [],
    "strata and entry": ["strata", "entry"],
    "weights": ["weight"],
    "clusters": ["cluster", "entry"],
    "everything": ["weight", "cluster", "strata", "entry"],
}
ERRORS = {
    ("weights", "breslow"): [0.0529863, 0.148425, 0.149056],
    ("clusters", "breslow"): [0.0539067, 0.124106, 0.134909],
    ("everything", "breslow"): [0.0600668, 0.133475, 0.160305],
    ("weights", "efron"): [0.0560881, 0.15522, 0.154398],
    ("clusters", "efron"): [0.0581882, 0.131177, 0.140778],
    ("everything", "efron"): [0.0654961, 0.140194, 0.167767],
}
ZPH = {
    ("plain", "breslow"): [0.0107585, 0.157927, 1.30904, 1.41628],
    ("strata and entry", "breslow"): [0.00782662, 0.444153, 0.97764, 1.28737],
    ("plain", "efron"): [0.0168687, 0.116049, 1.60857, 1.67786],
    ("strata and entry", "efron"): [0.0187849, 0.316, 1.42823, 1.60797],
}
LOGRANK = [-33.5772, -16.1355]  # log p of each cut alone
NWTCO = [1.5089, 0.141857]  # the log ratio of histol, and its error


def cohort(design):
    X, y = make_cohort(400)
    y = add_design(y).assign(cluster=np.arange(400) // 3)
    return X[["x0", "x1", "x2"]], y[["time", "event", *COLUMNS[design]]]


def fitted(X, y, ties):
    edges = {"x0": [0.0], "x1": [0.5]}
    return Binacox(0.01, edges=edges, covariates=["x2"], adjustment="linear", ties=ties, n_resamples=0).fit(X, y)


def errors(table, high):
    return np.log(table[high] / table["hazard_ratio"]).to_numpy() / 1.959964


@pytest.mark.parametrize(("design", "ties"), ERRORS)
def test_intervals_have_the_robust_variance(design, ties):
    X, y = cohort(design)
    model = fitted(X, y, ties)
    table = pd.concat([model.covariate_table_, model.cut_point_table_])
    np.testing.assert_allclose(errors(table, "conditional_high"), ERRORS[design, ties], rtol=1e-3)
    np.testing.assert_allclose(errors(model.validate(X, y).cut_points, "high"), ERRORS[design, ties][1:], rtol=1e-3)


@pytest.mark.parametrize(("design", "ties"), ZPH)
def test_proportional_hazards_are_tested_as_by_cox_zph(design, ties):
    X, y = cohort(design)
    table = fitted(X, y, ties).check_hazards(X, y)
    assert table["feature"].tolist() == ["x2", "x0", "x1", "GLOBAL"]
    assert table["df"].tolist() == [1, 1, 1, 3]
    np.testing.assert_allclose(table["statistic"], ZPH[design, ties], rtol=2e-3, atol=1e-4)


def test_the_weighted_log_rank_test_is_the_robust_score_test():
    X, y = cohort("everything")
    p = fitted(X, y, "breslow").validate(X, y).cut_points["logrank_p"]
    np.testing.assert_allclose(np.log(p), LOGRANK, rtol=1e-5)


def test_a_case_cohort_sample_gets_the_sandwich_variance():
    file = ROOT.parent / "shared/data/clinical/nwtco_casecohort.csv"
    if not file.exists():
        pytest.skip("The real cohorts are not beside this checkout.")
    table = pd.read_csv(file)
    y = pd.DataFrame({"time": table["edrel"], "event": table["rel"], "weight": table["w"]})
    found = Binacox(ties="efron", n_resamples=0).fit(table[["histol"]], y).cut_point_table_
    np.testing.assert_allclose([np.log(found["hazard_ratio"][0]), *errors(found, "conditional_high")], NWTCO, rtol=1e-3)

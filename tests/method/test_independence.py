"""One rule for every finding: it passes beside what the other columns say, in the model that is reported."""

import numpy as np
import pandas as pd
import pytest
from lifelines import CoxPHFitter
from lifelines.datasets import load_gbsg2
from scipy.stats import chi2

from binacox_torch import Binacox, screen
from binacox_torch.estimator.binacox import fit_of
from binacox_torch.estimator.cohort import BinnedCohort
from binacox_torch.estimator.pipeline import Pipeline
from binacox_torch.estimator.settings import Settings
from binacox_torch.study.designs import STEP, design

QUICK = {"n_folds": 3, "n_resamples": 0}


def noise(n, p, rng):
    return pd.DataFrame(rng.normal(size=(n, p))).add_prefix("x")


def outcome(log_risk, rng, event_share=0.7):
    death = rng.exponential(size=len(log_risk)) / np.exp(np.asarray(log_risk))
    end = np.quantile(death, event_share)
    return pd.DataFrame({"time": np.minimum(death, end), "event": death <= end})


def independent(X, y, **options):
    table = Binacox(**QUICK | options).fit(X, y, check_input=False).cut_point_table_
    return set(table["feature"][table["independent"]])


def composite(rng):
    X = noise(800, 8, rng)
    risk = 0.35 * X.iloc[:, :5].sum(axis=1)
    return X.assign(decoy=risk + 0.4 * rng.normal(size=800)), outcome(risk, rng)


def batch_effect(rng):
    centre = rng.integers(6, size=800)
    hazards = np.linspace(-0.7, 0.7, 6)[centre]
    X = noise(800, 4, rng).assign(centre=[f"centre {k}" for k in centre], decoy=3 * hazards + rng.normal(size=800))
    return X, outcome(hazards, rng)


def pile_of_gaps(rng):
    X = noise(800, 40, rng)
    X = X.mask(rng.random(X.shape) < 0.1)
    is_frail = rng.random(800) < 0.25
    return X.assign(decoy=np.where(is_frail, np.nan, rng.normal(size=800))), outcome(1.2 * is_frail, rng)


def test_a_composite_gives_way_to_its_parts():
    assert independent(*composite(np.random.default_rng(0))) == {"x0", "x1", "x2", "x3", "x4"}


def test_categories_and_gaps_that_matter_are_named_and_saved(tmp_path):
    for cohort, words in ((batch_effect, "the levels of 'centre'"), (pile_of_gaps, "the rows that lack 'decoy'")):
        model = Binacox(**QUICK).fit(*cohort(np.random.default_rng(0)))
        assert any(words in note for note in model.notes_)
        model.save(tmp_path / "model.pt")
        new = cohort(np.random.default_rng(1))
        pd.testing.assert_frame_equal(Binacox.load(tmp_path / "model.pt").validate(*new)[0], model.validate(*new)[0])


def hidden_cause(rng):
    cause = rng.normal(size=300)
    X = noise(300, 200, rng)
    X.iloc[:, :60] += cause[:, None]
    return X, outcome(0.7 * cause, rng)


def test_a_gene_that_marks_a_hidden_cause_stays_and_is_no_threshold_unless_independent():
    tables = [Binacox(**QUICK).fit(*hidden_cause(np.random.default_rng(seed))).cut_point_table_ for seed in range(5)]
    assert all(len(table) for table in tables)
    table = pd.concat(tables)
    assert not table["independent"].all()
    assert "threshold" not in set(table["shape"][~table["independent"]])


@pytest.mark.parametrize("seed", range(4))
def test_every_cut_passes_in_lifelines_fit_of_the_reported_model(seed):
    rng = np.random.default_rng(seed)
    X = noise(500, 6, rng)
    X["x1"] += X["x0"]
    y = outcome(0.5 * X["x0"] + 0.3 * X["x1"] + 0.6 * (X["x2"] > 0), rng)
    table = Binacox(**QUICK).fit(X, y).cut_point_table_
    groups = pd.DataFrame({k: 1.0 * (X[row.feature] > row.cut_point) for k, row in enumerate(table.itertuples())})

    def deviance(columns):
        return -2 * CoxPHFitter().fit(columns.add_prefix("cut").join(y), "time", "event").log_likelihood_

    assert len(table) >= 2
    assert min(deviance(groups.drop(columns=k)) for k in groups) - deviance(groups) > chi2.isf(0.025, 1)


@pytest.mark.parametrize("seed", range(3))
def test_repeating_each_row_as_a_cluster_costs_no_finding_its_independence(seed):
    rng = np.random.default_rng(seed)
    X = noise(250, 60, rng)
    y = outcome(1.1 * (X["x0"] > 0), rng).assign(cluster=range(250))
    rows = np.repeat(range(250), 4)
    assert "x0" in independent(X, y.drop(columns="cluster")) & independent(X.iloc[rows], y.iloc[rows])


def test_edges_for_one_feature_leave_the_others_free():
    X, y, _, _ = design("step", 3000, 3, 0)
    free, pinned = (Binacox(edges=edges, **QUICK).fit(X, y).cut_point_table_ for edges in ({}, {"x1": [0.0]}))
    assert pinned[["feature", "shape"]].to_numpy().tolist() == [["x0", "threshold"]]
    assert pinned["cut_point"][0] == free["cut_point"][0] == pytest.approx(STEP, abs=0.02)


def test_edges_for_one_feature_do_not_coarsen_the_grid_of_a_mostly_zero_one():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"age": rng.normal(size=2000), "dose": rng.random(2000) * (rng.random(2000) < 0.12)})
    y = outcome(2.5 * (X["dose"] > 0.5), rng)
    settings = (Settings(edges=edges) for edges in ("quantile", {"age": [0.0]}))
    free, pinned = (Pipeline(BinnedCohort.prepare(X, y, own), own).finder.grid.edges(1) for own in settings)
    assert pinned.tolist() == free.tolist()


def test_the_order_of_the_columns_changes_no_finding():
    rng = np.random.default_rng(0)
    X = load_gbsg2().drop(columns=["time", "cens"])
    X = X.mask(rng.random(X.shape) < 0.1)
    y = load_gbsg2()[["time", "cens"]].rename(columns={"cens": "event"})
    tables = [Binacox(**QUICK).fit(X[rng.permutation(X.columns)], y).cut_point_table_ for _ in range(3)]
    first, *others = (table.sort_values(["feature", "cut_point"], ignore_index=True) for table in tables)
    for other in others:
        pd.testing.assert_frame_equal(other, first, rtol=1e-3)


def test_the_best_of_many_noise_genes_fail_once_their_number_is_stated():
    rng = np.random.default_rng(0)
    X, y = noise(150, 3000, rng), outcome(np.zeros(150), rng)
    ranking = screen(X, y, "cut")
    best = X[ranking["feature"][:10]]
    assert Binacox(**QUICK).fit(best, y).cut_points_
    assert not Binacox(n_searched=3000, **QUICK).fit(best, y).cut_points_
    assert screen(best, y, "cut", n_searched=3000)["q"][0] >= ranking["q"][0] - 1e-9


def test_proportional_hazards_are_adjusted_by_holms_method():
    multipletests = pytest.importorskip("statsmodels.stats.multitest").multipletests
    X, y = composite(np.random.default_rng(0))
    terms = Binacox(**QUICK).fit(X, y).check_hazards(X, y)[:-1]
    assert len(terms) >= 5
    np.testing.assert_allclose(terms["adjusted_p"], multipletests(terms["p"], method="holm")[1])


def test_a_competing_event_keeps_a_given_gamma():
    X, y, _, _ = design("step", 400, 2, 0)
    y["competing"] = ~y["event"] & (X["x1"] > 0)
    assert not fit_of(Binacox(10.0, n_resamples=0).fit(X, y)).competing.risk.weight.any()

"""Cuts that were fixed in advance, edges given as ">=", and whose figures a trial's report shows."""

import re
from dataclasses import replace
from html import unescape

import numpy as np
import pandas as pd
import pytest
import torch
from conftest import ROOT
from lifelines import CoxPHFitter
from matplotlib.figure import Figure
from scipy.stats import norm

from binacox_torch import Binacox, BinacoxLayer, InputError, plot_steps, plot_subgroups
from binacox_torch.cli import main
from binacox_torch.core.bounds import as_written
from binacox_torch.model.findings import CONDITIONAL, CORRECTED, HELD_OUT
from binacox_torch.report import benefit_tables, tables
from binacox_torch.report.names import Names
from binacox_torch.study.trials import TrialDesign

QUICK = {"n_resamples": 0, "n_folds": 3}
OAK = ROOT.parent / "shared/data/trials/oak_pfs.csv"
WALD = ["exp(coef)", "exp(coef) lower 95%", "exp(coef) upper 95%", "p"]


def cohort(seed):
    """A score of 4 or more doubles the hazard, and the treatment then undoes that."""
    rng = np.random.default_rng(seed)
    X = pd.DataFrame({"score": rng.integers(8, size=600), "noise": rng.normal(size=600), "arm": np.arange(600) % 2})
    time = rng.exponential(size=600) / np.where(X["score"] >= 4, 2.5 - 1.3 * X["arm"], 1)
    return X, pd.DataFrame({"time": time, "event": rng.random(600) < 0.8})


def cox(y, **columns):
    return CoxPHFitter().fit(y.assign(**columns), "time", "event")


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
def test_a_bound_has_its_own_value_above_it_in_either_precision(dtype):
    bounds = [16, 0.7, 0.1, 0, -2.5, 1e-8, 123456]
    values = torch.tensor(
        [[bound + step * (abs(bound) or 1) for bound in bounds] for step in (-1e-6, 0, 1e-6)], dtype=torch.float64
    )
    layer = BinacoxLayer.from_data(values.to(dtype), edges=[[f">={bound}"] for bound in bounds])
    for rows in (values, values.float()):
        assert layer.bin(rows).T.tolist() == [[0, 1, 1]] * len(bounds)
    assert [as_written(edge) for edge in layer.edges[:, 0].tolist()] == [(bound, "<", "≥") for bound in bounds]


@pytest.mark.parametrize("value", [16.0, 0.57 * 100, float(np.float32(15.999999)), 0.0, 1e300, -1e-300])
def test_no_observed_value_reads_as_a_bound(value):
    assert as_written(value) == (value, "≤", ">")


@pytest.mark.parametrize("edges", [["<4"], [">=four"], [4, ">=4"], [">=1e300"]])
def test_an_edge_that_cannot_be_read_is_refused(edges):
    with pytest.raises(InputError, match="'>=16' those of 16 or more"):
        Binacox(edges={"score": edges}).fit(*cohort(0))


def test_a_fixed_cut_has_the_plain_cox_ratio_whether_or_not_it_is_found(tmp_path):
    X, y = cohort(0)
    Binacox(edges={"score": [">=4"], "noise": [0]}, covariates=["arm"], **QUICK).fit(X, y).save(tmp_path / "model.pt")
    model = Binacox.load(tmp_path / "model.pt")
    for k, above in enumerate([X["score"] >= 4, X["noise"] > 0]):
        expected = cox(y, above=above, arm=X["arm"]).summary.loc["above", WALD].to_numpy(float)
        np.testing.assert_allclose(model.fixed_cuts_.loc[k, [*HELD_OUT, "p"]].tolist(), expected, rtol=2e-3)
    found = model.cut_point_table_
    assert tables.cut_points(found, Names.of(model)).iloc[:, 0].tolist() == ["score ≥ 4"]
    assert found[["position_low", "position_high"]].isna().all(axis=None)
    assert found["corrected_hazard_ratio"][0] < found["hazard_ratio"][0]  # it was the better of two
    assert model.points_table_["group"][:2].tolist() == ["< 4", "≥ 4"]
    new = cohort(1)[0]
    for rows in (new, new.astype(np.float32)):
        assert model.transform(rows)[:, 0].tolist() == (new["score"] >= 4).tolist()
    steps = plot_steps(model, "score", X, ax=Figure().add_subplot()).lines[1]
    assert steps.get_xdata()[1] == 3.5


@pytest.mark.parametrize(("n_searched", "is_plain"), [(None, True), (500, False)])
def test_a_lone_fixed_cut_is_corrected_only_if_its_feature_was_chosen(n_searched, is_plain):
    X, y = cohort(0)
    model = Binacox(edges=[[">=4"]], n_searched=n_searched, **QUICK).fit(X[["score"]], y)
    table = model.cut_point_table_
    assert len(table) == 1
    assert np.array_equal(table[CORRECTED], table[CONDITIONAL]) == is_plain
    assert ("uncorrected" in tables.cut_points(table, Names.of(model))) != is_plain


def test_a_lone_fixed_marker_has_plain_ratios_and_a_plain_p():
    X, y = cohort(0)
    settings = QUICK | {"treatment": "arm", "edges": {"score": [">=4"]}}
    model = Binacox(markers=["score"], **settings).fit(X, y)
    alone = model.benefit_table_.iloc[0]
    above = X["score"] >= 4
    assert alone["n_control_above"] + alone["n_treated_above"] == above.sum()
    assert alone[["position_low", "position_high", "trend_p"]].isna().all()
    # The fit also adjusts for a prognostic score, which here is little but this cut.
    peer = cox(y, above=above, below_treated=~above * X["arm"], above_treated=above * X["arm"]).summary
    for side in ("below", "above"):
        ratios = alone[[f"{name}_{side}" for name in benefit_tables.CORRECTED]].to_numpy(float)
        assert ratios[0] == pytest.approx(alone[f"ratio_{side}"], rel=1e-12)
        np.testing.assert_allclose(ratios, peer.loc[f"{side}_treated", WALD[:3]].to_numpy(float), rtol=0.02)
    z = cox(y, above=above, arm=X["arm"], both=above * X["arm"]).summary["z"]["both"]
    assert norm.isf(alone["p"] / 2) == pytest.approx(abs(z), rel=0.08)
    risks = model.absolute_benefit_.query("measure == 'risk'")
    np.testing.assert_allclose(risks["benefit"], risks["control"] - risks["treated"])

    chosen = Binacox(**settings).fit(X, y).benefit_table_.iloc[0]
    assert chosen["feature"] == "score"
    assert np.isnan(chosen["position_low"])
    assert chosen["p"] > 1.2 * alone["p"]
    assert chosen["corrected_ratio_above"] > chosen["ratio_above"] == alone["ratio_above"]


def test_a_row_of_absolute_benefits_adds_up_and_each_p_says_whose_it_is():
    design = replace(TrialDesign(lambda x: np.where(x > 0, 0.5, 1), p=6), n=400)
    model = Binacox(treatment="arm", **QUICK).fit(*design.draw(0)[:2])
    own = model.absolute_benefit_.query("feature == 'x1'")
    cells = benefit_tables.absolute(own, {"below": "low", "above": "high"}, Names.of(model), corrected=True)
    for _, row in cells.iterrows():
        control, treated, gain = map(float, re.findall(r"-?[\d.]+", " ".join(row.iloc[2:4])))
        assert control - treated == pytest.approx(gain, abs=0.11)
        control, treated, gain = map(float, re.findall(r"-?[\d.]+", " ".join(row.iloc[5:7])))
        assert treated - control == pytest.approx(gain, abs=0.011)
    assert own.query("measure == 'risk'").eval("abs(control - treated - benefit)").max() > 0.01

    new = model.validate(*design.draw(1)[:2]).benefit
    texts = [text.get_text() for text in plot_subgroups(model, held_out=new, ax=Figure().add_subplot()).texts]
    for start, table in zip(np.flatnonzero(np.array(texts) == "p") + 1, (model.benefit_table_, new), strict=True):
        assert texts[start : start + 6] == tables.p_texts(table["p"])


def test_the_commands_take_a_bound_and_keep_it(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for seed, name in enumerate(("first.csv", "second.csv")):
        X, y = cohort(seed)
        X.join(y * 1).to_csv(name, index=False)
    fixed = ["model.markers=[score]", "model.edges={score:[>=4],noise:[0,'>=1']}"]
    quick = ["solver=newton", "model.n_resamples=0", "model.n_folds=3", "report=false"]
    assert main(["fit", "data.path=first.csv", "data.treatment=arm", *fixed, *quick, "out=run"]) == 0
    assert "with score ≥ 4; p = " in capsys.readouterr().out
    assert pd.read_csv("run/tables/fixed_cuts.csv")["feature"].tolist() == ["score"]
    new = ["model.path=run/model.pt", "data.path=second.csv", "data.treatment=arm"]
    assert main(["predict", *new, "out=new.csv"]) == 0
    assert (pd.read_csv("new.csv")["benefit_score"] == "above").tolist() == (X["score"] >= 4).tolist()
    assert main(["validate", *new, "out=check"]) == 0
    page = unescape((tmp_path / "check/report.html").read_text("utf-8"))
    assert "Training rows: The treatment's ratio is" in page
    assert "Training rows: Cuts fixed in advance" in page
    assert "each cut-point where the sides differ most" not in page


@pytest.mark.skipif(not OAK.exists(), reason="the shared trials are absent")
def test_the_published_subgroup_of_oak():
    trial = pd.read_csv(OAK).query("egfr_alk_positive == 0")
    model = Binacox(treatment="treated", markers=["btmb"], edges={"btmb": [">=16"]}, **QUICK)
    row = model.fit(trial[["btmb", "age", "treated"]], trial[["time", "event"]]).benefit_table_.iloc[0]
    assert row["n_control_above"] + row["n_treated_above"] == 158
    assert row["corrected_ratio_above"] == pytest.approx(0.65, abs=0.03)

import re

import numpy as np
import pandas as pd
import pytest
from conftest import ROOT
from lifelines import CoxPHFitter
from lifelines.datasets import load_gbsg2
from lifelines.utils import concordance_index

from binacox_torch import Binacox, constants, recovery, screen, simulate
from binacox_torch.analyses.evaluation.splits import make_splits
from binacox_torch.cli import main
from binacox_torch.study import truths
from binacox_torch.study.claims import count_claims, rates
from binacox_torch.study.designs import STEP, design
from binacox_torch.study.experiments import recovery as recovery_experiment
from binacox_torch.study.parabolas import significant_parabolas
from binacox_torch.study.truths import FAMILIES, draw_truth, truth_of
from binacox_torch.study.variants import CONSTANTS, STAGES, variants


@pytest.mark.parametrize("censoring", [0, 0.3, 0.8])
def test_the_simulator_follows_its_design(censoring):
    X, y, truth = simulate(4000, 5, n_cut_points=2, sparsity=0.6, censoring=censoring)
    assert 1 - y["event"].mean() == pytest.approx(censoring, abs=0.02)
    np.testing.assert_allclose(X.cov().iloc[0], 0.5 ** np.arange(5), atol=0.06)
    groups = pd.DataFrame({str(k): X[row.feature] > row.cut_point for k, row in truth.iterrows()})
    np.testing.assert_allclose(10 * groups.mean(), np.rint(10 * groups.mean()), atol=0.01)
    fit = CoxPHFitter().fit(groups.join(y), "time", "event")
    assert (abs(fit.params_.to_numpy() - truth["log_hazard_ratio"]) < 4 * fit.standard_errors_.to_numpy()).all()


def test_recovery_on_a_case_worked_by_hand():
    truth = pd.DataFrame({"feature": ["a", "a", "b", "c"], "cut_point": [0.0, 2.0, 1.0, 5.0]})
    scores = recovery(truth, {"a": [0.5], "b": [1.5], "d": [0, 1, 2]}, p=5)
    assert scores == {"m1": 1.0, "m2": 1.5, "features_found": 2 / 3, "right_count": 1 / 3}


def reproduce(out, *settings):
    assert main(["reproduce", f"out={out}", *settings]) == 0
    assert (out / "figure.png").read_bytes().startswith(b"\x89PNG")
    return pd.read_csv(out / "table.csv")


def test_an_experiment_resumes_and_grows(tmp_path, monkeypatch):
    small = [
        "experiment.p=4",
        "experiment.n_cut_points=[1]",
        "experiment.quick.n=[300]",
        "experiment.quick.simulator=tick",
    ]
    assert reproduce(tmp_path, *small, "experiment.quick.seeds=1").set_index("method").loc["binacox", "m1"] < 0.1
    seeds, measure = [], recovery_experiment.measure
    monkeypatch.setattr(recovery_experiment, "measure", lambda **task: seeds.append(task["seed"]) or measure(**task))
    reproduce(tmp_path, *small, "experiment.quick.seeds=2")
    assert seeds == [102] * 4


def made_cohort(folder, n=200):
    """Two of the four features have one large step each."""
    X, y, truth = simulate(n, 4, n_cut_points=1, sparsity=0.5)
    y.join(X).to_csv(folder / "made.csv.gz", index_label="sample")
    return X, y, truth


def experiment(folder, name, *settings):
    keys = (f"experiment.{setting}" for setting in (f"data_folder={folder}", *settings))
    return reproduce(folder / "out", f"experiment={name}", *keys), pd.read_csv(folder / "out/results.csv")


def test_timing_has_a_time_for_each_method(tmp_path):
    sizes = (f"experiment.quick.{size}" for size in ("n=[100]", "p=[2]", "seeds=1"))
    table = reproduce(tmp_path, "experiment=timing", *sizes)
    assert len(table) == 2
    assert (table["MT all"].dropna() > 0).all()
    assert table["MT all"].notna().any()


def test_the_held_out_c_of_the_experiments_is_that_of_the_same_split_by_hand(tmp_path):
    X, y, _ = made_cohort(tmp_path)
    train, test = make_splits(y["event"].to_numpy(), "splits", 1, 0.3, 0)[0]
    model = Binacox().fit(X.iloc[train], y.iloc[train])
    risk, card = (
        concordance_index(y["time"][test], -model.predict(X.iloc[test], model=name), y["event"][test])
        for name in ("risk", "card")
    )
    table = experiment(tmp_path, "c_index", "quick.cohorts=[made]", "quick.splits=1")[0]
    assert len(table) == 10
    assert table["made"][0] == pytest.approx(risk, abs=1e-3)
    assert table["made"].min() > 0.6
    table = experiment(tmp_path, "card", "quick.cohorts=[made]", "quick.splits=1")[0]
    assert table["card_share"][0] == pytest.approx((card - 0.5) / (risk - 0.5), abs=1e-2)


def test_top_genes_lists_the_true_cut_points(tmp_path):
    truth = made_cohort(tmp_path)[2]
    table = experiment(tmp_path, "top_genes", "quick.cohorts=[made]")[0]
    found = table.set_index("gene")["binacox"].dropna()
    assert found.to_dict() == pytest.approx(truth.set_index("feature")["cut_point"].to_dict(), abs=0.3)


def test_the_calibration_counts_what_a_fit_by_hand_finds(tmp_path):
    made_cohort(tmp_path)
    sizes = "quick.seeds=1", "quick.cohorts=[made]", "quick.splits=1", "quick.harder_seeds=0"
    table = experiment(tmp_path, "calibration", *sizes)[0].set_index("effect")
    X, y, _, _ = design("step", 300, 10, 0)
    (cut,) = Binacox(n_resamples=0).fit(X, y).cut_points_["x0"]
    assert table.loc["step", ["found", "cut_points", "position_miss"]].tolist() == pytest.approx(
        [1, 1, abs(cut - STEP)]
    )
    real = table.loc["real cohorts"]
    assert 0.5 < real["held_out_over_reported"] < real["held_out_over_corrected"] < 2


def test_the_ablation_changes_only_what_a_stage_does(tmp_path):
    X, y, _ = made_cohort(tmp_path, 1500)
    X["site"] = np.where(X.index < 20, X.index.map("site {}".format), np.where(X.index % 2, "north", "south"))
    y.join(X).to_csv(tmp_path / "made.csv.gz", index_label="sample")  # new rows have levels that the fit never saw
    table = experiment(tmp_path, "ablation", "families=[composite]", "quick.columns_of=[made]", "quick.crowded=0")[0]
    table = table.query("data == 'clinical'").set_index("variant")
    truth = truth_of("made", str(tmp_path), "composite", 0)
    found = Binacox(n_resamples=0).fit(truth.X, truth.y).cut_point_table_.query("independent")["feature"]
    default = table.loc["default"]
    assert list(table.index) == ["default", *STAGES, "parabolas"]
    assert default["causes_found"] == len(set(found) & set(truth.shapes)) / len(truth.shapes) > 0
    assert table.loc["no correction", "true_over_corrected"] < default["true_over_corrected"]
    assert table.loc["no correction", "c_index"] == default["c_index"] != table.loc["no ramps", "c_index"]
    assert table.loc["no ramps", "true_over_corrected"] == default["true_over_corrected"]


def test_there_are_few_constants_and_each_is_read_when_the_fit_runs():
    source = "".join(file.read_text("utf-8") for file in (ROOT / "binacox_torch").rglob("*.py"))
    assert set(re.findall(r"constants\.([A-Z_]+)\b(?!`)", source)) == set(CONSTANTS)
    assert len(CONSTANTS) <= 35
    with variants("constants")["SUBSAMPLE, half"].change(), variants("constants")["SHORTLIST, double"].change():
        assert pytest.approx((0.816, 100)) == (constants.SUBSAMPLE, constants.SHORTLIST)


def test_the_floor_finds_a_u_and_a_level_and_no_correlate():
    X, y, _, _ = design("marker of a U-shaped covariate", 1000, 4, 0)
    X["x2"] = pd.cut(X["x2"], 3).astype(str)
    y["time"] /= np.exp(1.0 * (X["x2"] == X["x2"][0]))
    assert significant_parabolas(X, y) == {"x0", "x2"}


@pytest.mark.parametrize("family", FAMILIES)
def test_a_drawn_truth_has_the_effects_that_it_names(family):
    truth = draw_truth(load_gbsg2().drop(columns=["time", "cens"]), family, np.random.default_rng(3))
    assert not set(truth.shapes) & set(truth.decoys)
    assert (20 <= truth.y["event"].sum() <= 40) == (family == "few events")
    p = screen(truth.new_X, truth.new_y, "cut").set_index("feature")["p"]
    assert min(p[p.index.str.split("=").str[0].isin(truth.shapes)]) < 1e-10


@pytest.mark.parametrize(("family", "late"), [("plain", 1), ("fading", 0), ("crossing", -0.5)])
def test_effects_fade_or_cross_after_half_of_the_events(family, late):
    rng = np.random.default_rng(0)
    rows = pd.DataFrame({"x": rng.normal(size=4000), "event": True})
    rows["time"] = truths._deaths(0.7 * rows["x"].to_numpy(), family, 1.0, rng)
    is_late = rows["time"] > rows["time"].median()
    halves = rows.assign(event=~is_late), rows[is_late]
    slopes = [CoxPHFitter().fit(half, "time", "event").params_["x"] for half in halves]
    np.testing.assert_allclose(slopes, [0.7, 0.7 * late], atol=0.08)


def test_claims_are_counted_against_the_truth():
    columns = pd.DataFrame(np.random.default_rng(0).normal(size=(2000, 6))).add_prefix("x")
    truth = draw_truth(columns, "plain", np.random.default_rng(1))
    counts = pd.DataFrame([count_claims(truth, "plain")], dtype=float).assign(step_found=0, step_screened=0)
    right = rates(counts).iloc[0]
    assert right["causes_found"] > 0
    assert right["false_among_all"] == 0
    wrong = count_claims(truth._replace(shapes={}), "plain")
    assert wrong["false"] == wrong["reported"] > 0

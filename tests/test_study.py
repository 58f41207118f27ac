import numpy as np
import pandas as pd
import pytest
from lifelines import CoxPHFitter

from binacox_torch import recovery, simulate
from binacox_torch.cli import main
from binacox_torch.study.experiments import recovery as recovery_experiment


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


@pytest.mark.parametrize(
    ("name", "settings", "column", "rows"),
    [
        ("timing", ["quick.n=[100]", "quick.p=[2]", "quick.seeds=1"], "MT all", 2),
        ("calibration", ["data_folder={}", "quick.seeds=1", "quick.cohorts=[made]", "quick.splits=1"], "found", 18),
        ("top_genes", ["data_folder={}", "quick.cohorts=[made]"], "MT-LS", 4),
        ("card", ["data_folder={}", "quick.cohorts=[made]", "quick.splits=1"], "card_share", 3),
        ("c_index", ["data_folder={}", "quick.cohorts=[made]", "quick.splits=1"], "made", 10),
    ],
)
def test_each_experiment_writes_its_table_and_figure(tmp_path, name, settings, column, rows):
    X, y, _ = simulate(120, 4, n_cut_points=1, sparsity=0.5)
    y.join(X).to_csv(tmp_path / "made.csv.gz", index_label="sample")
    table = reproduce(tmp_path / "out", f"experiment={name}", *(f"experiment.{s.format(tmp_path)}" for s in settings))
    assert len(table) == rows
    assert table[column].notna().any()
    assert name != "c_index" or table[column].min() > 0.6

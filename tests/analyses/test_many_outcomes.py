import json
import os
import shlex
import signal
import subprocess
import sys
import time

import numpy as np
import pandas as pd
import pytest
from conftest import make_cohort
from statsmodels.stats.multitest import multipletests

from binacox_torch import Binacox, InputError, evaluate, plot_outcomes, screen
from binacox_torch.cli import main
from binacox_torch.estimator import many_outcomes
from binacox_torch.estimator.cut_screen import CutScreen
from binacox_torch.estimator.tasks import run_tasks

TESTS = ["statistic", "cut_point", "n_below", "events_above", "hazard_ratio", "conditional_low", "p", "q"]


@pytest.fixture(scope="module")
def biobank():
    """Features have ten values, so the rows of any outcome give the same bins. Disease k follows feature k."""
    rng = np.random.default_rng(0)
    X = pd.DataFrame(1.0 * rng.integers(10, size=(600, 6))).add_prefix("m").rename(lambda k: f"P{k}")
    X["age"] = rng.normal(size=600)
    ys = {}
    for k, name in enumerate(["stroke", "gout", "asthma"]):
        onset = rng.exponential(size=600) / np.exp(1.2 * (X[f"m{k}"] > 4) + 0.5 * X["age"])
        ys[name] = pd.DataFrame({"time": onset.clip(upper=0.4), "event": onset < 0.4})
    return X, ys


def screened(X, ys, **options):
    return screen(X, ys, "cut", covariates=["age"], adjustment="linear", **options)


def test_each_outcome_is_screened_on_its_own_rows(biobank):
    X, ys = biobank
    ill = np.arange(600) % 5 == 0
    given = {
        "stroke": ys["stroke"][~ill][::-1],
        "gout": ys["gout"].assign(time=ys["gout"]["time"].mask(ill)),
        "asthma": ys["asthma"].assign(time=ys["asthma"]["time"].mask(ill, -1.0)),
    }
    with pytest.warns(UserWarning, match="for 'asthma', rows with a time of 0 or less were left out"):
        table = screened(X, given)
    for k, (name, y) in enumerate(ys.items()):
        own = table[table["outcome"] == name]
        alone = screened(X[~ill], y[~ill])
        assert list(own["feature"]) == list(alone["feature"])
        assert (own["feature"].iloc[0], own["cut_point"].iloc[0]) == (f"m{k}", 4)
        np.testing.assert_allclose(own[TESTS].astype(float), alone[TESTS].astype(float), rtol=2e-3)
    np.testing.assert_allclose(table["overall_q"], multipletests(table["p"], method="fdr_bh")[1])
    dots = plot_outcomes(table).collections[0].get_offsets()
    assert len(dots) == (table["overall_q"] <= 0.05).sum() >= 3


def test_a_covariate_may_be_constant_in_an_outcomes_rows(biobank):
    X, ys = biobank
    X = X.assign(male=np.arange(600) % 2)
    men = X["male"] == 1
    table = screen(X, {"prostate": ys["gout"][men]}, "cut", covariates=["male"])
    alone = screen(X[men].drop(columns="male"), ys["gout"][men], "cut")
    assert table["hazard_ratio"][0] == pytest.approx(alone["hazard_ratio"][0], rel=1e-3)


def test_faults_name_their_outcome(biobank):
    X, ys = biobank
    y = ys["gout"]
    with pytest.warns(UserWarning, match="for 'none', no row has an event"):
        assert set(screened(X, {"none": y.assign(event=False), "gout": y})["outcome"]) == {"gout"}
    with pytest.raises(InputError, match=r"Outcome 'short': It has 10 rows.*index"):
        screened(X, {"short": y[:10].reset_index(drop=True)})
    with pytest.raises(InputError, match="Outcome 'odd': y needs a column named 'time'"):
        screened(X, {"odd": y.rename(columns={"time": "days"})})
    with pytest.raises(InputError, match="dict of columns"):
        screened(X, y.to_dict("series"))
    with pytest.raises(InputError, match="use 'cut'"):
        screen(X, ys, "cox")
    with pytest.raises(InputError, match="there is only one"):
        screened(X, y, dask="tcp://127.0.0.1:1")


def test_a_rerun_makes_only_the_tables_that_are_missing_or_stale(biobank, tmp_path, monkeypatch):
    X, ys = biobank
    whole = screened(X, ys)
    screened(X, {"gout": ys["gout"]}, resume=tmp_path)
    made = []
    table = CutScreen.table
    monkeypatch.setattr(CutScreen, "table", lambda *given: made.append(given[1].event.sum()) or table(*given))
    pd.testing.assert_frame_equal(screened(X, ys, resume=tmp_path), whole)
    assert sorted(made) == sorted(ys[name]["event"].sum() for name in ("stroke", "asthma"))
    screened(X, ys | {"gout": ys["gout"][1:]}, resume=tmp_path)
    assert len(made) == 3
    screened(X.assign(m5=-X["m5"]), ys, resume=tmp_path)
    screened(X, ys, resume=tmp_path, min_group=0.1)
    assert len(made) == 9


@pytest.fixture
def command(biobank, tmp_path):
    X, ys = biobank
    outcomes = pd.concat([y.add_prefix(f"{name}_") for name, y in ys.items()], axis=1)
    outcomes.loc["P3", "gout_time"] = -2
    outcomes.loc["P4", ["stroke_time", "stroke_event"]] = None
    outcomes.join(X["age"])[::-1].to_csv(tmp_path / "diseases.csv", index_label="eid")
    X.drop(columns="age").to_csv(tmp_path / "proteins.csv", index_label="eid")
    files = [f"data.path={tmp_path / 'diseases.csv'}", f"data.features_path={tmp_path / 'proteins.csv'}"]
    keys = ["data.time=*_time", "data.event=*_event", "data.covariates=age", "model.adjustment=linear"]
    return ["screen", "method=cut", *files, *keys, f"out={tmp_path / 'out'}"]


@pytest.mark.filterwarnings("ignore:.*Setting an item of incompatible dtype")
def test_the_command_finds_outcomes_by_pattern_and_resumes(biobank, command, tmp_path, monkeypatch, capsys):
    X, ys = biobank
    out = tmp_path / "out"
    run = many_outcomes.run_tasks

    def interrupted(*given):
        yield next(run(*given))
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(many_outcomes, "run_tasks", interrupted)
        assert main(command) == 130
    assert len(list((out / "finished_outcomes").iterdir())) == 1
    assert main(shlex.split(capsys.readouterr().err.splitlines()[-1])[1:]) == 0
    assert "Resuming" in capsys.readouterr().out
    expected = screened(X, ys | {"gout": ys["gout"].drop("P3"), "stroke": ys["stroke"].drop("P4")})
    np.testing.assert_allclose(pd.read_csv(out / "ranking.csv")[TESTS], expected[TESTS].astype(float), rtol=2e-3)
    outcomes = pd.read_csv(out / "outcomes.csv")
    assert (list(outcomes["n"]), list(outcomes["best_feature"])) == ([599, 599, 600], ["m0", "m1", "m2"])
    assert json.loads((out / "metrics.json").read_text())["n_outcomes"] == 3
    assert (out / "figures/outcomes.png").exists()
    assert not (out / "finished_outcomes").exists()


@pytest.mark.filterwarnings("ignore:.*Setting an item of incompatible dtype")
def test_patterns_that_cannot_work_are_refused(command, capsys):
    for change, message in [
        ("data.event=*_status", "No outcome in diseases.csv has a column for each"),
        ("data.event=gout_event", "data.event needs a * too"),
        ("method=cox", "only binacox screen method=cut takes"),
    ]:
        assert main([*command, change]) == 1
        assert message in capsys.readouterr().err


def test_outcomes_share_a_warning_and_one_that_cannot_be_screened_stops_no_other(biobank):
    X, ys = biobank
    X = X.assign(age=X["age"].mask(np.arange(600) < 5))
    rare = ys["gout"].assign(event=np.arange(600) == 0)
    with pytest.warns(UserWarning, match="for '") as caught:
        table = screened(X, {"gout": ys["gout"][2:], "rare": rare, "stroke": ys["stroke"]})
    assert set(table["outcome"]) == {"gout", "stroke"}
    shared, own = (str(warning.message) for warning in caught)
    assert shared == "for 'gout', 'stroke', the screen left out some rows, for lack of a value of 'age'."
    assert own.startswith("for 'rare', the table has no line. Each row with an event lacks")
    with pytest.raises(InputError, match="Outcome 'rare': Each row"):
        screened(X, {"rare": rare})


def test_a_subgroup_need_not_have_every_outcome_or_code(biobank, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    X, ys = biobank
    time, event = ys["gout"]["time"], 1 * ys["gout"]["event"]
    row = np.arange(600)
    rival = 2 * (1 - event) * (row % 3 == 0)
    outcomes = {
        "both": (time, event + rival),
        "plain": (time, event),
        "male": (time.where(row % 2 == 1), event),
        "none": (time, rival),
        "inborn": (-time, event),
    }
    columns = {f"{name}_{key}": own[k] for name, own in outcomes.items() for k, key in enumerate(["time", "event"])}
    table = X.assign(age=X["age"].mask(row < 10), sex=np.where(row % 2, "m", "f"), **columns)
    table.to_csv("all.csv", index_label="eid")
    command = ["screen", "method=cut", "data.path=all.csv", "data.time=*_time", "data.event=*_event", "out=out"]
    command += ["data.features=[m0,m1]", "data.covariates=age", "data.where={sex:f}", "data.event_value=1"]
    assert main([*command, "data.competing=3"]) == 1
    assert "neither a column" in capsys.readouterr().err
    assert main([*command, "data.competing=2", "data.horizon=0.3"]) == 0
    said = capsys.readouterr()
    assert "left out 'male', 'none', 'inborn', for which no row has an event" in said.err
    assert "Read 300 rows with 2 outcomes" in said.out
    events = (event.astype(bool) & (time <= 0.3))[10::2].sum()
    counts = pd.read_csv("out/outcomes.csv")[["outcome", "n", "events"]]
    assert counts.to_numpy().tolist() == [["both", 295, events], ["plain", 295, events]]


def test_two_dask_workers_give_the_results_of_one_process_though_one_is_killed(biobank, tmp_path):
    distributed = pytest.importorskip("distributed")
    X, ys = biobank
    ys = {f"{name} {k}": y[k:] for name, y in ys.items() for k in range(8)}
    with distributed.LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address=None) as cluster:
        address = cluster.scheduler_address
        worker = [sys.executable, "-m", "distributed.cli.dask_worker", address, "--nthreads=1", "--no-nanny"]
        worker += ["--no-dashboard", "--host=127.0.0.1", f"--local-directory={tmp_path}"]
        workers = [subprocess.Popen(worker, stderr=subprocess.DEVNULL) for _ in range(2)]
        try:
            with distributed.Client(address) as client:
                client.wait_for_workers(2, timeout=120)
            shares = dict(run_tasks(lambda *_: time.sleep(0.2) or os.getpid(), None, dict.fromkeys(range(4)), address))
            assert set(shares.values()) == {own.pid for own in workers}

            def killing(*given):
                for result in run_tasks(*given):
                    workers[0].send_signal(signal.SIGKILL)
                    yield result

            with pytest.MonkeyPatch.context() as patch:
                patch.setattr(many_outcomes, "run_tasks", killing)
                pd.testing.assert_frame_equal(screened(X, ys, dask=address), screened(X, ys), check_exact=True)
            assert workers[0].wait() == -signal.SIGKILL
            study = Binacox(n_resamples=0), *make_cohort()
            pd.testing.assert_frame_equal(evaluate(*study, n_splits=2, dask=address), evaluate(*study, n_splits=2))
        finally:
            for own in workers:
                own.kill()
                own.wait()

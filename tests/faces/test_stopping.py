"""A command that is stopped says so, and how to go on."""

import shlex
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from own_modules import Signal
from test_train import ESTIMATOR, QUICK, cohort, predictions, run

from binacox_torch import Binacox
from binacox_torch.cli import COMMANDS, launch, main
from binacox_torch.cli.signals import stopping_on_signals
from binacox_torch.core import workers
from binacox_torch.data.atomic import new_folder

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="It sends POSIX signals.")
SIGNAL = "+callbacks.stop._target_=own_modules.Signal"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pd.concat(cohort(), axis=1).to_csv("cohort.csv", index=False)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
    yield
    signal.signal(signal.SIGINT, before)


def pasted(capsys):
    said = capsys.readouterr().err
    assert Path(said.split("The last checkpoint is ")[1].split(". To resume")[0]).is_file()
    return shlex.split(said.splitlines()[-1])[1:]


def test_the_printed_command_resumes_to_the_same_model_and_takes_up_no_earlier_run(capsys):
    words = ["train", *QUICK, "warm_start=false", "trainer.max_epochs=3", "columns.layer=[x*]", "overwrite=true"]
    run(*words, "out=whole")
    run(*words, "optimizer.lr=0.001", "out=my run")
    Signal.waiting = {("fold_1_cold", 1): signal.SIGTERM, ("fold_2_cold", 2): signal.SIGINT}
    assert main([*words, SIGNAL, "out=my run"]) == 143
    assert main(pasted(capsys)) == 130
    run(*pasted(capsys))
    np.testing.assert_array_equal(predictions("my run"), predictions("whole"))
    assert not list(Path("my run").glob(".binacox-staging-*"))


def test_a_fit_in_a_sweep_resumes_alone_in_its_own_folder(capsys):
    Signal.waiting = {("training", 51): signal.SIGTERM}
    words = ["optimizer=fixed", "trainer.enable_checkpointing=true", "trainer.max_epochs=53", "gamma=0.05,0.1"]
    assert main(["fit", "-m", *ESTIMATOR, *words, "+trainer.callbacks=[{_target_:own_modules.Signal}]"]) == 143
    run(*pasted(capsys))
    (model,) = Path("outputs").glob("*/0/model.pt")
    assert Binacox.load(model).gamma_ == 0.05


def test_in_python_a_trainer_leaves_both_signals_to_the_program():
    model = Binacox(gamma=0.05, solver="proximal", trainer={"callbacks": [Signal()], "default_root_dir": "here"})
    Signal.waiting = {("here", 1): signal.SIGINT}
    with pytest.raises(KeyboardInterrupt):
        model.fit(*cohort())
    Signal.waiting = {("here", 1): signal.SIGTERM}
    heard = []
    before = signal.signal(signal.SIGTERM, lambda number, _: heard.append(number))
    try:
        model.set_params(n_resamples=0).fit(*cohort())
    finally:
        signal.signal(signal.SIGTERM, before)
    assert heard == [signal.SIGTERM]


@pytest.mark.parametrize("command", COMMANDS)
def test_each_command_ends_with_the_signals_status(command, monkeypatch, capsys):
    monkeypatch.setattr(f"{launch.__package__}.{command}.run", lambda _: signal.raise_signal(signal.SIGTERM))
    needed = dict.fromkeys(["predict", "validate"], (f"model.path={__file__}", f"data.path={__file__}")) | {
        "cut": ["marker=age"]
    }
    before = signal.getsignal(signal.SIGTERM)
    assert main([command, *needed.get(command, ())]) == 143
    assert "saved nothing yet" in capsys.readouterr().err
    assert signal.getsignal(signal.SIGTERM) is before


def test_a_stop_waits_until_a_kernel_has_handed_over_its_results():
    """numba runs Python code for that, and crashes if it raises."""
    names = {"__name__": "numba.core.serialize", "signal": signal, "steps": []}
    exec("def hand_over():\n signal.raise_signal(signal.SIGTERM)\n steps.append('handed over')", names)
    with pytest.raises(KeyboardInterrupt), stopping_on_signals([]):
        names["hand_over"]()
        names["steps"].append("went on")
    assert names["steps"] == ["handed over"]


def test_the_staging_folder_of_a_killed_run_is_removed_and_that_of_a_live_one_is_not():
    code = "from binacox_torch.data.atomic import new_folder\nwith new_folder('out', overwrite=True) as new:\n"
    command = [sys.executable, "-c", code + " print(new, flush=True); input()"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as other:
        staged = Path(other.stdout.readline().strip())
        with new_folder("out", overwrite=True):
            assert staged.name == "new" and staged.is_dir()
        other.kill()
    with new_folder("out", overwrite=True):
        assert not staged.parent.exists()


@pytest.mark.parametrize(("total", "expected"), [(100, []), (1_000_000, ["about 139 hours."])])
def test_long_work_without_a_bar_says_once_what_it_needs(total, expected, monkeypatch, caplog):
    with workers.Workers().bar("Resampling", total) as bar:
        for step in range(100):
            monkeypatch.setattr(workers, "monotonic", lambda step=step: 60 + step / 2)
            bar.update()
    assert [message.split("will take ")[1] for message in caplog.messages] == expected

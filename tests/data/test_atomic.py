import errno
from pathlib import Path

import pandas as pd
import pytest

from binacox_torch.data import atomic
from binacox_torch.data.atomic import new_folder, replacing, write_csv
from binacox_torch.errors import InputError

FULL = OSError(errno.ENOSPC, "No space left on device")
OLD = {"metrics.json": "old", "report.html": "old", "plots/a.png": "old"}
NEW = {"metrics.json": "new", "report.html": "new", "figures/b.png": "new"}


def contents(folder):
    files = [file for file in folder.rglob("*") if file.is_file() and file.name != atomic.MANIFEST]
    return {file.relative_to(folder).as_posix(): file.read_text() for file in files}


def run(folder, files, overwrite=True, failure=None):
    with new_folder(folder, overwrite=overwrite) as staging:
        for name, text in files.items():
            (staging / name).parent.mkdir(exist_ok=True)
            (staging / name).write_text(text)
        if failure:
            raise failure


def test_a_file_is_replaced_only_on_success(tmp_path):
    with replacing(tmp_path / "model.pt") as temporary:
        temporary.write_text("first")
    with pytest.raises(InputError, match="disk is full"), replacing(tmp_path / "model.pt") as temporary:
        temporary.write_text("half")
        raise FULL
    assert contents(tmp_path) == {"model.pt": "first"}
    with pytest.raises(InputError, match="folder"), replacing(tmp_path):
        pass


def test_a_finished_run_is_replaced_whole_and_only_when_asked(tmp_path):
    run(tmp_path, OLD, overwrite=False)
    (tmp_path / "plots/mine.txt").write_text("mine")
    with pytest.raises(InputError, match="overwrite=true"):
        run(tmp_path, NEW, overwrite=False)
    run(tmp_path, NEW)
    assert contents(tmp_path) == NEW | {"plots/mine.txt": "mine"}


def test_a_users_file_with_a_results_name_is_kept(tmp_path):
    (tmp_path / "report.html").write_text("mine")
    run(tmp_path, NEW)
    assert contents(tmp_path) == NEW | {"report.html.bak": "mine"}


def test_a_failed_run_changes_nothing(tmp_path):
    run(tmp_path, OLD)
    for folder in (tmp_path, tmp_path / "fresh"):
        with pytest.raises(InputError, match="disk is full"):
            run(folder, NEW, failure=FULL)
    assert contents(tmp_path) == OLD
    assert not (tmp_path / "fresh").exists()


@pytest.mark.parametrize("killed", [False, True])
@pytest.mark.parametrize("step", range(9))
def test_an_interrupted_swap_is_undone(tmp_path, monkeypatch, step, killed):
    run(tmp_path, OLD)
    replace, calls = Path.replace, iter(range(100))

    def interrupted(source, target):
        if next(calls) == step:
            raise KeyboardInterrupt
        return replace(source, target)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Path, "replace", interrupted)
        if killed:
            patch.setattr(atomic, "_clear", lambda *_: None)
        run(tmp_path, NEW)

    def visible():
        return {name: text for name, text in contents(tmp_path).items() if not name.startswith(".")}

    if killed:
        assert len(set(visible().values())) <= 1
        with pytest.raises(InputError, match="finished run"):
            run(tmp_path, NEW, overwrite=False)
    assert visible() == OLD


def test_csv_defuses_formulas_and_keeps_numbers(tmp_path):
    index = pd.Index(["@a", "b", "c"], name="id")
    frame = pd.DataFrame({"=x": ["=1+1", "-", "-2+3"], "value": [-0.1 - 0.2, 1e-300, None]}, index=index)
    write_csv(frame, tmp_path / "t.csv")
    lines = ["id,'=x,value", "'@a,'=1+1,-0.30000000000000004", "b,-,1e-300", "c,'-2+3,"]
    assert (tmp_path / "t.csv").read_text().splitlines() == lines
    assert frame.iloc[0, 0] == "=1+1"

import doctest
import re
import runpy
import shlex
import sys
from pathlib import Path

import matplotlib
import pytest
import yaml
from conftest import ROOT
from manual_files import write_files

import binacox_torch
from binacox_torch.cli import main

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
# Added to the commands of a page that shows no output
QUICK = {
    "fit": ["report=false"],
    "validate": ["report=false"],
    "evaluate": ["model.n_resamples=0"],
    "train": ["report=false", "folds=2", "gamma=0.05", "trainer.max_epochs=1", "model.n_resamples=0"],
}
pytestmark = pytest.mark.filterwarnings("ignore")
matplotlib.use("agg")


def blocks(page):
    """The language and the text of each."""
    return re.findall(r"^```(\w*)\n(.*?)^```", re.sub(r"(?s)```{.*?```", "", page.read_text("utf-8")), re.S | re.M)


def commands(block):
    return [words for line in block.replace("\\\n", "").splitlines() if (words := shlex.split(line, comments=True))]


def run_command(words, quick, monkeypatch):
    program, *arguments = words
    if program == "python":
        monkeypatch.setattr(sys, "argv", arguments)
        runpy.run_path(str(ROOT / arguments[0]), run_name="__main__")
    elif program != "scripts/test":  # which is what runs now
        assert program in ("binacox", "scripts/binacox")
        assert main(arguments + quick.get(arguments[0], [])) == 0, words


def assert_printed(block, printed):
    """Word for word, but the last digit of a number may depend on the processor."""
    parts = re.split(r"(\d+\.\d+|\d+(?=%))", " ".join(block.split()))
    found = re.search(r"([\d.]+)".join(map(re.escape, parts[::2])), " ".join(printed.split()))
    assert found, printed
    assert list(map(float, found.groups())) == pytest.approx(list(map(float, parts[1::2])), rel=0.05, abs=0.002)


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=lambda page: page.name)
def test_every_block_runs_and_prints_what_the_page_shows(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    write_files()
    quick = {} if "text" in dict(blocks(page)) else QUICK
    names = {}
    for language, block in blocks(page):
        if file := re.match(r"# (\S+\.(py|yaml))\n", block):
            Path(file[1]).parent.mkdir(parents=True, exist_ok=True)
            Path(file[1]).write_text(block.removeprefix(file[0]))
        elif language == "python":
            exec(compile(block, page.name, "exec"), names)
        elif language == "text":
            assert_printed(block, capsys.readouterr().out)
        else:
            assert language == "sh"
            for words in commands(block):
                run_command(words, quick, monkeypatch)


def test_quoted_names_in_the_manual_arrive_whole(capsys):
    values = []
    for override in re.findall(r'"(data\.\w+=.+?)"', (ROOT / "docs/your-data.md").read_text("utf-8")):
        assert main(["fit", override, "--show-config"]) == 0
        values.append(yaml.safe_load(capsys.readouterr().out)["data"][override[5 : override.index("=")]])
    assert "Survival (months)" in values
    assert "données/cohort [2024].xlsx" in values
    assert ["âge", "SOD3|6649", "size, mm"] in values
    assert ["*", "prior_relapse"] in values


@pytest.mark.parametrize("name", binacox_torch.__all__)
def test_each_public_name_is_listed_and_its_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    value, runner = getattr(binacox_torch, name), doctest.DocTestRunner(verbose=False)
    assert f"`{name}`" in (ROOT / "docs/python.md").read_text("utf-8")
    for test in doctest.DocTestFinder().find(value, globs=dict(vars(sys.modules[value.__module__]))):
        runner.run(test)
    assert runner.failures == 0
    assert runner.tries > 0 or issubclass(value, Exception)

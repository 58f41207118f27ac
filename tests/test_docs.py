import doctest
import re
import shlex
import sys

import matplotlib
import pytest
import yaml
from conftest import ROOT

import binacox_torch
from binacox_torch.cli import main

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
pytestmark = pytest.mark.filterwarnings("ignore")
matplotlib.use("agg")


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text("utf-8"), re.DOTALL)


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.name)
def test_python_blocks_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec(compile("\n".join(blocks(page, "python")), page.name, "exec"), {})


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_commands_compose_and_links_lead_somewhere(page):
    for line in "\n".join(blocks(page, "sh")).replace("\\\n", "").splitlines():
        words = shlex.split(line, comments=True)
        if words[:1] == ["binacox"] and not {"--multirun", "--config-dir", "--help"} & set(words):
            assert main([*words[1:], "--show-config"]) == 0
    links = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text("utf-8"))
    assert [link for link in links if not (page.parent / link).exists()] == []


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

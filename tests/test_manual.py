"""The examples, and the code in the README and docs, run as written."""

import doctest
import re
import runpy
import shlex
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import proxeb_arviz as pe
from proxeb_arviz.cli import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"(?ms)^```(python|console)\n(.*?)^```")
EXAMPLES = [
    pytest.param(
        path, id=path.stem, marks=pytest.mark.stan if "stan" in path.stem else pytest.mark.manual
    )
    for path in sorted((ROOT / "examples").glob("[!_]*.py"))
]

# The paper's short single chains and fixed schedules do draw warnings.
pytestmark = pytest.mark.filterwarnings("default::proxeb_arviz.ConvergenceWarning")


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    plt.close("all")


@pytest.mark.parametrize("script", EXAMPLES)
def test_an_example_runs_and_reports(script, monkeypatch, capsys):
    monkeypatch.syspath_prepend(script.parent)
    monkeypatch.setattr(sys, "argv", [script.name, "--quick"])
    runpy.run_path(str(script), run_name="__main__")
    assert capsys.readouterr().out.strip()


@pytest.mark.manual
@pytest.mark.parametrize(
    "page", [p for p in PAGES if BLOCK.search(p.read_text("utf-8"))], ids=lambda p: p.stem
)
def test_the_code_of_a_page_runs(page):
    namespace = {"__name__": "manual"}
    for language, code in BLOCK.findall(page.read_text("utf-8")):
        if language == "python":
            exec(compile(code, page.name, "exec"), namespace)
        for command in re.findall(r"(?m)^\$ proxeb (.*)", code):
            assert main(shlex.split(command, comments=True)) == 0, command


def test_docstring_examples_give_what_they_show():
    result = doctest.testmod(sys.modules[pe.fit.__module__])
    assert result.attempted > result.failed == 0


def test_the_api_page_lists_every_public_name():
    listed = set(re.findall(r"`(\w+)", (ROOT / "docs" / "api.md").read_text("utf-8")))
    assert set(pe.__all__) <= listed


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []

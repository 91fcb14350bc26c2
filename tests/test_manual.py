"""The examples, and the code in the README and docs, run as written."""

import doctest
import inspect
import re
import runpy
import shlex
import sys
from pathlib import Path
from typing import Any, get_args

import matplotlib.pyplot as plt
import pytest
from interface import public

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

# The paper's short single chains and fixed schedules do draw warnings, as does its prior at p > n.
pytestmark = pytest.mark.filterwarnings(
    "default::proxeb_arviz.ConvergenceWarning",
    "default:.*(One threshold does not suit|This prior cannot see):proxeb_arviz.DataWarning",
)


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


@pytest.mark.manual
@pytest.mark.parametrize("name", public())
def test_a_docstrings_example_gives_what_it_shows(name):
    example = doctest.DocTestParser().get_doctest(public()[name].__doc__, {}, name, None, None)
    result = doctest.DocTestRunner().run(example)
    assert result.attempted > result.failed == 0


def parameters(thing):
    if inspect.isclass(thing) and issubclass(thing, BaseException):
        return []
    return list(inspect.signature(thing).parameters.values())


@pytest.mark.parametrize("name", public())
def test_a_docstring_has_every_section_and_parameter(name):
    thing = public()[name]
    text = inspect.getdoc(thing)
    sections = {"Parameters", "Examples"} | (set() if inspect.isclass(thing) else {"Returns"})
    assert sections <= set(re.findall(r"(?m)^(\w+)\n-+$", text))
    described = ", ".join(re.findall(r"(?m)^\**([\w, ]+) : .+\n    \S", text)).split(", ")
    assert {parameter.name for parameter in parameters(thing)} <= set(described)


def test_few_public_parameters_have_no_real_type():
    types = [p.annotation for thing in public().values() for p in parameters(thing)]
    vague = [t for t in types if t in (Any, "Any", inspect.Parameter.empty) or Any in get_args(t)]
    assert len(vague) <= 0.05 * len(types)


def test_the_api_page_lists_every_public_name():
    listed = set(re.findall(r"`(\w+)", (ROOT / "docs" / "api.md").read_text("utf-8")))
    assert set(pe.__all__) <= listed


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []

"""The code in the README, the docs and the docstrings runs as written."""

import doctest
import inspect
import os
import re
import shlex
from pathlib import Path
from typing import Any, get_args

import matplotlib.pyplot as plt
import numpy as np
import pytest
from interface import public

import proxeb_arviz as pe
from proxeb_arviz.cli import main

ROOT = Path(__file__).parents[1]
PAGES = [
    ROOT / "README.md",
    ROOT / "CONTRIBUTING.md",
    ROOT / "CHANGELOG.md",
    *sorted((ROOT / "docs").glob("*.md")),
]
BLOCK = re.compile(
    r"(?ms)^```(python|console)\n(.*?)^```\n"
    r"(?:\n```output\n(.*?)^```\n)?"
    r"((?:\n!\[[^\n]*\n)*)"  # The images of its plots.
)
NUMBER = re.compile(r"(?<![\w.])(-?\d[\d,]*(?:\.\d+)?(?:e[-+]\d+)?)")

# The paper's short single chains and fixed schedules do draw warnings, as does its prior at p > n.
pytestmark = pytest.mark.filterwarnings(
    "ignore:The response follows a curve in 'bmi'",  # Where a page accepts -999 as a value.
    "default::proxeb_arviz.ConvergenceWarning",
    "default:.*(One threshold does not suit|This prior cannot see):proxeb_arviz.DataWarning",
)


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    plt.close("all")


@pytest.mark.manual
@pytest.mark.parametrize(
    "page", [p for p in PAGES if BLOCK.search(p.read_text("utf-8"))], ids=lambda p: p.stem
)
def test_the_code_of_a_page_prints_what_the_page_shows(page, capsys):
    """With REWRITE_OUTPUT=1 in the environment, the outputs and the images are made anew."""
    namespace, rewrite = {"__name__": "manual"}, os.environ.get("REWRITE_OUTPUT")

    def run(block):
        language, code, shown, images = block.groups()
        if language == "python":
            exec(compile(code, page.name, "exec"), namespace)
        for command in re.findall(r"(?m)^\$ proxeb (.*)", code):
            assert main(shlex.split(command, comments=True)) == 0, command
        printed = re.sub(r"(?m) +$", "", capsys.readouterr().out)
        paths = re.findall(r"\]\((.*)\)", images)
        assert len(paths) == len(plt.get_fignums()), f"Not one image for each plot of:\n{code}"
        for path, number in zip(paths if rewrite else [], plt.get_fignums(), strict=False):
            plt.figure(number).savefig(page.parent / path, dpi=100, metadata={"Software": None})
        plt.close("all")
        if shown is None:
            assert language == "console" or not printed, f"The page does not show:\n{printed}"
            return block[0]
        if shown.endswith("...\n"):  # Only the first lines are shown.
            printed = "".join(printed.splitlines(True)[: shown.count("\n") - 1]) + "...\n"
        assert rewrite or alike(shown, printed), printed
        return f"```{language}\n{code}```\n\n```output\n{printed}```\n{images}"

    text = BLOCK.sub(run, page.read_text("utf-8"))
    if rewrite:
        page.write_text(text, "utf-8")


def alike(shown, printed):
    """The same words, and numbers that differ by no more than another machine's draws would."""
    first, second = (NUMBER.split(" ".join(text.split())) for text in (shown, printed))
    numbers = [[float(n.replace(",", "")) for n in parts[1::2]] for parts in (first, second)]
    slack = [0.02 * ("." in number) for number in first[1::2]]
    return first[::2] == second[::2] and np.allclose(*numbers, rtol=0.05, atol=slack)


def test_stale_output_is_noticed():
    assert alike("bmi  524 0.99", "bmi 526 1.00")
    assert not any(
        alike("3 of s5 0.90", new) for new in ("4 of s5 0.90", "3 of s6 0.90", "3 of s5 0.8")
    )


@pytest.mark.manual
def test_the_readme_shows_how_the_demo_starts(capsys):
    shown = re.search(r"(?s)```output\n(Which of ten.*?)```", PAGES[0].read_text("utf-8"))[1]
    assert main(["demo", "--quiet"]) == 0
    printed = capsys.readouterr().out
    assert alike(shown, "".join(printed.splitlines(True)[: shown.count("\n")])), printed


@pytest.mark.manual
@pytest.mark.parametrize("name", [name for name in public() if ">>>" in public()[name].__doc__])
def test_a_docstrings_example_gives_what_it_shows(name):
    example = doctest.DocTestParser().get_doctest(public()[name].__doc__, {}, name, None, None)
    result = doctest.DocTestRunner().run(example)
    assert result.attempted > result.failed == 0


def parameters(thing):
    if inspect.isclass(thing) and issubclass(thing, BaseException):
        return []
    return list(inspect.signature(thing).parameters.values())


@pytest.mark.parametrize("name", public())
def test_a_docstring_describes_every_parameter(name):
    thing = public()[name]
    text = inspect.getdoc(thing)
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


def test_the_manual_imports_no_private_module():
    pages = "".join(page.read_text("utf-8") for page in PAGES)
    assert set(re.findall(r"(?m)^(?:from|import) proxeb_arviz\.([\w.]+)", pages)) == {"extension"}

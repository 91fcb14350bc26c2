import ast
import re
from graphlib import TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import proxeb_arviz

ROOT = Path(proxeb_arviz.__file__).parent
#: From the bottom up. The files at the top of data build a problem, from summary statistics too.
LAYERS = ["mcmc_stats", "model", "inference", "families", "priors", "lower data", "finemapping"]
LAYERS += ["data", "readers", "imputation", "results", "prediction", "decisions", "contrasts"]
LAYERS += [
    "diagnostics",
    "fitting",
    "validation",
    "interop",
    "plots",
    "reporting",
    "datasets",
    "estimators",
]
LAYERS += ["extension", "cli", "__main__"]
LOWER_DATA = {"tables", "columns", "encoding", "formulas", "constraints", "grouping", "checks"}
LOWER_DATA |= {"observations"}


def imports():
    """Each module's relative imports, as names below the package."""
    graph = {}
    for path in ROOT.rglob("*.py"):
        parts = path.relative_to(ROOT).with_suffix("").parts
        package = ".".join([ROOT.name, *parts[:-1]])
        nodes = [
            n
            for n in ast.walk(ast.parse(path.read_text("utf-8")))
            if isinstance(n, ast.ImportFrom) and n.level
        ]
        names = ["." * n.level + (n.module or alias.name) for n in nodes for alias in n.names]
        graph[".".join(parts)] = {resolve_name(name, package).partition(".")[2] for name in names}
    return graph


def height(module):
    top, _, rest = module.partition(".")
    if top == "data" and rest.partition(".")[0] in LOWER_DATA:
        top = "lower data"
    return LAYERS.index(top) if top in LAYERS else -1


def test_imports_run_one_way():
    graph = imports()
    assert len(list(TopologicalSorter(graph).static_order())) >= len(graph) > 50
    assert [(a, b) for a, used in graph.items() for b in used if height(b) > height(a)] == []


def test_no_test_or_simulation_imports_a_benchmark():
    project = Path(__file__).parents[1]
    files = [path for top in ("tests", "simulations") for path in (project / top).rglob("*.py")]
    importing = re.compile(r"(?m)^\s*(from|import) benchmarks\b")
    assert len(files) > 100
    assert [path.name for path in files if importing.search(path.read_text("utf-8"))] == []


def test_reductions_and_plots_never_see_a_sampler():
    readers = ("decisions", "contrasts", "diagnostics", "interop", "plots", "reporting")
    used = {b for a, names in imports().items() if a.startswith(readers) for b in names}
    assert "results.draws" in used
    assert not [
        name for name in used if re.match(r"inference.(sampler|gibbs|langevin|driver|chains)", name)
    ]

import importlib
import signal

import matplotlib
import pytest
from hypothesis import settings
from support import fit, regression

import proxeb_arviz as pe

matplotlib.use("agg")
signal.signal(signal.SIGINT, signal.default_int_handler)  # A background job starts without it.
settings.register_profile("quick", derandomize=True, max_examples=15, deadline=None, database=None)
settings.load_profile("quick")


@pytest.fixture
def monkeypatch(monkeypatch):
    """Load the package first. A module first imported under a patch would keep the patched name."""
    for name in pe.__all__:
        getattr(pe, name)
    importlib.import_module("proxeb_arviz.cli.commands")
    return monkeypatch


@pytest.fixture(scope="session")
def small():
    """A converged fit of five named columns. Tests must not change it."""
    return fit(*regression(), draws=1000)


@pytest.fixture(scope="session")
def diabetes():
    return pe.fit(*pe.datasets.load_diabetes(), random_seed=1, progressbar=False)

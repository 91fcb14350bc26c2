"""What a waiting user sees: progress bars, and word that kernels are compiling."""

import importlib.util
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from numba.core import event

QUIET_SECONDS = 1.0


def _in_notebook() -> bool:
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")


@contextmanager
def progress_bar(label: str, total: int | None, show: bool) -> Iterator[Any]:
    """A tqdm bar that appears once a run proves long, or None where nobody would see it."""
    notebook = _in_notebook()
    if not show or not (notebook or (sys.stderr is not None and sys.stderr.isatty())):
        yield None
        return
    widget = notebook and importlib.util.find_spec("ipywidgets") is not None
    tqdm = importlib.import_module("tqdm.notebook" if widget else "tqdm").tqdm
    with tqdm(desc=label, total=total, unit=" steps", delay=QUIET_SECONDS, leave=notebook) as bar:
        yield bar


class _CompileNotice(event.Listener):
    said = False

    def on_start(self, started: Any) -> None:
        ours = started.data["module"].startswith("proxeb_arviz")
        if ours and not _CompileNotice.said:
            _CompileNotice.said = True
            print("proxeb: compiling kernels; later runs reuse them.", file=sys.stderr, flush=True)

    def on_end(self, ended: Any) -> None:
        pass


@contextmanager
def compile_notice(show: bool) -> Iterator[None]:
    if show:
        with event.install_listener("numba:run_pass", _CompileNotice()):
            yield
    else:
        yield

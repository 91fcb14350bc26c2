"""What a waiting user sees and can do: progress bars, word of compiling, and a prompt Ctrl-C."""

import contextvars
import importlib.util
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from typing import Any, TypeVar

from numba.core import event

Result = TypeVar("Result")

#: Multiply-adds that take a few tenths of a second.
LONG = 2e9

#: Multiply-adds in one stretch of a loop, some tens of milliseconds. It is a count and not a time,
#: so that rounding, and with it every draw, is the same on each run.
STRETCH_COST = 2e8


def in_background(call: Callable[..., Result], *arguments: Any) -> Future[Result]:
    """Start a call on a thread that neither its caller nor the interpreter has to wait for."""
    future: Future[Result] = Future()

    def run() -> None:
        try:
            future.set_result(call(*arguments))
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=contextvars.copy_context().run, args=(run,), daemon=True).start()
    return future


def interruptibly(cost: float, call: Callable[..., Result], *arguments: Any) -> Result:
    """Make a call of about ``cost`` multiply-adds, in a way that Ctrl-C can abandon.

    The call must release the GIL, as NumPy's linear algebra does and most of SciPy's does not.
    """
    if cost < LONG or threading.current_thread() is not threading.main_thread():
        return call(*arguments)
    return awaited(in_background(call, *arguments))


def awaited(future: Future[Result]) -> Result:
    """Wait for a future in short spells, since not every system lets a signal end a long wait."""
    while not wait([future], 0.1).done:
        pass
    return future.result()


QUIET_SECONDS = 1.0


def _in_notebook() -> bool:
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")


@contextmanager
def progress_bar(label: str, total: int | None, show: bool) -> Iterator[Any]:
    """Give a tqdm bar that appears once a run proves long, or None if nobody would see it."""
    notebook = _in_notebook()
    if not show or not (notebook or (sys.stderr is not None and sys.stderr.isatty())):
        yield None
        return
    widget = notebook and importlib.util.find_spec("ipywidgets") is not None
    tqdm = importlib.import_module("tqdm.notebook" if widget else "tqdm").tqdm
    with tqdm(desc=label, total=total, unit=" steps", delay=QUIET_SECONDS, leave=notebook) as bar:
        yield bar


def on_threads(
    cores: int, progressbar: bool, function: Callable[[Any], Result], items: Sequence[Any]
) -> Iterator[Result]:
    """Apply a function to each item, and give the results in order. No call should take long."""
    pool = ThreadPoolExecutor(cores)
    try:
        with progress_bar("Reading the rows", len(items), progressbar) as bar:
            for result in pool.map(function, items):
                if bar is not None:
                    bar.update()
                yield result
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


class _CompileNotice(event.Listener):
    said = False

    def on_start(self, started: Any) -> None:
        is_our_code = started.data["module"].startswith("proxeb_arviz")
        if is_our_code and not _CompileNotice.said:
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

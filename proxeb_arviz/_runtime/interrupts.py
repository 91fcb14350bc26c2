"""Keeping Ctrl-C prompt while compiled code runs.

Python handles a signal only on the main thread, and only between its own instructions.
"""

import contextvars
import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import Any, TypeVar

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
    """The result of a call of about ``cost`` multiply-adds, which Ctrl-C can abandon.

    The call must release the GIL, as NumPy's linear algebra does and most of SciPy's does not.
    """
    if cost < LONG or threading.current_thread() is not threading.main_thread():
        return call(*arguments)
    return awaited(in_background(call, *arguments))


def awaited(future: Future[Result]) -> Result:
    """Wait in short spells, because not every system lets a signal end a long one."""
    while not wait([future], 0.1).done:
        pass
    return future.result()

"""Bring an exception that compiled code raised back to the Python code that called it.

A routine is a C function, so an exception cannot leave it. Numba hands the exception to
``sys.unraisablehook`` instead, and the routine returns as if nothing had happened.
"""

import sys
import threading
from collections.abc import Callable
from typing import Any


class _Thread(threading.local):
    #: What has been raised under this thread's current call. It is None outside compiled code.
    raised: list[BaseException] | None = None


_thread = _Thread()


class _Hook:
    """Keep the first exception of our own routines, and pass any other to the earlier hook."""

    def __init__(self, earlier: Callable[[Any], Any]):
        self.earlier = earlier

    def __call__(self, report: Any) -> None:
        from_numba = isinstance(report.object, str) and "numba" in report.object
        if _thread.raised is None or not from_numba:
            self.earlier(report)
        elif not _thread.raised:
            _thread.raised.append(report.exc_value)


def call_compiled(function: Callable[..., Any], *arguments: Any) -> Any:
    """Call a compiled function, and then raise the first exception that a routine raised."""
    if not isinstance(sys.unraisablehook, _Hook):
        sys.unraisablehook = _Hook(sys.unraisablehook)
    outer = _thread.raised
    raised = _thread.raised = []
    try:
        result = function(*arguments)
    finally:
        _thread.raised = outer
    if raised:
        raised[0].add_note(
            "Compiled code raised this. Run again with NUMBA_DISABLE_JIT=1 to see the line."
        )
        raise raised[0]
    return result

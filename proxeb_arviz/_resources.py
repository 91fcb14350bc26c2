"""The machine's cores and memory, and the BLAS threads that compete for them."""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

import psutil
from threadpoolctl import ThreadpoolController

from .errors import InputError

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def available_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def available_memory() -> int:
    limits = [psutil.virtual_memory().available]
    for path in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):  # Absent, or the word "max".
            limits.append(int(Path(path).read_text()))
    return min(limits)


def require_memory(values: int, what: str, remedy: str) -> None:
    """Refuse to hold this many doubles if they would not fit."""
    needed, available = 8 * values, available_memory()
    if needed > 0.8 * available:
        raise InputError(
            f"{what} would take {needed / 1e9:,.1f} GB of memory, and {available / 1e9:,.1f} GB "
            f"is available. " + remedy
        )


@cache
def _blas() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  The controller only sees libraries that are loaded.

    return ThreadpoolController()


_lock = threading.Lock()
_holders = 0
_limit: Any = None


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """Leave the cores to the chains.

    The limit is process-wide, so overlapping fits share it and the last one out lifts it.
    """
    global _holders, _limit
    with _lock:
        if _holders == 0:
            _limit = _blas().limit(limits=1, user_api="blas")
        _holders += 1
    try:
        yield
    finally:
        with _lock:
            _holders -= 1
            if _holders == 0:
                _limit.restore_original_limits()

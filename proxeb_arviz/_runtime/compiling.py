"""How the inner loops are compiled, cached and joined together.

A ``routine`` is compiled once, by itself, for the types in its annotations. Others call it through
its symbol, or through a struct's field that ``bind`` has filled. So a fit compiles only the
routines that it uses, and an edit recompiles only its own file and those that copy in a ``helper``
from it. Nothing compiled allocates, so it runs without reference counting and without the GIL.
"""

import gc
import hashlib
import inspect
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any, TypeAlias, TypeVar

import numba
import numpy as np
from llvmlite import binding
from numba.core import cgutils
from numba.core.caching import FunctionCache
from numba.core.ccallback import CFunc
from numba.core.sigutils import normalize_signature
from numba.extending import lower_builtin, overload, type_callable

from . import lowering, structs
from .structs import INTERPRETED, Bound, Struct, numba_type
from .waiting import LONG, interruptibly

Function = TypeVar("Function", bound=Callable[..., Any])
#: A routine that is bound to all that it needs.
Step: TypeAlias = Callable[[], None]

# Sums may be reordered so that they vectorise. NaN and infinity keep their meaning.
_OPTIONS = {"fastmath": {"reassoc", "contract", "nsz"}, "error_model": "numpy", "_nrt": False}
_SIGNATURES: dict[Any, Any] = {}  # Every routine's types.
_COMPILED: dict[Any, Any] = {}
_HELPERS: set[Any] = set()
_lock = threading.RLock()


def helper(function: Function) -> Function:
    """Copy a short function into the routines that call it. From Python it runs as written."""
    options = {
        "forceinline": True,
        "no_cpython_wrapper": True,
        "no_cfunc_wrapper": True,
        **_OPTIONS,
    }
    overload(function, jit_options=options, strict=False)(lambda *_, **__: function)
    _HELPERS.add(function)
    return function


def routine(function: Function) -> Function:
    """Compile a function when it is first needed. From Python it runs as written."""
    annotations = inspect.get_annotations(function, eval_str=True)
    *arguments, result = map(numba_type, annotations.values())
    signature = result(*arguments)
    _SIGNATURES[function] = signature

    def typer(*given: Any) -> Any:
        return signature

    def call(context: Any, builder: Any, _: Any, values: Any) -> Any:
        if function not in _COMPILED:  # Linking to a missing symbol would end the process.
            raise TypeError(
                f"Compiled code reaches {function.__name__} in a way that cannot be followed. "
                f"Call it as {function.__name__}(...) or module.{function.__name__}(...)."
            )
        prototype = lowering.function_type(context, signature)
        callee = cgutils.get_or_insert_function(builder.module, prototype, _symbol(function))
        value = builder.call(callee, values)
        return context.get_dummy_value() if result == numba.void else value

    typer.__signature__ = inspect.signature(function)  # type: ignore[attr-defined]
    type_callable(function)(lambda context: typer)
    lower_builtin(function, *arguments)(call)
    return function


class _Interpreted(Bound):
    """A bound routine that runs as Python. Its ``routine`` is the function as it was written."""

    routine: Callable[..., Any]

    def __call__(self, *others: Any) -> Any:
        with np.errstate(all="ignore"):  # Compiled code overflows and divides by zero quietly.
            return self.routine(self.owner, *others)


def bind(function: Callable[..., Any], struct: Struct) -> Any:
    """Compile a routine if that is still to do, and fix ``struct`` as its first argument."""
    if struct.pointer_type != _SIGNATURES[function].args[0]:
        raise TypeError(f"{function.__name__} does not take a {type(struct).__name__}.")
    signature = _bound_signature(function)
    if INTERPRETED:
        bound = _Interpreted(0, struct.address, signature, struct)
        bound.routine = function
        return bound
    if function not in _COMPILED:
        interruptibly(LONG, _compile, function)
    return Bound(_COMPILED[function].address, struct.address, signature, struct)


@cache
def _bound_signature(function: Any) -> Any:
    signature = _SIGNATURES[function]
    return signature.return_type(*signature.args[1:])


def _digest(*parts: Any) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:10]


def _symbol(function: Any) -> str:
    return f"{function.__module__}.{function.__name__}_{_digest(_SIGNATURES[function])}"


@cache
def _file_digest(path: str) -> str:
    return _digest(Path(path).read_bytes() if Path(path).is_file() else path)


def _named_values(function: Any) -> Iterator[Any]:
    """Find what a function names: globals, variables of its closure, and modules' attributes."""
    names = function.__code__.co_names
    values = [function.__globals__.get(name) for name in names]
    values += [cell.cell_contents for cell in function.__closure__ or ()]
    modules = set()
    while values:
        value = values.pop(0)
        if not isinstance(value, ModuleType):
            yield value
        elif value not in modules:
            modules.add(value)
            values += [vars(value).get(name) for name in names]


def _dependencies(function: Any) -> Iterator[Any]:
    """List the routines that a function calls, and the code and numbers that it copies in."""
    yield _file_digest(function.__code__.co_filename)
    for value in _named_values(function):
        is_function = isinstance(value, FunctionType)
        if is_function and value in _HELPERS:
            yield from _dependencies(value)
        elif isinstance(value, int | float) or (is_function and value in _SIGNATURES):
            yield value
        elif hasattr(value, "_defn"):  # Numba keeps an intrinsic's definition there.
            yield _file_digest(value._defn.__code__.co_filename)


class _ForgivingCache(FunctionCache):
    """Numba's cache of one function, which is a help and never a reason to fail."""

    def load_overload(self, *arguments: Any) -> Any:
        try:
            return super().load_overload(*arguments)
        except Exception:  # A file that was cut short raises whatever unpickling comes upon.
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, *arguments: Any) -> None:
        with suppress(OSError):
            super().save_overload(*arguments)


def _compile(function: Any) -> None:
    """Compile a routine, after those that it calls, or load it from the cache."""
    with _lock:
        if function in _COMPILED:
            return
        key = [_file_digest(path) for path in (__file__, structs.__file__, lowering.__file__)]
        key += [_symbol(function), f"bounds checked: {bool(numba.config.BOUNDSCHECK)}"]
        for dependency in _dependencies(function):
            if callable(dependency):
                _compile(dependency)
                key.append(_symbol(dependency))
            else:
                key.append(dependency)
        function.__qualname__ = f"{function.__name__}_{_digest(key)}"  # It names the cached file.
        compiled = _cached_or_compiled(function)
        binding.add_symbol(_symbol(function), compiled.address)
        _COMPILED[function] = compiled


@contextmanager
def _without_garbage_collection() -> Iterator[None]:
    """Compiling makes millions of small objects, and each batch would set off a search of all."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def _cached_or_compiled(function: Any) -> Any:
    """Load a routine from the cache, or compile it. A damaged file there is replaced."""
    compiled = CFunc(function, normalize_signature(_SIGNATURES[function]), {}, _OPTIONS)
    with suppress(RuntimeError):  # No cache folder can be written to.
        compiled._cache = _ForgivingCache(function)
    with _without_garbage_collection():
        compiled.compile()
    return compiled


class _Repeated(Struct):
    first: Step
    times: int
    then: Step
    has_then: bool


@routine
def _repeat(steps: _Repeated) -> None:
    for _ in range(steps.times):
        steps.first()
    if steps.has_then:
        steps.then()


def in_turn(*steps: Step, times: int = 1) -> Step:
    """Join steps into one that takes them in order, ``times`` times over."""
    if not steps:
        return bind(_repeat, _Repeated(times=0))
    if times != 1:
        return bind(_repeat, _Repeated(first=in_turn(*steps), times=times))
    first, *rest = steps
    if not rest:
        return first
    return bind(_repeat, _Repeated(first=first, times=1, then=in_turn(*rest), has_then=True))

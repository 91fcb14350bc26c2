"""How the inner loops are compiled, cached and joined together.

A ``routine`` is compiled once, by itself, for the types in its annotations. Others call it through
its symbol, or through a struct's field that ``bind`` has filled. So a fit compiles only the
routines that it uses, and an edit recompiles only its own file and those that copy in a ``helper``
from it. Nothing compiled allocates, so it runs without reference counting and without the GIL.
"""

import hashlib
import inspect
import math
import threading
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from types import FunctionType
from typing import Any, TypeAlias, TypeVar

import numba
from llvmlite import binding, ir
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, overload, type_callable

from . import structs
from .structs import Bound, Struct, function_type, numba_type
from .waiting import LONG, interruptibly

Function = TypeVar("Function", bound=Callable[..., Any])
#: A routine that is bound to all that it needs.
Step: TypeAlias = Callable[[], None]

# Sums may be reordered so that they vectorise. NaN and infinity keep their meaning.
_OPTIONS = {"fastmath": {"reassoc", "contract", "nsz"}, "error_model": "numpy", "_nrt": False}
_SIGNATURES: dict[Any, Any] = {}  # Of the routines.
_COMPILED: dict[Any, Any] = {}
_HELPERS: set[Any] = set()
_lock = threading.RLock()


def helper(function: Function) -> Function:
    """Copy a short function into the routines that call it. From Python it runs as written."""
    options = {"forceinline": True, **_OPTIONS}
    overload(function, jit_options=options, strict=False)(lambda *_, **__: function)
    _HELPERS.add(function)
    return function


def routine(function: Function) -> Function:
    """Compile a function when it is first needed. From Python it runs as written."""
    *arguments, result = map(numba_type, inspect.get_annotations(function, eval_str=True).values())
    signature = _SIGNATURES[function] = result(*arguments)

    def typer(*given: Any) -> Any:
        return signature

    def call(context: Any, builder: Any, _: Any, values: Any) -> Any:
        prototype = function_type(context, signature)
        callee = cgutils.get_or_insert_function(builder.module, prototype, _symbol(function))
        value = builder.call(callee, values)
        return context.get_dummy_value() if result == numba.void else value

    typer.__signature__ = inspect.signature(function)  # type: ignore[attr-defined]
    type_callable(function)(lambda context: typer)
    lower_builtin(function, *arguments)(call)
    return function


def bind(function: Callable[..., Any], struct: Struct) -> Any:
    """The routine with this first argument."""
    if function not in _COMPILED:
        interruptibly(LONG, _compile, function)
    signature = _SIGNATURES[function]
    if struct.pointer_type != signature.args[0]:
        raise TypeError(f"{function.__name__} does not take a {type(struct).__name__}.")
    return Bound(_COMPILED[function].address, struct.address, _rest(function), struct)


@cache
def _rest(function: Any) -> Any:
    return _SIGNATURES[function].return_type(*_SIGNATURES[function].args[1:])


def _digest(*parts: Any) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:10]


def _symbol(function: Any) -> str:
    return f"{function.__module__}.{function.__name__}_{_digest(_SIGNATURES[function])}"


@cache
def _source(path: str) -> str:
    return _digest(Path(path).read_bytes() if Path(path).is_file() else path)


def _uses(function: Any) -> Iterator[Any]:
    """The routines that it calls, and what identifies the code and numbers that it copies in."""
    yield _source(function.__code__.co_filename)
    for name in function.__code__.co_names:
        value = function.__globals__.get(name)
        if isinstance(value, FunctionType):
            yield from (
                _uses(value) if value in _HELPERS else ([value] if value in _SIGNATURES else [])
            )
        elif isinstance(value, int | float):
            yield value
        elif hasattr(value, "_defn"):  # An intrinsic.
            yield _source(value._defn.__code__.co_filename)


def _compile(function: Any) -> None:
    with _lock:
        if function in _COMPILED:
            return
        key = [_source(__file__), _source(structs.__file__), _symbol(function)]
        for used in _uses(function):
            if callable(used):
                _compile(used)
            key.append(_symbol(used) if callable(used) else used)
        function.__qualname__ = f"{function.__name__}_{_digest(key)}"  # It names the cached file.
        try:
            compiled = numba.cfunc(_SIGNATURES[function], cache=True, **_OPTIONS)(function)
        except (RuntimeError, OSError):  # No cache folder can be written to.
            compiled = numba.cfunc(_SIGNATURES[function], **_OPTIONS)(function)
        binding.add_symbol(_symbol(function), compiled.address)
        _COMPILED[function] = compiled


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
    """One step that takes these in order, so many times over."""
    if not steps:
        return bind(_repeat, _Repeated(times=0))
    if times != 1:
        return bind(_repeat, _Repeated(first=in_turn(*steps), times=times))
    if len(steps) == 1:
        return steps[0]
    return bind(
        _repeat, _Repeated(first=steps[0], times=1, then=in_turn(*steps[1:]), has_then=True)
    )


@intrinsic
def call_address(typing_context: Any, address: Any, arrays: Any) -> Any:
    """Call the C function at ``address`` with a pointer to the data of each array."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointer = ir.IntType(8).as_pointer()
        data = []
        for position, kind in enumerate(arrays):
            value = builder.extract_value(arguments[1], position)
            array = context.make_array(kind)(context, builder, value)
            data.append(builder.bitcast(array.data, pointer))
        prototype = ir.FunctionType(ir.VoidType(), [pointer] * len(data))
        builder.call(builder.inttoptr(arguments[0], prototype.as_pointer()), data)
        return context.get_dummy_value()

    return numba.types.void(address, arrays), generate


@intrinsic
def float_at(typing_context: Any, address: Any) -> Any:
    """The float at an address that ``Struct.address_of`` gave."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(builder.inttoptr(arguments[0], ir.DoubleType().as_pointer()))

    return numba.float64(address), generate


def sqrt(x: float) -> float:
    """One instruction, where numba's ``math.sqrt`` is a call that spills every register."""
    return math.sqrt(x)


type_callable(sqrt)(lambda context: lambda x: numba.float64(numba.float64))


@lower_builtin(sqrt, numba.float64)
def _lower_sqrt(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.call(builder.module.declare_intrinsic("llvm.sqrt", [ir.DoubleType()]), values)

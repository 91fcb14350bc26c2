"""How the numba kernels are compiled, cached and fed.

Kernels take arrays and NamedTuples, which numba can cache, and never allocate. That lets helpers
run without reference counting, whose atomic operations would cost more than a small step does.
"""

import hashlib
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic, overload

from .._common.types import Array, Record

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered so that they vectorise. NaN and infinity keep their meaning.
_OPTIONS = {"fastmath": {"reassoc", "contract", "nsz"}, "error_model": "numpy", "_nrt": False}


def _source_digest() -> str:
    root = Path(__file__).parent
    shared = [root / f"{name}.py" for name in ("_jit", "_lanes", "model/layouts", "model/proximal")]
    rowwise = sorted(set(root.glob("model/rowwise/*.py")) - {root / "model/rowwise/term.py"})
    files = shared + rowwise + sorted(root.glob("inference/kernels/**/*.py"))
    return hashlib.sha256(b"".join(f.read_bytes() for f in files if f.exists())).hexdigest()[:10]


_DIGEST = _source_digest()


def kernel(function: Function) -> Function:
    """Compile an entry point: cached on disk, and run without the GIL."""
    # numba only watches the entry point's own file. The digest covers the helpers' files too.
    function.__qualname__ += f"_{_DIGEST}"
    options = {"nogil": True, "no_cfunc_wrapper": True, **_OPTIONS}
    # Without reference counting, numba never releases a Generator that it was handed.
    options["_nrt"] = "rng" in function.__annotations__
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # Neither the package nor the user's cache folder is writable.
        return cast(Function, numba.njit(**options)(function))


_VARIANTS: dict[tuple[Any, Any], Any] = {}


def _register(function: Function, **options: Any) -> Function:
    def implementation(*types: Any, **_: Any) -> Any:
        return _VARIANTS.get((function, getattr(types[0], "instance_class", None)), function)

    options = {"no_cfunc_wrapper": True, **_OPTIONS, **options}
    overload(function, jit_options=options, strict=False)(implementation)
    return function


def helper(function: Function) -> Function:
    """Compile a function into the kernels that call it. From Python it runs as written."""
    return _register(function, forceinline=True)


def routine(function: Function) -> Function:
    """A helper that is too long, or too seldom reached, to copy into each caller."""
    return _register(function)


def variant(generic: Callable[..., Any], kind: type) -> Callable[[Function], Function]:
    """Compile a function in place of a helper or routine whose first argument is of this kind."""

    def register(function: Function) -> Function:
        _VARIANTS[generic, kind] = function
        return function

    return register


@intrinsic
def call_address(typing_context: Any, address: Any, arrays: Any) -> Any:
    """Call the C function at ``address`` with a pointer to the data of each array.

    An address is an ordinary integer argument, so the caller stays cacheable.
    """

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


def padded(length: int) -> int:
    """The next multiple of eight doubles, which is one cache line."""
    return -(-length // 8) * 8


def aligned_zeros(*shape: int) -> Array:
    """Zeros on cache lines of their own, so that threads never share one."""
    size = math.prod(shape)
    buffer = np.zeros(size + 16)
    start = (-buffer.ctypes.data % 64) // 8
    return buffer[start : start + size].reshape(shape)


def aligned_copy(array: Array) -> Array:
    """The array, aligned, with each axis padded by zeros to whole cache lines."""
    out = aligned_zeros(*map(padded, array.shape))
    out[tuple(map(slice, array.shape))] = array
    return out


def records(names: tuple[str, ...], *shape: int) -> Any:
    """An array of zeroed records. Python and the kernels both reach a field as an attribute."""
    dtype = np.dtype([(name, float) for name in names])
    return aligned_zeros(math.prod(shape) * len(names)).view(dtype).reshape(shape).view(np.recarray)


def record(**values: float) -> Record:
    one = records(tuple(values), 1)
    one[0] = tuple(values.values())
    return one[0]


def new_state(kind: Any, p: int, cache: int, **scalars: float) -> Any:
    """A zeroed state whose fields are vectors of length p, then a cache, then these scalars."""
    vectors = aligned_zeros(len(kind._fields) - 2, padded(p))
    return kind(*vectors, aligned_zeros(cache), record(**scalars))

"""State that Python and compiled code share by reference.

Numba passes a tuple of arrays as every one of their pointers, shapes and strides, and compiles a
function again for each kind of tuple. A ``Struct`` is one pointer to a block of words. This file
is Python's view of that block, and ``lowering`` is compiled code's view.
"""

import ctypes
import inspect
import math
from collections.abc import Callable
from typing import Annotated, Any, ClassVar, NamedTuple, Self, TypeAlias, get_args, get_origin

import numba
import numpy as np
from numba import types
from numba.core.typing import templates

from .._common.types import Array
from .failures import call_compiled
from .lowering import Pointer, never_set, register_methods

Vector: TypeAlias = Annotated[Array, numba.float64[::1]]
Grid: TypeAlias = Annotated[Array, numba.float64[:, ::1]]
Indices: TypeAlias = Annotated[Array, numba.int64[::1]]
Flags: TypeAlias = Annotated[Array, numba.boolean[::1]]
#: Unsigned indices spare a loop the check for negative ones.
Unsigned: TypeAlias = Annotated[Array, numba.uint64[::1]]
Narrow: TypeAlias = Annotated[Array, numba.uint32[::1]]

#: Whether routines run as plain Python, which is what NUMBA_DISABLE_JIT=1 asks for.
INTERPRETED = bool(numba.config.DISABLE_JIT)

_SCALARS = {float: numba.float64, int: numba.int64, bool: numba.boolean, None: numba.void}


class Bound(NamedTuple):
    """A C function together with its first argument, as a ``Callable`` field holds it."""

    function: int  # An address, and so is the argument.
    argument: int
    signature: Any  # The types of the other arguments and of the result.
    owner: Any  # The object that keeps the argument alive.

    def __call__(self, *numbers: float) -> Any:
        """Run the function without the GIL. Any other arguments must be floats."""
        result = ctypes.c_double if self.signature.return_type == numba.float64 else None
        prototype = ctypes.CFUNCTYPE(result, ctypes.c_void_p, *[ctypes.c_double] * len(numbers))
        return call_compiled(prototype(self.function), self.argument, *numbers)


def numba_type(annotation: Any) -> Any:
    """Translate an annotation to Numba's type. A ``Callable`` becomes a signature."""
    origin = get_origin(annotation)
    arguments = get_args(annotation)
    if origin is Annotated:
        return arguments[1]
    if origin is tuple:
        return types.Tuple([numba_type(item) for item in arguments])
    if origin is Callable:
        parameters, result = arguments
        return numba_type(result)(*map(numba_type, parameters))
    return _SCALARS.get(annotation) or annotation.pointer_type


class _Slot(NamedTuple):
    """What Python needs to read or write a field. Asking Numba each time is slow."""

    place: int  # The index of the field's first word.
    form: str  # One of "number", "array", "struct" and "call".
    detail: Any  # A number's Python type, an array's dtype and rank, or else Numba's type.

    @classmethod
    def of(cls, place: int, kind: Any) -> "_Slot":
        if isinstance(kind, types.Number | types.Boolean):
            return cls(place, "number", float if kind is numba.float64 else int)
        if isinstance(kind, types.Array):
            return cls(place, "array", (np.dtype(kind.dtype.name), kind.ndim))
        return cls(place, "struct" if isinstance(kind, Pointer) else "call", kind)


def _word_count(kind: Any) -> int:
    """Count a field's words: an array also stores its shape, and a function its argument."""
    if isinstance(kind, templates.Signature):
        return 2
    if isinstance(kind, types.Array):
        return int(1 + kind.ndim)
    return 1


class Struct:
    """A record whose annotations are its fields.

    A number that is not given is zero, and an array is empty. Compiled code may change a float,
    an int, or what an array holds. It reads the other fields once.
    """

    pointer_type: ClassVar[Any]
    _slots: ClassVar[dict[str, _Slot]]

    def __init_subclass__(cls) -> None:
        fields = {}
        place = 0
        for name, annotation in inspect.get_annotations(cls, eval_str=True).items():
            kind = numba_type(annotation)
            fields[name] = (place, kind)
            place += _word_count(kind)
        cls.pointer_type = Pointer(cls.__name__, fields)
        cls._slots = {name: _Slot.of(*field) for name, field in fields.items()}
        register_methods(cls.pointer_type)

    def __init__(self, **values: Any):
        # A spare cache line lies on either side, so that threads never share one.
        block = (ctypes.c_int64 * (3 * len(self._slots) + 16))()
        raw = memoryview(block).cast("B")[64:]
        address = ctypes.addressof(block) + 64
        vars(self).update(_floats=raw.cast("d"), _words=raw.cast("q"), address=address)
        for name, value in values.items():
            self.__setattr__(name, value)

    def __getattr__(self, name: str) -> Any:
        """Read a number from the shared words. Any other field comes here only if it is unset."""
        if name not in self._slots:
            raise AttributeError(f"{type(self).__name__} has no field {name!r}.")
        place, form, detail = self._slots[name]
        if form == "array":
            return np.zeros((0,) * detail[1])
        if form != "number":
            raise AttributeError(never_set(self.pointer_type, name))
        if detail is int:
            return self._words[place]
        # NumPy's floats divide by zero as compiled code does.
        return np.float64(self._floats[place]) if INTERPRETED else self._floats[place]

    def __setattr__(self, name: str, value: Any) -> None:
        place, form, detail = self._slots[name]
        if form == "number":
            store = self._floats if detail is float else self._words
            store[place] = detail(value)
            return
        if form == "array":
            fits = (value.dtype, value.ndim) == detail and value.flags.c_contiguous
            words = [value.ctypes.data, *value.shape]
        elif form == "struct":
            fits = value.pointer_type is detail
            words = [value.address]
        else:
            fits = value.signature == detail
            words = [value.function, value.argument]
        if not fits:  # Compiled code checks nothing.
            _, kind = self.pointer_type.fields[name]
            raise TypeError(f"{type(self).__name__}.{name} must be a {kind}.")
        for offset, word in enumerate(words):
            self._words[place + offset] = word
        vars(self)[name] = value

    def replace(self, **changes: Any) -> Self:
        """Make a copy with these changes, which shares this struct's arrays."""
        other = type(self)()
        other._words[:] = self._words
        vars(other).update(vars(self) | vars(other))
        for name, value in changes.items():
            setattr(other, name, value)
        return other

    def address_of(self, name: str) -> int:
        return int(self.address + 8 * self._slots[name].place)


def padded(length: int) -> int:
    """Round a length up to a multiple of eight doubles, which is one cache line."""
    return -(-length // 8) * 8


def aligned_zeros(*shape: int) -> Array:
    """Make zeros on cache lines of their own, so that threads never share one."""
    size = math.prod(shape)
    buffer = np.zeros(size + 16)
    start = (-buffer.ctypes.data % 64) // 8
    return buffer[start : start + size].reshape(shape)


def aligned_copy(array: Array) -> Array:
    """Copy an array to aligned memory, padding each axis with zeros to whole cache lines."""
    out = aligned_zeros(*map(padded, array.shape))
    out[tuple(map(slice, array.shape))] = array
    return out


class Entry:
    """One element of an array, which a chain can treat as a struct's scalar of any name."""

    def __init__(self, array: np.ndarray, index: int):
        vars(self)["element"] = array[index : index + 1]

    def __getattr__(self, name: str) -> float:
        return float(self.element[0])  # type: ignore[index]

    def __setattr__(self, name: str, value: float) -> None:
        self.element[0] = value  # type: ignore[index]

    def address_of(self, name: str) -> int:
        return vars(self)["element"].ctypes.data

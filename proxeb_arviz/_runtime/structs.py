"""State that Python and compiled code share by reference.

Numba passes a tuple of arrays as every one of their pointers, shapes and strides, and compiles a
function again for each kind of tuple. A ``Struct`` is one pointer to a block of words.
"""

import ctypes
import hashlib
import inspect
import math
from collections.abc import Callable
from typing import Annotated, Any, ClassVar, NamedTuple, Self, TypeAlias, get_args, get_origin

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core.typing import templates
from numba.extending import (
    lower_builtin,
    lower_getattr_generic,
    lower_setattr_generic,
    models,
    register_model,
)

from .._common.types import Array

Vector: TypeAlias = Annotated[Array, numba.float64[::1]]
Grid: TypeAlias = Annotated[Array, numba.float64[:, ::1]]
Indices: TypeAlias = Annotated[Array, numba.int64[::1]]
Flags: TypeAlias = Annotated[Array, numba.boolean[::1]]
#: Unsigned indices spare a loop the check for negative ones.
Unsigned: TypeAlias = Annotated[Array, numba.uint64[::1]]
Narrow: TypeAlias = Annotated[Array, numba.uint32[::1]]

_WORD = ir.IntType(64)
_SCALARS = {float: numba.float64, int: numba.int64, bool: numba.boolean, None: numba.void}


class Bound(NamedTuple):
    """A compiled function with its first argument, as a ``Callable`` field holds it."""

    function: int
    argument: int
    signature: Any  # Of the other arguments.
    owner: Any  # What keeps the argument alive.

    def __call__(self) -> None:
        """Run one that takes nothing else, without the GIL."""
        ctypes.CFUNCTYPE(None, ctypes.c_void_p)(self.function)(self.argument)


class _Pointer(types.Type):
    """Numba's type for a struct. Its name changes with its layout, and so do the cache's keys."""

    def __init__(self, name: str, fields: dict[str, tuple[int, Any]]):
        self.fields = fields
        super().__init__(f"{name}_{hashlib.sha256(str(fields).encode()).hexdigest()[:8]}")


@register_model(_Pointer)
class _PointerModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Pointer):
        super().__init__(manager, kind, _WORD.as_pointer())


def numba_type(annotation: Any) -> Any:
    """What an annotation means in compiled code. That of a ``Callable`` is its signature."""
    origin, arguments = get_origin(annotation), get_args(annotation)
    if origin is Annotated:
        return arguments[1]
    if origin is tuple:
        return types.Tuple([numba_type(item) for item in arguments])
    if origin is Callable:
        return numba_type(arguments[1])(*map(numba_type, arguments[0]))
    return _SCALARS.get(annotation) or annotation.pointer_type


def _form(kind: Any) -> tuple[str, Any]:
    """What Python needs of a field's type. Asking Numba each time is slow."""
    if isinstance(kind, types.Number | types.Boolean):
        return "number", float if kind is numba.float64 else int
    if isinstance(kind, types.Array):
        return "array", (np.dtype(kind.dtype.name), kind.ndim)
    return "struct" if isinstance(kind, _Pointer) else "call", kind


class Struct:
    """Its annotations are its fields. One that is not given is zero, or empty.

    Compiled code may change a float, an int, or what an array holds. It reads the other fields
    once.
    """

    pointer_type: ClassVar[Any]
    _slots: ClassVar[dict[str, tuple[int, str, Any]]]  # Each field's place, form and detail.

    def __init_subclass__(cls) -> None:
        fields, size = {}, 0
        for name, annotation in inspect.get_annotations(cls, eval_str=True).items():
            fields[name] = size, (kind := numba_type(annotation))
            size += 2 if isinstance(kind, templates.Signature) else 1 + getattr(kind, "ndim", 0)
        cls.pointer_type = _Pointer(cls.__name__, fields)
        cls._slots = {name: (place, *_form(kind)) for name, (place, kind) in fields.items()}
        _teach_numba(cls.pointer_type)

    def __init__(self, **values: Any):
        # With a spare cache line on either side, so that threads never share one.
        block = (ctypes.c_int64 * (3 * len(self._slots) + 16))()
        raw = memoryview(block).cast("B")[64:]
        address = ctypes.addressof(block) + 64
        vars(self).update(_floats=raw.cast("d"), _words=raw.cast("q"), address=address)
        for name, value in values.items():
            self.__setattr__(name, value)

    def __getattr__(self, name: str) -> Any:
        """A number is read from the shared words. Anything else that was given is at hand."""
        place, form, detail = self._slots.get(name, (0, "", None))
        if form == "number":
            return (self._floats if detail is float else self._words)[place]
        if form == "array":
            return np.zeros((0,) * detail[1])
        raise AttributeError(name)

    def __setattr__(self, name: str, value: Any) -> None:
        place, form, detail = self._slots[name]
        if form == "number":
            (self._floats if detail is float else self._words)[place] = detail(value)
            return
        if form == "array":
            fits = (value.dtype, value.ndim) == detail and value.flags.c_contiguous
            words = value.ctypes.data, *value.shape
        elif form == "struct":
            fits, words = value.pointer_type is detail, (value.address,)
        else:
            fits, words = value.signature == detail, value[:2]
        if not fits:  # Compiled code checks nothing.
            kind = self.pointer_type.fields[name][1]
            raise TypeError(f"{type(self).__name__}.{name} must be a {kind}.")
        for offset, word in enumerate(words):
            self._words[place + offset] = word
        vars(self)[name] = value

    def replace(self, **changes: Any) -> Self:
        """A copy that shares this one's arrays."""
        other = type(self)()
        other._words[:] = self._words
        vars(other).update(vars(self) | vars(other))
        for name, value in changes.items():
            setattr(other, name, value)
        return other

    def address_of(self, name: str) -> int:
        return int(self.address + 8 * self._slots[name][0])


def function_type(context: Any, signature: Any, *first: Any) -> ir.FunctionType:
    returned = signature.return_type
    result = ir.VoidType() if returned == numba.void else context.get_value_type(returned)
    return ir.FunctionType(result, [*first, *map(context.get_value_type, signature.args)])


def _fixed(builder: Any, struct: Any, place: int, kind: Any) -> Any:
    """Load a word that no compiled code changes, so that LLVM may lift it out of loops."""
    address = builder.bitcast(builder.gep(struct, [_WORD(place)]), kind.as_pointer())
    value = builder.load(address)
    value.set_metadata("invariant.load", builder.module.add_metadata([]))
    return value


def _teach_numba(pointer: _Pointer) -> None:
    """Make each ``Callable`` field a method."""
    for name, (place, kind) in pointer.fields.items():
        if isinstance(kind, templates.Signature):

            def call(
                context: Any, builder: Any, _: Any, values: Any, at: Any = (place, kind)
            ) -> Any:
                prototype = function_type(context, at[1], _WORD).as_pointer()
                function = _fixed(builder, values[0], at[0], prototype)
                first = _fixed(builder, values[0], at[0] + 1, _WORD)
                result = builder.call(function, [first, *values[1:]])
                return context.get_dummy_value() if at[1].return_type == numba.void else result

            lower_builtin(f"{pointer}.{name}", pointer, *kind.args)(call)


@templates.infer_getattr
class _Fields(templates.AttributeTemplate):
    key = _Pointer

    def generic_resolve(self, pointer: _Pointer, name: str) -> Any:
        kind = pointer.fields[name][1]
        if not isinstance(kind, templates.Signature):
            return kind
        method = {"key": f"{pointer}.{name}", "cases": [kind.replace(recvr=pointer)]}
        return types.BoundFunction(type(name, (templates.ConcreteTemplate,), method), pointer)


@lower_getattr_generic(_Pointer)
def _read(context: Any, builder: Any, pointer: _Pointer, struct: Any, name: str) -> Any:
    place, kind = pointer.fields[name]
    stored = context.get_value_type(kind)
    if isinstance(kind, types.Number):
        return builder.load(
            builder.bitcast(builder.gep(struct, [_WORD(place)]), stored.as_pointer())
        )
    if kind is numba.boolean:
        return builder.trunc(_fixed(builder, struct, place, _WORD), stored)
    if isinstance(kind, _Pointer):
        return _fixed(builder, struct, place, stored)
    position = context.data_model_manager[kind].get_field_position
    data = _fixed(builder, struct, place, stored.elements[position("data")])
    size = _WORD(context.get_abi_sizeof(context.get_data_type(kind.dtype)))
    array, count = builder.insert_value(stored(None), data, position("data")), None
    for axis in reversed(range(kind.ndim)):
        length = _fixed(builder, struct, place + 1 + axis, _WORD)
        stride = size if count is None else builder.mul(size, count)
        array = builder.insert_value(array, length, [position("shape"), axis])
        array = builder.insert_value(array, stride, [position("strides"), axis])
        count = length if count is None else builder.mul(count, length)
    array = builder.insert_value(array, size, position("itemsize"))
    return builder.insert_value(array, count, position("nitems"))


@lower_setattr_generic(_Pointer)
def _write(context: Any, builder: Any, signature: Any, values: Any, name: str) -> None:
    place, kind = signature.args[0].fields[name]
    if not isinstance(kind, types.Number):
        raise TypeError(f"Compiled code cannot replace {name}.")
    value = context.cast(builder, values[1], signature.args[1], kind)
    builder.store(
        value, builder.bitcast(builder.gep(values[0], [_WORD(place)]), value.type.as_pointer())
    )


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

"""Teach Numba to read, write and call the fields of a ``Struct``.

Lowering is Numba's word for turning a typed operation into LLVM instructions. A struct is a
pointer to 64-bit words, and a field's place is the index of its first word.
"""

import hashlib
from typing import Any

import numba
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing import templates
from numba.extending import (
    lower_builtin,
    lower_getattr_generic,
    lower_setattr_generic,
    models,
    register_model,
)

_WORD = ir.IntType(64)


class Pointer(types.Type):
    """Numba's type for a struct. Its name changes with its layout, and so do the cache's keys."""

    def __init__(self, class_name: str, fields: dict[str, tuple[int, Any]]):
        self.class_name = class_name
        self.fields = fields  # Each field's place and type.
        layout = hashlib.sha256(str(fields).encode()).hexdigest()[:8]
        super().__init__(f"{class_name}_{layout}")


@register_model(Pointer)
class _PointerModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Pointer):
        super().__init__(manager, kind, _WORD.as_pointer())


def never_set(pointer: Pointer, name: str) -> str:
    """Word the error for a struct or a function that is used before it is given."""
    return f"{pointer.class_name}.{name} was used, but it was never set."


def function_type(context: Any, signature: Any, *first: Any) -> ir.FunctionType:
    """Build LLVM's type for a C function that takes ``first`` and then the signature's types."""
    returned = signature.return_type
    result = ir.VoidType() if returned == numba.void else context.get_value_type(returned)
    return ir.FunctionType(result, [*first, *map(context.get_value_type, signature.args)])


def _address(builder: Any, struct: Any, place: int, kind: Any) -> Any:
    word = builder.gep(struct, [_WORD(place)])
    return builder.bitcast(word, kind.as_pointer())


def _load_constant(builder: Any, struct: Any, place: int, kind: Any) -> Any:
    """Load a word that no compiled code changes, so that LLVM may lift it out of loops."""
    value = builder.load(_address(builder, struct, place, kind))
    value.set_metadata("invariant.load", builder.module.add_metadata([]))
    return value


def _raise_if_null(context: Any, builder: Any, value: Any, message: str) -> None:
    with cgutils.if_unlikely(builder, cgutils.is_null(builder, value)):
        context.call_conv.return_user_exc(builder, AttributeError, (message,))


def register_methods(pointer: Pointer) -> None:
    """Let compiled code call each ``Callable`` field as a method."""
    for name, (_, kind) in pointer.fields.items():
        if isinstance(kind, templates.Signature):
            _register_method(pointer, name)


def _register_method(pointer: Pointer, name: str) -> None:
    place, signature = pointer.fields[name]

    @lower_builtin(f"{pointer}.{name}", pointer, *signature.args)
    def call(context: Any, builder: Any, _: Any, values: Any) -> Any:
        struct, *others = values
        prototype = function_type(context, signature, _WORD).as_pointer()
        function = _load_constant(builder, struct, place, prototype)
        _raise_if_null(context, builder, function, never_set(pointer, name))
        first = _load_constant(builder, struct, place + 1, _WORD)
        result = builder.call(function, [first, *others])
        return context.get_dummy_value() if signature.return_type == numba.void else result


@templates.infer_getattr
class _Fields(templates.AttributeTemplate):
    key = Pointer

    def generic_resolve(self, pointer: Pointer, name: str) -> Any:
        _, kind = pointer.fields[name]
        if not isinstance(kind, templates.Signature):
            return kind
        method = {"key": f"{pointer}.{name}", "cases": [kind.replace(recvr=pointer)]}
        template = type(name, (templates.ConcreteTemplate,), method)
        return types.BoundFunction(template, pointer)


@lower_getattr_generic(Pointer)
def _read(context: Any, builder: Any, pointer: Pointer, struct: Any, name: str) -> Any:
    place, kind = pointer.fields[name]
    stored = context.get_value_type(kind)
    if isinstance(kind, types.Number):
        return builder.load(_address(builder, struct, place, stored))
    if kind is numba.boolean:
        return builder.trunc(_load_constant(builder, struct, place, _WORD), stored)
    if isinstance(kind, types.Array):
        return _read_array(context, builder, struct, place, kind)
    inner = _load_constant(builder, struct, place, stored)
    if context.enable_boundscheck:  # Inner structs are read too often to check them always.
        _raise_if_null(context, builder, inner, never_set(pointer, name))
    return inner


def _read_array(context: Any, builder: Any, struct: Any, place: int, kind: Any) -> Any:
    """Build Numba's record of a C-ordered array from its stored address and shape."""
    stored = context.get_value_type(kind)
    position = context.data_model_manager[kind].get_field_position
    data = _load_constant(builder, struct, place, stored.elements[position("data")])
    item_size = _WORD(context.get_abi_sizeof(context.get_data_type(kind.dtype)))
    array = builder.insert_value(stored(None), data, position("data"))
    count = _WORD(1)
    for axis in reversed(range(kind.ndim)):
        length = _load_constant(builder, struct, place + 1 + axis, _WORD)
        stride = builder.mul(item_size, count)
        array = builder.insert_value(array, length, [position("shape"), axis])
        array = builder.insert_value(array, stride, [position("strides"), axis])
        count = builder.mul(count, length)
    array = builder.insert_value(array, item_size, position("itemsize"))
    return builder.insert_value(array, count, position("nitems"))


@lower_setattr_generic(Pointer)
def _write(context: Any, builder: Any, signature: Any, values: Any, name: str) -> None:
    pointer, given = signature.args
    struct, value = values
    place, kind = pointer.fields[name]
    if not isinstance(kind, types.Number):
        raise TypeError(f"Compiled code cannot replace {name}.")
    value = context.cast(builder, value, given, kind)
    builder.store(value, _address(builder, struct, place, value.type))

"""Operations that compiled code needs and Numba lacks, written as LLVM instructions.

Each has a version in Python too, which takes its place under NUMBA_DISABLE_JIT=1.
"""

import ctypes
import math
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic, lower_builtin, type_callable

from .._common.types import Array
from .structs import INTERPRETED


def intrinsic_for(in_python: Callable[..., Any]) -> Callable[[Callable[..., Any]], Any]:
    """Define a Numba intrinsic that does what the function ``in_python`` does."""
    return lambda definition: in_python if INTERPRETED else intrinsic(definition)


def _call_address(address: int, arrays: tuple[Array, ...]) -> None:
    prototype = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * len(arrays))
    prototype(int(address))(*(array.ctypes.data for array in arrays))


@intrinsic_for(_call_address)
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


def _float_at(address: int) -> float:
    return ctypes.c_double.from_address(int(address)).value


@intrinsic_for(_float_at)
def float_at(typing_context: Any, address: Any) -> Any:
    """Read the float at an address that ``Struct.address_of`` gave."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(builder.inttoptr(arguments[0], ir.DoubleType().as_pointer()))

    return numba.float64(address), generate


def sqrt(x: float) -> float:
    """Take a square root in one instruction. Numba's ``math.sqrt`` spills every register."""
    return np.sqrt(x) if INTERPRETED else math.sqrt(x)


type_callable(sqrt)(lambda context: lambda x: numba.float64(numba.float64))


@lower_builtin(sqrt, numba.float64)
def _lower_sqrt(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.call(builder.module.declare_intrinsic("llvm.sqrt", [ir.DoubleType()]), values)

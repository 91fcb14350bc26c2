"""The exponential, the logarithm and the softplus as plain arithmetic, so that loops vectorise.

A call to the C library takes one value at a time. These are right to about 14 digits.
"""

import math
from typing import Any

import numba
import numpy as np
from llvmlite import ir

from .compiling import helper
from .intrinsics import intrinsic_for

_LOG_2 = math.log(2.0)
_EXP_SERIES = tuple(1 / math.factorial(k) for k in range(11, -1, -1))
_ATANH_SERIES = tuple(2 / k for k in range(27, 0, -2))
_SHORT_SERIES = _ATANH_SERIES[5:]
_ROOT_HALF = int(np.sqrt(0.5).view(np.int64))


@intrinsic_for(np.exp2)
def _two_to_the(typing_context: Any, whole: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        # Beside 2^52, a whole number lands in a double's lowest bits.
        biased = builder.fadd(arguments[0], ir.DoubleType()(2.0**52 + 1023))
        exponent = builder.shl(builder.bitcast(biased, ir.IntType(64)), ir.IntType(64)(52))
        return builder.bitcast(exponent, ir.DoubleType())

    return numba.float64(numba.float64), generate


@helper
def _polynomial(c: tuple[float, ...], x: float) -> float:
    total = 0.0
    for coefficient in c:
        total = total * x + coefficient
    return total


@helper
def exp(x: float) -> float:
    """Compute e^x, with x clipped to [-600, 600] so that sums of the values stay finite."""
    x = x if x < 600.0 else 600.0
    x = x if x > -600.0 else -600.0
    whole = np.rint(x * (1.0 / _LOG_2))
    return _polynomial(_EXP_SERIES, x - whole * _LOG_2) * _two_to_the(whole)


@helper
def log(x: float) -> float:
    """Compute the natural logarithm of x, which must be positive and not subnormal."""
    bits = np.float64(x).view(np.int64)
    whole = (bits - _ROOT_HALF) >> 52
    rest = np.int64(bits - (whole << 52)).view(np.float64)
    s = (rest - 1.0) / (rest + 1.0)
    return np.int32(whole) * _LOG_2 + s * _polynomial(_SHORT_SERIES, s * s)


@helper
def softplus(x: float, small: float) -> float:
    """Compute log(1 + e^x), given ``small`` = e^-|x|.

    The caller takes that exponential in a loop of its own, so the processor overlaps more rows.
    """
    s = small / (2.0 + small)
    return 0.5 * (x + abs(x)) + s * _polynomial(_ATANH_SERIES, s * s)

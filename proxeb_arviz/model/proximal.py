"""The one proximal map, compiled: a penalty restricted to a subspace.

The penalty is t1 (sum_j l1_j |b_j| + sum_g w_g |b_g|_2) + t2 sum_j ridge_j b_j^2 / 2, with
t1 and t2 in ``strength``. A penalty of the user's own is reached through ``callback`` instead.
"""

import math
from typing import Any, NamedTuple

from .._common.types import Array, Record
from .._runtime.compiling import call_address, helper

ASK_VALUE = -1.0  # In place of a step, this asks a callback for the penalty's value.


class PenaltyArrays(NamedTuple):
    """A penalty as arrays. Every chain has its own, because SAPG writes to ``strength``."""

    strength: Record
    l1: Array
    ridge: Array
    group_start: Array
    group_member: Array
    group_weight: Array
    lower: Array  # With ``upper``, the box outside which it is infinite; or else both are empty.
    upper: Array
    callback: int  # Address of f(input, output, message), or 0.
    message: Array


class Restriction(NamedTuple):
    """A subspace {b : basis b = target}, with scratch space for its multipliers."""

    basis: Array  # Orthonormal rows.
    target: Array
    row_start: Array  # With ``row_member``, each row's support. Empty unless rows decouple.
    row_member: Array
    multiplier: Array  # Kept between calls as a warm start.
    previous: Array
    shifted: Array


@helper
def group_norm(penalty: PenaltyArrays, b: Array, group: int) -> float:
    total = 0.0
    for entry in range(penalty.group_start[group], penalty.group_start[group + 1]):
        total += b[penalty.group_member[entry]] ** 2
    return math.sqrt(total)


@helper
def penalty_parts(penalty: PenaltyArrays, b: Array) -> tuple[float, float]:
    """The norm part and the ridge part of the penalty, each times its strength."""
    if penalty.callback:
        penalty.message[0] = ASK_VALUE
        call_address(penalty.callback, (b, b, penalty.message))
        return penalty.strength.norm * penalty.message[0], 0.0
    norm = square = 0.0
    for j in range(len(penalty.l1)):
        norm += penalty.l1[j] * abs(b[j])
        square += penalty.ridge[j] * b[j] * b[j]
    for group in range(len(penalty.group_weight)):
        norm += penalty.group_weight[group] * group_norm(penalty, b, group)
    return penalty.strength.norm * norm, 0.5 * penalty.strength.ridge * square


@helper
def soft_threshold(v: float, level: float) -> float:
    return v - min(max(v, -level), level)


@helper
def clipped(penalty: PenaltyArrays, j: Any, value: float) -> float:
    return min(max(value, penalty.lower[j]), penalty.upper[j]) if len(penalty.lower) else value


@helper
def clip(penalty: PenaltyArrays, b: Array) -> None:
    for j in range(len(penalty.lower)):
        b[j] = clipped(penalty, j, b[j])


@helper
def free_prox(penalty: PenaltyArrays, v: Array, step: float, out: Array) -> None:
    """argmin_u |u - v|^2 / 2 + step penalty(u)."""
    t1, t2 = step * penalty.strength.norm, step * penalty.strength.ridge
    if penalty.callback:
        penalty.message[0] = t1
        call_address(penalty.callback, (v, out, penalty.message))
        return
    for j in range(len(penalty.l1)):
        out[j] = soft_threshold(v[j], t1 * penalty.l1[j])
    for group in range(len(penalty.group_weight)):
        members = penalty.group_member[penalty.group_start[group] : penalty.group_start[group + 1]]
        for j in members:  # A group's bounds are all at zero, so they come before the shrinking.
            out[j] = clipped(penalty, j, out[j])
        norm, level = group_norm(penalty, out, group), t1 * penalty.group_weight[group]
        for j in members:
            out[j] *= 1.0 - level / norm if norm > level else 0.0
    if t2 > 0.0:
        for j in range(len(penalty.l1)):
            out[j] /= 1.0 + t2 * penalty.ridge[j]
    clip(penalty, out)


@helper
def damp(directions: Array, share: Array, b: Array) -> None:
    """Remove the given share of b's component along each orthonormal direction."""
    for row in range(len(directions)):
        along = 0.0
        for j in range(directions.shape[1]):
            along += directions[row, j] * b[j]
        along *= share[row]
        for j in range(directions.shape[1]):
            b[j] -= along * directions[row, j]


@helper
def project(basis: Array, target: Array, b: Array) -> None:
    """Project b onto the subspace, in place."""
    for row in range(len(basis)):
        excess = -target[row]
        for j in range(basis.shape[1]):
            excess += basis[row, j] * b[j]
        for j in range(basis.shape[1]):
            b[j] -= excess * basis[row, j]


@helper
def restrict(space: Restriction | None, b: Array) -> None:
    if space is not None:
        project(space.basis, space.target, b)


@helper
def _solve_row(
    penalty: PenaltyArrays, space: Restriction, row: int, v: Array, step: float, out: Array
) -> None:
    """Find nu with a . prox(v - nu a) on target, for a row a that shares no column with another.

    The left side falls with nu and is piecewise linear, so Newton's step is exact once it is in
    the right piece. A bracket keeps it from cycling, and a flat piece is left by doubling steps.
    """
    t1, t2 = step * penalty.strength.norm, step * penalty.strength.ridge
    members = space.row_member[space.row_start[row] : space.row_start[row + 1]]
    low, high, nu = -math.inf, math.inf, space.multiplier[row]
    stride = 0.0
    for _ in range(200):
        excess, fall, size = -space.target[row], 0.0, abs(space.target[row])
        for j in members:
            a, shrink = space.basis[row, j], 1.0 / (1.0 + t2 * penalty.ridge[j])
            free = shrink * soft_threshold(v[j] - nu * a, t1 * penalty.l1[j])
            out[j] = clipped(penalty, j, free)
            if out[j] != 0.0:
                excess += a * out[j]
                fall += a * a * shrink if out[j] == free else 0.0
                size += abs(a) * shrink * (abs(v[j]) + abs(nu * a))
        if not abs(excess) > 1e-15 * size:
            break
        low, high = (nu, high) if excess > 0.0 else (low, nu)
        stride = max(2.0 * stride, abs(excess), 1e-6 * abs(nu))
        nu += excess / fall if fall > 0.0 else math.copysign(stride, excess)
        if not low < nu < high:
            nu = 0.5 * (low + high)
            if not low < nu < high:
                break
    space.multiplier[row] = nu if math.isfinite(nu) else 0.0


@helper
def _solve_dual(
    penalty: PenaltyArrays, space: Restriction, v: Array, step: float, out: Array
) -> None:
    """Accelerated ascent on the multipliers, for overlapping rows or a penalty that couples.

    The rows are orthonormal and a proximal map is nonexpansive, so a step of 1 is safe.
    """
    A, nu, previous, shifted = space.basis, space.multiplier, space.previous, space.shifted
    size = age = 0.0
    for j in range(A.shape[1]):
        size = max(size, abs(v[j]))
    for row in range(len(A)):
        size = max(size, abs(space.target[row]))
        previous[row] = nu[row]
    for _ in range(20_000):
        for j in range(A.shape[1]):
            shifted[j] = v[j]
        for row in range(len(A)):
            for j in range(A.shape[1]):
                shifted[j] -= nu[row] * A[row, j]
        free_prox(penalty, shifted, step, out)
        worst = progress = 0.0
        momentum = age / (age + 3.0)
        for row in range(len(A)):
            excess = -space.target[row]
            for j in range(A.shape[1]):
                excess += A[row, j] * out[j]
            worst = max(worst, abs(excess))
            moved = nu[row] + excess - previous[row]
            progress += excess * moved
            previous[row] += moved
            nu[row] = previous[row] + momentum * moved
        if not worst > 1e-14 * size:
            break
        age = age + 1.0 if progress > 0.0 else 0.0


@helper
def prox(
    penalty: PenaltyArrays, space: Restriction | None, v: Array, step: float, out: Array
) -> None:
    """The proximal map within the subspace. With None, numba compiles no constraint code."""
    if space is None:
        free_prox(penalty, v, step, out)
    elif len(space.row_start):
        free_prox(penalty, v, step, out)
        for row in range(len(space.basis)):
            _solve_row(penalty, space, row, v, step, out)
    else:
        _solve_dual(penalty, space, v, step, out)

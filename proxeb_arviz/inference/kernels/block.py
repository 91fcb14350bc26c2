"""All coefficients at once, given the prior's latent scales.

With p <= n this is Park and Casella's (2008) update, and otherwise that of Bhattacharya,
Chakraborty and Mallick (2016). A hard constraint is an observation without noise. LAPACK reads
our row-major arrays as their transposes, so its "upper" factor is our lower one.
"""

import math
from typing import NamedTuple

from numpy.random import Generator

from ..._jit import call_address, helper
from ..._types import Array
from ...model.layouts import Layout
from ...model.proximal import PenaltyArrays
from .mixture import draw_precision, normal_part


class Lapack(NamedTuple):
    """Addresses of the routines, and room for the arguments that Fortran takes by reference."""

    dpotrf: int
    dtrsv: int
    dsyrk: int
    letters: Array  # b"UTN"
    integers: Array  # Two sizes, the status, and 1.
    reals: Array  # 1 and 0.


class Block(NamedTuple):
    lapack: Lapack
    hessian: Array  # p by p, or empty to work among the rows.
    rows: Array  # What to condition on: the noisy rows first, then the hard constraints.
    target: Array
    noisy: int
    auxiliary_precision: Array  # For unpenalised coordinates; see ``block_update``.
    factor: Array  # The rest is scratch space.
    whitened: Array
    small: Array
    gap: Array
    vectors: Array


@helper
def _cholesky(lapack: Lapack, matrix: Array) -> bool:
    size, status = lapack.integers[0:], lapack.integers[2:]
    size[0] = len(matrix)
    call_address(lapack.dpotrf, (lapack.letters, size, matrix, size, status))
    return status[0] == 0


@helper
def _solve(lapack: Lapack, factor: Array, x: Array, backward: bool) -> None:
    """Overwrite x with L^-1 x, or with L'^-1 x if ``backward``."""
    letters, size = lapack.letters, lapack.integers[0:]
    size[0] = len(factor)
    way = letters[2:] if backward else letters[1:]
    call_address(
        lapack.dtrsv, (letters, way, letters[2:], size, factor, size, x, lapack.integers[3:])
    )


@helper
def _condition(block: Block, u: Array, rng: Generator) -> bool:
    """Turn u ~ N(mean, I) into a draw given ``whitened u + noise = target``."""
    lapack, W, small, gap = block.lapack, block.whitened, block.small, block.gap
    m, p = lapack.integers[0:], lapack.integers[1:]
    m[0], p[0] = W.shape
    letters, one, zero = lapack.letters, lapack.reals, lapack.reals[1:]
    call_address(lapack.dsyrk, (letters, letters[1:], m, p, one, W, p, zero, small, m))
    for i in range(len(W)):
        total = block.target[i]
        for j in range(W.shape[1]):
            total -= W[i, j] * u[j]
        if i < block.noisy:
            small[i, i] += 1.0
            total += rng.standard_normal()
        gap[i] = total
    if not _cholesky(lapack, small):
        return False
    _solve(lapack, small, gap, False)
    _solve(lapack, small, gap, True)
    for i in range(len(W)):
        for j in range(W.shape[1]):
            u[j] += gap[i] * W[i, j]
    return True


@helper
def block_update(
    layout: Layout, penalty: PenaltyArrays, block: Block, b: Array, rng: Generator
) -> None:
    """Draw the scales, then b.

    A flat prior has no finite variance, so such a coordinate is tied loosely to an auxiliary
    normal draw around its current value, which leaves its distribution exact. If a factorisation
    fails b stays put. That depends on the scales alone, so it too leaves the target intact.
    """
    p, lapack = len(penalty.l1), block.lapack
    precision, mean, u = block.vectors[0], block.vectors[1], block.vectors[2]
    normal_part(penalty, b, precision, rng)
    for j in range(p):
        mean[j] = 0.0
        if penalty.strength[0] * penalty.l1[j] > 0.0:
            precision[j] += draw_precision(penalty.strength[0] * penalty.l1[j], abs(b[j]), rng)
        if block.auxiliary_precision[j] > 0.0:
            precision[j] = block.auxiliary_precision[j]
            mean[j] = b[j] + rng.standard_normal() / math.sqrt(precision[j])
        u[j] = rng.standard_normal()

    if len(block.hessian):  # b = anchor + L'^-1 u, where L L' is the posterior precision.
        for j in range(p):
            for i in range(j + 1):
                block.factor[j, i] = block.hessian[j, i]
            block.factor[j, j] += precision[j]
            mean[j] = precision[j] * (mean[j] - layout.anchor[j]) - layout.base[j]
        if not _cholesky(lapack, block.factor):
            return
        _solve(lapack, block.factor, mean, False)
        for j in range(p):
            u[j] += mean[j]
        for i in range(len(block.rows)):
            for j in range(p):
                block.whitened[i, j] = block.rows[i, j]
            _solve(lapack, block.factor, block.whitened[i], False)
    else:  # b = u / sqrt(precision), with u first drawn from the prior.
        sd = precision
        for j in range(p):
            sd[j] = 1.0 / math.sqrt(precision[j])
            u[j] += mean[j] / sd[j]
        for i in range(len(block.rows)):
            for j in range(p):
                block.whitened[i, j] = block.rows[i, j] * sd[j]

    if len(block.rows) and not _condition(block, u, rng):
        return
    if len(block.hessian):
        _solve(lapack, block.factor, u, True)
    for j in range(p):
        b[j] = layout.anchor[j] + u[j] if len(block.hessian) else u[j] * precision[j]

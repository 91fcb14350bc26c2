"""All coefficients at once, given the prior's latent scales.

With p <= n this is Park and Casella's (2008) update, and otherwise that of Bhattacharya,
Chakraborty and Mallick (2016). A hard constraint is an observation without noise. LAPACK reads
our row-major arrays as their transposes, so its "upper" factor is our lower one.
"""

import math
from typing import NamedTuple

from numpy.random import Generator

from ..._common.types import Array
from ..._runtime.compiling import call_address, helper
from ...model.layouts import Layout
from ...model.proximal import PenaltyArrays, clipped
from .lines import GibbsState
from .mixture import draw_precision, normal_part


class Lapack(NamedTuple):
    """Addresses of the routines, and room for the arguments that Fortran takes by reference."""

    dpotrf: int
    dtrsv: int
    dsyrk: int
    upper: Array
    transposed: Array
    plain: Array
    rows: Array
    columns: Array
    status: Array
    stride: Array
    one: Array
    zero: Array


class Block(NamedTuple):
    lapack: Lapack
    hessian: Array  # p by p, or empty to work among the rows.
    rows: Array  # What to condition on: the data, then soft constraints, then hard ones.
    target: Array
    data_rows: int
    noisy_rows: int
    auxiliary_precision: Array  # For unpenalised coordinates; see ``block_update``.
    factor: Array  # The rest is scratch space.
    whitened: Array
    small: Array
    gap: Array
    mean: Array
    white: Array


@helper
def _cholesky(lapack: Lapack, matrix: Array) -> bool:
    lapack.rows[0] = len(matrix)
    call_address(lapack.dpotrf, (lapack.upper, lapack.rows, matrix, lapack.rows, lapack.status))
    return lapack.status[0] == 0


@helper
def _solve(lapack: Lapack, factor: Array, x: Array, backward: bool) -> None:
    """Overwrite x with L^-1 x, or with L'^-1 x if ``backward``."""
    size, way = lapack.rows, lapack.plain if backward else lapack.transposed
    size[0] = len(factor)
    call_address(
        lapack.dtrsv, (lapack.upper, way, lapack.plain, size, factor, size, x, lapack.stride)
    )


@helper
def _condition(block: Block, u: Array, sigma: float, rng: Generator) -> bool:
    """Turn u ~ N(mean, I) into a draw given ``whitened u + noise = target``."""
    lapack, W, small, gap = block.lapack, block.whitened, block.small, block.gap
    m, p, one, zero = lapack.rows, lapack.columns, lapack.one, lapack.zero
    m[0], p[0] = W.shape
    call_address(lapack.dsyrk, (lapack.upper, lapack.transposed, m, p, one, W, p, zero, small, m))
    for i in range(len(W)):
        total = block.target[i]
        for j in range(W.shape[1]):
            total -= W[i, j] * u[j]
        if i < block.noisy_rows:
            sd = sigma if i < block.data_rows else 1.0
            small[i, i] += sd * sd
            total += sd * rng.standard_normal()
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
    layout: Layout, penalty: PenaltyArrays, block: Block, state: GibbsState, rng: Generator
) -> None:
    """Draw the scales, then b.

    A flat prior has no finite variance, so such a coordinate is tied loosely to an auxiliary
    normal draw around its current value, which leaves its distribution exact. If a factorisation
    fails b stays put. That depends on the scales alone, so it too leaves the target intact. A draw
    outside the bounds is a rejected proposal.
    """
    p, lapack = len(penalty.l1), block.lapack
    b, precision, mean, u = state.position, state.precision, block.mean, block.white
    weight = 1.0 / state.scalars.sigma**2
    normal_part(penalty, b, precision, rng)
    for j in range(p):
        mean[j] = 0.0
        if penalty.strength.norm * penalty.l1[j] > 0.0:
            precision[j] += draw_precision(penalty.strength.norm * penalty.l1[j], abs(b[j]), rng)
        if block.auxiliary_precision[j] > 0.0:
            precision[j] = weight * block.auxiliary_precision[j]
            mean[j] = b[j] + rng.standard_normal() / math.sqrt(precision[j])
        u[j] = rng.standard_normal()

    if len(block.hessian):  # b = anchor + L'^-1 u, where L L' is the posterior precision.
        for j in range(p):
            for i in range(j + 1):
                block.factor[j, i] = weight * block.hessian[j, i]
            block.factor[j, j] += precision[j]
            mean[j] = precision[j] * (mean[j] - layout.anchor[j]) - weight * layout.base[j]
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

    if len(block.rows) and not _condition(block, u, state.scalars.sigma, rng):
        return
    if len(block.hessian):
        _solve(lapack, block.factor, u, True)
    for j in range(p):
        u[j] = layout.anchor[j] + u[j] if len(block.hessian) else u[j] * precision[j]
        if clipped(penalty, j, u[j]) != u[j]:
            return
    for j in range(p):
        b[j] = u[j]

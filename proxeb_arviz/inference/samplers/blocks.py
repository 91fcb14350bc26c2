"""Setting up the block update."""

import ctypes
from functools import cache

import numpy as np
from numba.extending import get_cython_function_address

from ..._types import Array
from ...model.layouts import GRAM, Layout
from ...model.posterior import Posterior
from ..kernels.block import Block, Lapack


@cache
def _addresses() -> tuple[int, int, int]:
    return (
        get_cython_function_address("scipy.linalg.cython_lapack", "dpotrf"),
        get_cython_function_address("scipy.linalg.cython_blas", "dtrsv"),
        get_cython_function_address("scipy.linalg.cython_blas", "dsyrk"),
    )


def integer_type(ilaver: int) -> type[np.signedinteger]:
    """LAPACK's integer, which has 64 bits in some builds. See what ``ilaver`` writes."""
    version = np.full((3, 2), -1, np.int32)
    ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 3)(ilaver)(*(part.ctypes.data for part in version))
    return np.int32 if version[0, 1] == -1 else np.int64


@cache
def _integer() -> type[np.signedinteger]:
    return integer_type(get_cython_function_address("scipy.linalg.cython_lapack", "ilaver"))


def block_cost(posterior: Posterior) -> float:
    """In the multiply-adds of a sweep, which run at about half of LAPACK's speed."""
    m, p = posterior.quadratic.matrix.shape
    side = min(m, p)
    arithmetic = p**3 / 6 if p <= 1.25 * m else m * m * (p / 2 + m / 6)
    return arithmetic / 2 + 12 * side * p + 400 * p + 5000


def build_block(posterior: Posterior, layout: Layout) -> Block:
    """The read-only parts of the update. ``with_scratch`` completes it for one chain."""
    matrix, basis, p = posterior.quadratic.matrix, posterior.subspace.basis, posterior.p
    hessian: Array = np.zeros((0, 0))
    if layout.kind == GRAM:
        # Curvature across the constraints changes nothing on the subspace. It makes the matrix
        # definite when the data alone would not, as with compositions.
        hessian = layout.matrix[:p, :p] + matrix.squared_norms.min() * basis.T @ basis
        rows, target = basis, -basis @ layout.anchor[:p]
    else:
        assert matrix.dense is not None
        rows = np.vstack([matrix.dense, basis])
        target = np.concatenate([posterior.quadratic.target, np.zeros(len(basis))])
    looseness = 1e-12 if layout.kind == GRAM else 1e-6  # Among the rows, too loose loses digits.
    auxiliary_precision = np.where(
        posterior.penalty.penalized, 0.0, looseness * matrix.squared_norms
    )
    lapack = Lapack(
        *_addresses(), np.array(list(b"UTN"), np.uint8), np.zeros(0), np.array([1.0, 0])
    )
    unset = [np.zeros(0)] * 5
    return Block(
        lapack,
        hessian,
        np.ascontiguousarray(rows),
        target,
        len(rows) - len(basis),
        auxiliary_precision,
        *unset,
    )


def with_scratch(block: Block) -> Block:
    m, p = block.rows.shape
    return block._replace(
        lapack=block.lapack._replace(integers=np.array([0, 0, 0, 1], _integer())),
        factor=np.zeros(block.hessian.shape),
        whitened=np.zeros((m, p)),
        small=np.zeros((m, m)),
        gap=np.zeros(m),
        vectors=np.zeros((3, p)),
    )

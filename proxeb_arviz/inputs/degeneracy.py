"""Columns that carry no information of their own."""

import numpy as np
from scipy import optimize, sparse

from .._types import Array
from ..advice import use
from ..errors import DataWarning, InputError, Notice, listing
from ..model import algebra
from ..model.matrix import Matrix
from ..model.model import Model
from ..model.quadratic import Data
from ..model.subspace import Subspace


def duplicate_notices(matrix: Matrix, names: Array) -> list[Notice]:
    """Report columns that are the same up to units, by their projections on random vectors."""
    probes = np.random.default_rng(0).standard_normal((matrix.shape[0], 4))
    prints = matrix.transposed_times(probes) / np.sqrt(matrix.squared_norms)[:, None]
    prints *= np.sign(prints[:, :1])
    order = np.argsort(prints[:, 0])
    breaks = np.flatnonzero(np.abs(np.diff(prints[order], axis=0)).max(axis=1) > 1e-6) + 1
    edges = np.concatenate([[0], breaks, [len(order)]])
    sets = sorted(
        sorted(order[edges[i] : edges[i + 1]]) for i in np.flatnonzero(np.diff(edges) > 1)
    )
    if not sets:
        return []
    shown = "; ".join(listing(names[members]) for members in sets[:5])
    rest = f"; and {len(sets) - 5} more sets" if len(sets) > 5 else ""
    message = (
        f"Duplicate columns, the same up to units: {shown}{rest}. They share one effect, so none "
        "may be selected alone. Keep one of each set, or decide on sets with "
        + use("select_groups")
        + ", or under a point mass with "
        + use("credible_sets")
        + "."
    )
    return [Notice(DataWarning, message)]


def check_identified(data: Data, subspace: Subspace, flat: Array, names: Array) -> None:
    """The data must say something, and must fix each coefficient that has a flat prior."""
    probe = subspace.project(np.random.default_rng(0).standard_normal(len(flat)))
    if np.sum(data.matrix.times(probe) ** 2) <= 1e-24 * data.matrix.squared_norms @ probe**2:
        raise InputError(
            "The hard constraints leave only combinations of columns that cancel, so the data "
            "cannot inform any coefficient."
        )
    index = np.flatnonzero(flat)
    if not len(index):
        return
    if data.dof - len(index) < 2:
        raise InputError(f"Too few rows: {data.n}, for {len(index)} unpenalised columns.")
    norms = np.sqrt(data.matrix.squared_norms[index])
    rows = np.vstack(
        [data.matrix.columns(index) / norms, subspace.on(index).scaled(1 / norms).basis]
    )
    sizes, directions = algebra.row_space(rows)
    if sizes[-1] < 1e-7 * sizes[0]:
        involved = names[index][np.abs(directions[-1]) > 1e-4]
        raise InputError(
            f"The unpenalised columns {listing(involved)} are collinear, so their coefficients "
            "are undetermined. Drop one of them, or penalise it."
        )


def check_overlap(model: Model, names: Array) -> None:
    """No combination of unpenalised columns may agree with every row of a yes-or-no response.

    A linear programme seeks the smallest one that does, so that few columns are named.
    """
    design, support = model.design, model.support
    flat = design.placement.columns[~model.prior.penalized]
    if not len(flat):
        return
    columns = design.X[:, flat].toarray() if sparse.issparse(design.X) else design.X[:, flat]
    columns = columns - design.intercept * design.x_mean[flat]
    size = np.abs(columns).max(axis=0)
    columns = np.column_stack([columns / size, np.full(design.n, 1e3 * design.intercept)])
    tied = [support.hard, support.soft[support.kappa != 0] if len(support.soft) else support.soft]
    held = Subspace.of(np.vstack([A.reshape(-1, len(names))[:, flat] / size for A in tied])).basis
    signed = np.unique((2 * design.y - 1)[:, None] * columns, axis=0)
    rows, least = np.vstack([signed, signed.sum(axis=0)]), np.append(np.zeros(len(signed)), 1.0)
    both = np.hstack([np.eye(len(flat) + 1), -np.eye(len(flat) + 1)])
    lower, upper = (np.append(end[flat], np.inf) for end in support.limits(len(names)))
    ways = [(0, None if np.isinf(end) else 0) for end in (*upper, *lower)]
    found = optimize.linprog(
        np.ones(len(ways)), -rows @ both, -least, held @ both[:-1], np.zeros(len(held)), ways
    )
    if found.status == 0:
        direction = np.abs(both @ found.x)[:-1]
        involved = names[flat][direction > 1e-6 * direction.max()]
        raise InputError(
            f"The two classes are separated by the unpenalised {listing(involved)}: on one side of "
            "some value, every row has the same class. A flat prior then allows an infinite "
            "effect. Penalise it, merge its rare levels, or drop it."
        )

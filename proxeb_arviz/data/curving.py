"""The argument ``curves``: which columns get one, and what it cannot go with."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from .._runtime.resources import require_memory
from ..advice import use
from ..errors import InputError, listing
from .columns.column_index import ColumnIndex
from .encoding.curves import FEWEST_VALUES, WIDTH, Curve, can_curve
from .observations import Observations
from .treatment import treated_columns

_IN_A_FORMULA = "Write a spline in a formula instead, as in y ~ bs(x, df=4)."


def wants_curves(curves: Any) -> bool:
    if curves is None or isinstance(curves, bool | np.bool_):
        return bool(curves)
    return not hasattr(curves, "__len__") or len(curves) > 0


def refuse_beside_curves(has_point_mass: bool, is_constrained: bool) -> None:
    if not has_point_mass:
        raise InputError(
            "Only the spike and slab can choose between a line, a curve and no effect. Use "
            + use(prior="spike-slab")
            + ". "
            + _IN_A_FORMULA
        )
    if is_constrained:
        raise InputError(
            "A constraint on a column's line would not hold its curve. Leave the constraints out. "
            + _IN_A_FORMULA
        )


def with_curves(observed: Observations, curves: Any, treatment: Any) -> Observations:
    """Add the columns of each curve after all the others."""
    X, encoding = observed.X, observed.encoding
    if sparse.issparse(X):
        raise InputError("A curve's columns are dense, so give X as a dense array or a table.")
    lines = encoding.lines
    able = [name for name, j in lines.items() if can_curve(X[:, j])]
    if isinstance(curves, bool | np.bool_):
        is_treated = treated_columns(treatment, encoding)
        chosen = [name for name in able if not is_treated[lines[name]]]
    else:
        is_named = ColumnIndex(encoding.columns, {}).mask(curves, "curves")
        chosen = np.array(encoding.columns, object)[is_named].tolist()
    unable = [name for name in chosen if name not in able]
    if unable:
        raise InputError(
            f"{listing(unable)} cannot have a curve. That needs a number with at least "
            f"{FEWEST_VALUES} values, which enters as it is, and through no other term of its own."
        )
    size = len(X) * (X.shape[1] + WIDTH * len(chosen))
    require_memory(5 * size, "The columns of the curves", "Name fewer, as " + use(curves=...) + ".")
    learned = {
        name: Curve.of(np.asarray(X[:, lines[name]], float), observed.weights) for name in chosen
    }
    encoding = replace(encoding, curves=learned)
    return replace(observed, X=encoding.with_curves(X), encoding=encoding)

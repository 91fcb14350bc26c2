"""The check that no column which is fitted as a line has a clear curve."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse, special

from .._common.doubt import Doubt
from .._common.types import Array
from ..advice import use
from ..data.encoding.curves import KNOT_SHARES, WIDTH, bends, can_curve
from ..errors import listing
from .review import Review, quick_check

_FALSE_ALARM = 0.005  # For all the columns together.
_MATERIAL = 0.01  # The share of the residuals' variance that a curve must explain.
_FEWEST_ROWS = 30
_MOST_ROWS, _MOST_VALUES = 5000, 500_000  # Of the rows, and of those times the columns, to test.
_MOST_NAMED = 5


@quick_check
def missed_curves(review: Review) -> Iterator[Doubt]:
    """Doubt the lines whose residuals follow a spline, by a score test with a robust variance."""
    fit = review.given
    design, support = fit.model.design, fit.model.support
    is_constrained = len(support.hard) or len(support.soft) or support.lower is not None
    if design.X is None or sparse.issparse(design.X) or design.n < _FEWEST_ROWS:
        return
    if fit.foreign or is_constrained:
        return
    rows = slice(None, None, 1 + (design.n - 1) // _MOST_ROWS)
    weights, residuals = review.residuals_as_given
    weights, residuals = (weights * design.row_counts)[rows], residuals[rows]
    lines = np.array(list(fit.problem.encoding.lines.values()), int)
    sizes = np.abs(fit.estimate.beta * design.x_sd)[lines]
    lines = lines[np.argsort(-sizes, kind="stable")[: _MOST_VALUES // len(weights)]]
    X = np.asarray(design.X[rows][:, lines], float)
    knots = np.quantile(X, KNOT_SHARES, axis=0)
    has_spread = np.diff(knots, axis=0).all(axis=0)
    if not has_spread.any():
        return
    X, lines = X[:, has_spread], lines[has_spread]
    curved = _clear_curves(_bases(X, knots[:, has_spread], weights), weights, residuals)
    names = [fit.names[lines[k]] for k in curved if can_curve(X[:, k])]
    if not names:
        return
    remedy = "Let the predictors act through curves, with " + use(curves=True)
    if fit.rule == "gates":
        remedy += ", which goes with " + use(prior="spike-slab")
    yield Doubt(
        "curve",
        f"The response follows a curve in {listing(names)}, which the fit takes as a line. Such a "
        "predictor matters whether or not it is selected, and its coefficient is only an average "
        "slope.",
        remedy + ".",
    )


def _bases(X: Array, knots: Array, weights: Array) -> Array:
    """Each column's bends, less what its line explains, as (column, row, bend)."""
    shares = weights / weights.sum()
    basis = bends(X, knots).swapaxes(0, 1)
    basis = basis - (shares @ basis)[:, None]
    line = (X - shares @ X).T
    slopes = ((line * shares)[:, None] @ basis) / (line**2 @ shares)[:, None, None]
    return basis - line[..., None] * slopes


def _clear_curves(bases: Array, weights: Array, residuals: Array) -> list[int]:
    """Take the clearest curve out of the residuals, for as long as one is clear."""
    limit = special.chdtri(WIDTH, _FALSE_ALARM / len(bases))
    residuals = residuals - weights @ residuals / weights.sum()
    material = _MATERIAL * (weights @ residuals**2)
    root = np.sqrt(weights)
    found = list[int]()
    while len(found) < _MOST_NAMED:
        terms = bases * (weights * residuals)[:, None]
        score = terms.sum(axis=1)
        variance = terms.swapaxes(1, 2) @ terms
        rounding = 1e-12 * variance.max(axis=(1, 2), keepdims=True) + 1e-300
        solved = np.linalg.solve(variance + rounding * np.eye(WIDTH), score[..., None])
        statistic = np.sum(score * solved[..., 0], axis=1)
        statistic /= _serial_inflation(terms)
        best = int(statistic.argmax())
        basis = bases[best]
        fitted = basis @ np.linalg.lstsq(basis * root[:, None], residuals * root)[0]
        if not statistic[best] > limit or weights @ fitted**2 < material or best in found:
            break
        found.append(best)
        residuals = residuals - fitted
    return found


def _serial_inflation(terms: Array) -> Array:
    """How many times the variance of each column's sum is that of independent terms."""
    terms = terms - terms.mean(axis=1, keepdims=True)
    products = np.einsum("crb,crb->c", terms[:, 1:], terms[:, :-1])
    lag = products / (np.einsum("crb,crb->c", terms, terms) + 1e-300)
    return np.maximum((1 + lag) / (1 - lag), 1.0)

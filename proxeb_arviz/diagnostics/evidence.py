"""Checks of what the data can say: about any effect, and about the noise."""

from collections.abc import Iterator

import numpy as np

from .._common.doubt import Doubt
from .._common.types import Array
from ..data.tables.excerpt import column, extremes
from ..errors import DataWarning, NoSignalWarning, listing
from ..inference.normal_approximation import SIGNAL_LEVEL
from ..model.placement import Role
from ..results.fit import Fit
from .finding import rows_named
from .review import Review, quick_check


@quick_check
def no_signal(review: Review) -> Iterator[Doubt]:
    fit, pvalue = review.fit, review.fit.calibration.signal_pvalue
    if review.lacks_signal:
        kept = fit.names[~fit.penalized]
        calibrated = not isinstance(fit.records["settings"]["theta"], float)
        beyond = f" beyond the unpenalised columns ({listing(kept, 4)})" if len(kept) else ""
        if fit.model.feasible.excludes_zero:
            yield Doubt(
                "no_signal",
                "The data show little signal beyond what the constraints impose: with the smallest "
                f"coefficients that they allow, noise would look like this with probability "
                f"{pvalue:.2g}.",
                "Do not read a selection as evidence. More data are needed to tell columns apart.",
                NoSignalWarning if calibrated else None,
            )
            return
        yield Doubt(
            "no_signal",
            f"The data show {'no' if pvalue > SIGNAL_LEVEL else 'little'} signal{beyond}: "
            f"noise alone would look like this with probability {pvalue:.2g}. So theta is poorly "
            "determined, or unbounded, and an empty selection is the answer to expect.",
            "More data are needed to find any other effect."
            if len(kept)
            else "Check the response and sigma; otherwise more data are needed.",
            NoSignalWarning if calibrated else None,
        )


@quick_check
def noise(review: Review) -> Iterator[Doubt]:
    sigma, method, dof = review.fit.model.noise
    remedy = "Give sigma if you know it, or see what depends on it with pe.sensitivity(sigma=...)."
    if dof < 20:
        yield Doubt(
            "noise",
            f"The noise estimate sigma = {sigma:.3g} rests on {dof:.0f} degrees of freedom, "
            f"so it is uncertain by about {100 / np.sqrt(2 * dof):.0f}%, which the intervals "
            "ignore.",
            remedy,
            DataWarning if dof < 8 else None,
        )
    elif method in ("scaled_lasso", "post_ols", "robust_sparse"):
        yield Doubt(
            "noise_sparse",
            f"The noise estimate sigma = {sigma:.3g} ({method}) assumes few effects. Those "
            "that it misses inflate it, which makes the selection cautious.",
            remedy,
            None,
        )


@quick_check
def discounted(review: Review) -> Iterator[Doubt]:
    estimate, labels = review.fit.estimate, review.fit.problem.labels
    if estimate.discounted is None or labels is None or review.fit.foreign:
        return
    rows = np.flatnonzero(estimate.discounted)
    if len(rows):
        worst = rows[np.argsort(estimate.row_weight[rows], kind="stable")]  # type: ignore[index]
        yield Doubt(
            "discounted",
            f"The fit all but ignores {len(rows)} of {len(labels)} rows, whose responses are far "
            f"from the others' pattern. The farthest come first: {rows_named(labels, worst, 10)}.",
            "Check them for slips. The fit's point_estimate marks them all as discounted.",
            DataWarning if len(rows) > len(labels) / 4 else None,
        )


def _separators(fit: Fit, way: Array, cost: Array) -> list[str]:
    """The columns and levels beyond which every row would have its predictor run off one ``way``.

    Among many rare columns some do that by chance, so those that chance explains are left out.
    """
    X, index = fit.model.design.X, fit.problem.index
    enough = np.log(2 * len(index.names))  # For the rows' total cost, in log probability.
    low, high = extremes(X, way <= 0)
    least, most = extremes(X, way >= 0)
    found = []
    selectable = fit.model.roles == Role.SELECTABLE  # An unpenalised one was refused already.
    for j in np.flatnonzero(((high <= least) | (most <= low)) & selectable):
        x = column(X, j)
        if cost[(x < max(low[j], least[j])) | (x > min(high[j], most[j]))].sum() > enough:
            found.append(index.names[j])
    for factor, names in index.factors.items():
        if len(names) > 1 and not set(names) & set(found):  # Some level has no column of its own.
            places = index.find(factor, "A factor")
            key = X[:, places] @ np.random.default_rng(0).random(len(places))
            level = np.unique(key.round(12), return_inverse=True)[1]
            pure = np.abs(np.bincount(level, way)) == np.bincount(level)
            if level.max() <= len(names) and (np.bincount(level, cost)[pure] > enough).any():
                found.append(factor)
    return found


@quick_check
def separation(review: Review) -> Iterator[Doubt]:
    model = review.fit.model
    directions = None
    if model.design.X is not None:
        directions = model.likelihood.separation_directions(model.design)
    names = [] if directions is None else _separators(review.fit, *directions)
    outcomes, alike = model.likelihood.separation_words
    if names:
        yield Doubt(
            "separation",
            f"The {outcomes} are separated by {listing(names, 5)}: at one level, or beyond some "
            f"value, {alike}. So the data set no upper limit on that effect, and the prior alone "
            "sets its size.",
            "Trust its sign, not its size. Check that it does not give the outcome away, and merge "
            "rare levels.",
        )
    elif review.at_floor:
        yield Doubt(
            "separation",
            f"The predictors all but separate the {outcomes}, so the data set no upper limit on "
            "the effects, and theta rests on the weakest shrinkage that is allowed.",
            "Trust their signs, not their sizes. Check that no column gives the outcome away.",
        )

"""Checks of what the data can say: about any effect, and about the noise."""

from collections.abc import Iterator

import numpy as np

from ..errors import DataWarning, NoSignalWarning, listing
from ..inference.normal_approximation import SIGNAL_LEVEL
from .case import Case, quick_check
from .finding import Doubt, rows_named


@quick_check
def no_signal(case: Case) -> Iterator[Doubt]:
    fit, pvalue = case.fit, case.fit.calibration.signal_pvalue
    if case.lacks_signal:
        kept, calibrated = (
            fit.names[~fit.penalized],
            not isinstance(fit.records["settings"]["theta"], float),
        )
        beyond = f" beyond the unpenalised columns ({listing(kept, 4)})" * bool(len(kept))
        if fit.model.subspace.excludes_zero:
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
def noise(case: Case) -> Iterator[Doubt]:
    sigma, method, dof = case.fit.model.likelihood.noise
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
def discounted(case: Case) -> Iterator[Doubt]:
    estimate, labels = case.fit.estimate, case.fit.problem.labels
    if estimate.discounted is None or labels is None or case.fit.foreign:
        return
    if len(rows := np.flatnonzero(estimate.discounted)):
        worst = rows[np.argsort(estimate.row_weight[rows], kind="stable")]  # type: ignore[index]
        yield Doubt(
            "discounted",
            f"The fit all but ignores {len(rows)} of {len(labels)} rows, whose responses are far "
            f"from the others' pattern. The farthest come first: {rows_named(labels, worst, 10)}.",
            "Check them for slips. The fit's point_estimate marks them all as discounted.",
            DataWarning if len(rows) > len(labels) / 4 else None,
        )


@quick_check
def separation(case: Case) -> Iterator[Doubt]:
    if case.at_floor:
        yield Doubt(
            "separation",
            "The predictors all but separate the two classes, so the data set no upper limit on "
            "the effects, and theta rests on the weakest shrinkage that is allowed.",
            "Trust their signs, not their sizes. Check that no column gives the outcome away.",
        )

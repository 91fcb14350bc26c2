"""Checks of what the data can say: about any effect, the noise, and the soft constraints."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..errors import DataWarning, NoSignalWarning, listing
from ..inference.mode import find_mode
from ..inference.normal_approximation import SIGNAL_LEVEL, variance_along
from ..model.penalty import Penalty
from ..model.posterior import Posterior
from .case import Case, quick_check, slow_check
from .finding import Doubt


@quick_check
def no_signal(case: Case) -> Iterator[Doubt]:
    fit, pvalue = case.fit, case.fit.calibration.signal_pvalue
    if case.lacks_signal:
        kept, calibrated = (
            fit.names[~fit.penalized],
            not isinstance(fit.records["settings"]["theta"], float),
        )
        beyond = f" beyond the unpenalised columns ({listing(kept, 4)})" * bool(len(kept))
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
    elif method in ("scaled_lasso", "post_ols"):
        yield Doubt(
            "noise_sparse",
            f"The noise estimate sigma = {sigma:.3g} ({method}) assumes few effects. Those "
            "that it misses inflate it, which makes the selection cautious.",
            remedy,
            None,
        )


@slow_check
def conflicts(case: Case) -> Iterator[Doubt]:
    """Set each soft row's target against what the data and the prior say without the soft rows."""
    model = case.fit.model
    soft, prior = model.posterior.soft, model.prior
    if not np.isfinite(soft.tau).any():
        return
    prior = prior if prior.complete else Penalty.weighted(prior.weight, theta=1e-6 * prior.theta)
    alone = Posterior(replace(model.posterior.smooth, soft=None), prior, model.subspace)
    mode = find_mode(alone, case.fit.mode, tolerance=1e-6).b
    estimate, sd = soft.A @ mode, np.sqrt(variance_along(alone, mode, soft.A))
    z = np.abs(estimate - soft.target) / np.hypot(sd, soft.tau)
    for row in np.flatnonzero(z > 3):
        yield Doubt(
            "soft_conflict",
            f"The data contradict soft constraint {row}: it says {soft.target[row]:.3g}, and "
            f"without it they say {estimate[row]:.3g} +- {sd[row]:.2g}, a conflict of "
            f"{z[row]:.1f} sds.",
            "Check its target and units, weaken it with a larger tau, or remove it.",
        )

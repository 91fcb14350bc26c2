"""Setting up the sampling of sigma and theta, for any kernel that can draw them."""

import numpy as np

from ..._common.types import Array
from ..._runtime.compiling import aligned_zeros
from ...model.posterior import Posterior
from ..chains import Chain, Kernel
from ..kernels.scales import Scales
from ..kernels.soft import Soft


def build_scales(posterior: Posterior, target: Array) -> Scales:
    """``target`` is that of the quadratic term that the kernel holds."""
    smooth, at_zero = posterior.smooth, 0.5 * float(target @ target)
    rate, floor = posterior.penalty.theta_rate, posterior.penalty.theta_floor
    flat = posterior.subspace.on(~posterior.penalty.penalized).dimension
    return Scales(*map(float, (smooth.sigma_scale, rate, smooth.dof, at_zero, floor, flat)))


def sampled(scales: Scales) -> tuple[str, ...]:
    return ("sigma",) * (scales.sigma_scale > 0) + ("theta",) * (scales.theta_rate > 0)


def build_soft(posterior: Posterior, anchor: Array) -> Soft | None:
    """One chain's view of the soft constraints, if they must be kept apart from the data."""
    term = posterior.smooth.moving[1]
    if term is None:
        return None
    layout, at_zero = (
        term.layout(anchor, by_coordinate=True),
        0.5 * float(term.target @ term.target),
    )
    return Soft(layout, term.matrix.squared_norms, at_zero, aligned_zeros(len(layout.base)))


def scatter_scales(kernel: Kernel, chain: Chain) -> None:
    scalars = chain.state.scalars
    for name in (name for name in ("sigma", "theta") if name in kernel.parameters):
        scalars[name] *= np.exp(chain.rng.uniform(-0.5, 0.5))
    if "theta" in kernel.parameters:
        scalars["theta"] = max(scalars["theta"], kernel.posterior.penalty.theta_floor)

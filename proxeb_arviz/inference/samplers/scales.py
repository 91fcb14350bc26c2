"""Setting up the sampling of sigma and theta, for any kernel that can draw them."""

import numpy as np

from ..._jit import aligned_zeros
from ..._types import Array
from ...model.posterior import Posterior
from ..kernels.scales import Scales
from ..kernels.soft import Soft


def build_scales(posterior: Posterior, target: Array) -> Scales:
    """``target`` is that of the quadratic term that the kernel holds."""
    smooth, at_zero = posterior.smooth, 0.5 * float(target @ target)
    return Scales(
        float(smooth.sigma_scale), float(posterior.penalty.theta_rate), float(smooth.dof), at_zero
    )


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


def scatter_scales(scalars: np.record, names: tuple[str, ...], rng: np.random.Generator) -> None:
    for name in (name for name in ("sigma", "theta") if name in names):
        scalars[name] *= np.exp(rng.uniform(-0.5, 0.5))

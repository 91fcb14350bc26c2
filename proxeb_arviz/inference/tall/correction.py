"""How well an expansion stands for its likelihood, and how its draws are made exact.

A chain on the expansion is held at each draw for a time in proportion to its importance weight.
That process has the true posterior as its stationary law, however correlated the chain is
(Malefaki and Iliopoulos 2008). Reading it at even times is systematic resampling. It keeps the
draws in order, so that ESS and R-hat see every repeat.
"""

import numpy as np

from ..._common.types import Array
from ...model.placement import Placement
from ..sampler import Draws
from .expansion import Expansion

#: An expansion is used if its draws are worth this share of as many exact ones.
LEAST_EFFICIENCY = 0.25
_PILOT_DRAWS = 200
#: Each parameter is also tried this many sds out, where its log weight may be this far from the
#: centre's. A column with fewer than about 20 events fails, and random draws would not show it.
_TAIL_SDS, _TAIL_ERROR = 3.0, 1.0


def efficiency_of(log_weights: Array) -> float:
    """Kish's effective sample size, as a share of the draws."""
    if not np.isfinite(log_weights.max()):
        return 0.0
    weights = np.exp(log_weights - log_weights.max())
    return float(weights.mean() ** 2 / np.mean(weights**2))


def pilot_efficiency(expansion: Expansion, rng: np.random.Generator) -> float:
    """Weigh draws of the expansion in one pass. It gets 0 if some parameter's tails are wrong."""
    root = expansion.covariance_root()
    sds = np.linalg.norm(root, axis=1)
    is_probed = sds > 0
    is_probed[expansion.nuisance] &= not expansion.has_heavy_tails
    steps = _TAIL_SDS * (root[is_probed] / sds[is_probed, None]) @ root.T
    centre = expansion.completed(expansion.anchor[: expansion.p])
    bulk = expansion.around_anchor(_PILOT_DRAWS, rng)
    points = np.vstack([centre, centre + steps, centre - steps, bulk])
    log_weights = expansion.log_weights(points, expansion.energy.values(points))
    at_centre, in_tails, in_bulk = np.split(log_weights, [1, -_PILOT_DRAWS])
    if not np.isfinite(at_centre) or np.abs(in_tails - at_centre).max(initial=0.0) > _TAIL_ERROR:
        return 0.0
    return efficiency_of(in_bulk)


def systematic_resample(log_weights: Array, count: int, rng: np.random.Generator) -> Array:
    """Choose ``count`` of one chain's draws, in order and in proportion to their weights."""
    ends = np.cumsum(np.exp(log_weights - log_weights.max()))
    times = (rng.random() + np.arange(count)) / count * ends[-1]
    return np.minimum(np.searchsorted(ends, times, "right"), len(ends) - 1)


def corrected(
    expansion: Expansion,
    proposals: Draws,
    placement: Placement,
    count: int,
    rngs: list[np.random.Generator],
) -> tuple[Draws, float]:
    """Make ``count`` exact draws of each chain's proposals. Also return their efficiency."""
    family = expansion.energy.family
    b = placement.contract(proposals.beta)
    points = np.array([expansion.completed(*of_chain) for of_chain in zip(b, rngs, strict=True)])
    energies = expansion.energy.values(np.concatenate(points)).reshape(b.shape[:2])
    log_weights = expansion.log_weights(points, energies)
    chosen = [systematic_resample(w, count, rng) for w, rng in zip(log_weights, rngs, strict=True)]
    kept = np.arange(len(rngs))[:, None], np.array(chosen)

    scalars = dict(family.own_scalars(expansion.own_values(points[kept])))
    statistics = {name: values[kept] for name, values in proposals.statistics.items()}
    statistics["lp"] += (expansion.marginal_energy(b) - energies)[kept]
    statistics["lp"] += sum(family.log_prior(scalars).values())  # type: ignore[attr-defined]
    if expansion.p in expansion.nuisance:
        scalars = {"intercept": expansion.intercepts(points[kept])} | scalars
    draws = proposals._replace(
        beta=proposals.beta[kept],
        random=proposals.random[kept],
        parameters=scalars | {name: values[kept] for name, values in proposals.parameters.items()},
        statistics=statistics,
    )
    return draws, efficiency_of(log_weights)

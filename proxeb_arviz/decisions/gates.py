"""The paper's two gates, and how far each decision is from them in Monte Carlo errors."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from .. import _checks
from .._aliases import Anchor, Numbers, PerColumn
from .._defaults import PI_STAR, K
from .._resources import require_memory
from .._types import Array, Container
from ..advice import use
from ..errors import InputError, sliced_away
from ..results import compat
from ..results.draws import blocks, each
from .effects import Effects, effects_of

_BATCHES, _RESAMPLES = 24, 200
_MOST_THRESHOLDS, _MOST_SETTINGS = 10_000, 1_000_000


def select(
    idata: Container,
    k: Numbers = K,
    pi_star: Numbers = PI_STAR,
    *,
    cost_ratio: Numbers | None = None,
    var_name: str | None = None,
    beta_map: PerColumn | None = None,
    anchor: Anchor = "map",
    coef_scale: PerColumn | None = None,
) -> xr.Dataset:
    """Decide which coefficients to keep.

    The threshold is ``k`` times the median posterior sd of ``beta * coef_scale``. A coefficient
    is ``eligible`` if its MAP reaches the threshold, and ``selected`` if also its ``activation``,
    the probability of reaching it, is at least ``pi_star``. Unpenalised ones are always selected.

    Parameters
    ----------
    idata : Container
        A fit, as ``fit`` or ``load`` returns it.
    k : float or sequence
        The threshold, in median posterior sds. A sequence becomes a dimension.
    pi_star : float or sequence
        The probability of reaching it that selection needs. A sequence becomes a dimension.
    cost_ratio : float or sequence, optional
        The cost of a false inclusion over that of a false exclusion, in place of ``pi_star``.
    var_name : str, optional
        The coefficient vector of another library's posterior.
    beta_map : mapping or sequence, optional
        The MAP of another library's posterior, by name or position.
    anchor : {"map", "median"}
        The point estimate that must reach the threshold.
    coef_scale : mapping or sequence, optional
        The columns' sds, if another library's fit did not standardise them.

    Returns
    -------
    xarray.Dataset
        ``decision_distance`` (the paper's D_j) and ``map_distance`` say how many Monte Carlo
        errors separate a coefficient from each gate. Under 2, another run could decide otherwise;
        ``pe.extend`` settles it. They say nothing about statistical confidence.

    Examples
    --------
    >>> import proxeb_arviz as pe
    >>> idata = pe.fit(*pe.datasets.load_diabetes(), random_seed=1)
    >>> pe.select(idata, k=[2, 3])["selected"].sel(coef="sex").values.tolist()
    [True, False]
    """
    grid = decision_grid(k, pi_star, cost_ratio)
    return apply_gates(effects_of(idata, var_name, beta_map, anchor, coef_scale), *grid)


def decision_grid(
    k: Any, pi_star: Any, cost_ratio: Any = None
) -> tuple[xr.DataArray, xr.DataArray]:
    sizes = [
        len(x) if isinstance(x, list | tuple | range) else np.size(x)
        for x in (k, pi_star, cost_ratio)
    ]
    if sizes[0] > _MOST_THRESHOLDS or math.prod(sizes) > _MOST_SETTINGS:
        raise InputError(
            f"A decision grid of {sizes[0]:,} by {max(sizes[1:]):,} settings is too large: at most "
            f"{_MOST_THRESHOLDS:,} values of k and {_MOST_SETTINGS:,} settings. Use a coarser grid."
        )
    ks = _axis("k", k, _checks.positive)
    if cost_ratio is None:
        return ks, _axis("pi_star", pi_star, _checks.fraction)
    if pi_star is not PI_STAR and pi_star is not None:
        raise InputError("Give pi_star or cost_ratio, not both.")
    ratio = _axis("cost_ratio", cost_ratio, _checks.positive).values
    levels = _axis("pi_star", ratio / (1 + ratio), _checks.fraction)
    return ks, levels.assign_coords(cost_ratio=(levels.dims, ratio))


def one_setting(decision: xr.Dataset, what: str) -> xr.Dataset:
    if {"k", "pi_star"} & set(decision.dims):
        raise InputError(
            f"{what} takes one k and one pi_star. For a grid, use " + use("select") + "."
        )
    return decision


def _axis(name: str, given: Any, check: Callable[[str, Any], float]) -> xr.DataArray:
    if np.ndim(given) == 0:
        value = check(name, given)
        return xr.DataArray(value, {name: value})
    values = [check(name, item) for item in given]
    if not values or len(set(values)) < len(values):
        raise InputError(f"{name} must hold at least one value, and none twice; got {given!r}.")
    return xr.DataArray(values, {name: values}, name)


def apply_gates(effects: Effects, k: xr.DataArray, pi_star: xr.DataArray) -> xr.Dataset:
    if not effects.whole:  # The threshold is a median over every coefficient.
        raise sliced_away("coefficients")
    dim = effects.draws.dims[2]
    what = f"A decision grid of {k.size:,} by {pi_star.size:,} settings"
    require_memory(5 * k.size * pi_star.size * len(effects.anchor), what, "Use a coarser grid.")
    unit, unit_mcse = _posterior_scale(effects)
    shape, dims = (*k.shape, -1), (*k.dims, dim)
    estimates = _activation(effects, np.ravel(k.values) * unit)
    activation, mcse = (xr.Variable(dims, values.reshape(shape)) for values in estimates)
    anchor, gated, forced = (
        xr.Variable(dim, x) for x in (effects.anchor, effects.gated, effects.forced)
    )
    threshold = k.variable * unit
    eligible = ((abs(anchor) >= threshold) & gated) | forced
    with np.errstate(divide="ignore", invalid="ignore"):
        distance = (abs(activation - pi_star.variable) / mcse).where(gated, np.inf)
        map_distance = (abs(abs(anchor) - threshold) / (k.variable * unit_mcse)).where(
            gated, np.inf
        )
    variables = {
        "selected": (eligible & (activation >= pi_star.variable)) | forced,
        "eligible": eligible,
        "activation": activation,
        "activation_mcse": mcse,
        "decision_distance": distance,
        "map_distance": map_distance,
        "scaled_map": anchor,
        "threshold": threshold,
        "threshold_mcse": k.variable * unit_mcse,
        "min_distance": distance.min(dim),
        "min_eligible_distance": distance.where(eligible, np.inf).min(dim),
    }
    coords = {**k.coords, **pi_star.coords, dim: effects.draws[dim].values}
    decision = xr.Dataset(variables, coords, {"map_source": effects.source})
    return decision.transpose(*k.dims, *pi_star.dims, dim)


class Verdict(NamedTuple):
    """The selection alone, with each coefficient's posterior mean and sd on the gates' scale."""

    selected: Array
    mean: Array
    sd: Array


def verdict(effects: Effects, k: float, pi_star: float) -> Verdict:
    """What ``apply_gates`` selects, without the Monte Carlo errors that take most of its time."""

    def moments(values: Array) -> Array:
        mean = values.mean(axis=(0, 1))
        centred = values - mean
        squares = np.einsum("cdj,cdj->j", centred, centred)
        return np.array([mean, np.sqrt(squares / (values[..., 0].size - 1))])

    mean, sd = each(effects.draws, moments) * effects.scale
    threshold = k * np.median(sd[effects.gated])
    eligible = np.flatnonzero((np.abs(effects.anchor) >= threshold) & effects.gated)
    sizes = np.abs(effects.draws.variable[:, :, eligible].values) * effects.scale[eligible]
    selected = effects.forced.copy()
    selected[eligible] = np.mean(sizes >= threshold, axis=(0, 1)) >= pi_star
    return Verdict(selected, mean, sd)


def _posterior_scale(effects: Effects) -> tuple[float, float]:
    """The median posterior sd, and its Monte Carlo error.

    A median over coefficients is no average over draws, so its error comes from resampling
    batches of draws.
    """
    draws = effects.draws if effects.deviations is None else effects.deviations
    chains, length, p = draws.shape
    count = min(-(-_BATCHES // chains), length // 2)
    size = length // count
    sd, first, second = np.empty(p), np.empty((chains * count, p)), np.empty((chains * count, p))
    for part, values in blocks(draws):
        values = (values - values.mean(axis=(0, 1))) * effects.scale[part]
        sd[part] = np.sqrt(np.einsum("cdj,cdj->j", values, values) / (chains * length - 1))
        batches = values[:, : count * size].reshape(chains * count, size, -1)
        first[:, part] = batches.mean(axis=1)
        second[:, part] = np.einsum("bdj,bdj->bj", batches, batches) / size
    if not np.isfinite(sd).all():
        raise InputError("The draws hold NaN or infinity.")
    gated = effects.gated
    if not gated.any() or np.median(sd[gated]) == 0:
        raise InputError("There is no threshold: most penalised coefficients' draws never move.")
    shares = np.random.default_rng(0).multinomial(
        len(first), np.ones(len(first)) / len(first), _RESAMPLES
    )
    medians = []
    for weights in np.array_split(shares / len(first), 1 + p // 2000):
        variance = weights @ second[:, gated] - (weights @ first[:, gated]) ** 2
        medians.append(np.sqrt(np.median(variance, axis=1).clip(0)))
    return float(np.median(sd[gated])), float(np.concatenate(medians).std(ddof=1))


def _activation(effects: Effects, thresholds: Array) -> tuple[Array, Array]:
    total = effects.draws.shape[0] * effects.draws.shape[1]
    share, mcse = np.zeros((2, len(thresholds), effects.draws.shape[2]))
    for part, values in blocks(effects.draws):
        size = np.abs(values) * effects.scale[part]
        for row, threshold in enumerate(thresholds):
            active = size >= threshold
            share[row, part] = mean = np.count_nonzero(active, axis=(0, 1)) / total
            varies = (mean > 0) & (mean < 1)  # A constant indicator has no Monte Carlo error.
            variance = (mean * (1 - mean))[varies] * total / (total - 1)
            mcse[row, part][varies] = np.sqrt(variance / compat.ess(active[..., varies], "mean"))
    return share, mcse


def unresolved(decision: xr.Dataset, distance: float) -> tuple[list[str], list[str]]:
    """The names within that distance of the activation gate, and of the MAP gate."""
    near_map = decision["map_distance"] < distance
    near_activation = (decision["decision_distance"] < distance) & (decision["eligible"] | near_map)

    def names(near: xr.DataArray) -> list[str]:
        return list(decision["coef"].values[near.any(set(near.dims) - {"coef"}).values])

    return names(near_activation), names(near_map)

"""Estimates and intervals with a Laplace prior's pull taken out, by a reduction of the draws.

A coefficient's posterior is its own prior times a likelihood that is nearly normal, and that normal
is what we report. The prior also moves a coefficient through the clear effects that it is
correlated with, and that pull is taken out too.
"""

from typing import NamedTuple

import numpy as np
from scipy import special, stats

from .._common.types import Array
from ..results.draws import FEWEST_DRAWS, blocks
from ..results.fit import Fit
from .cavity import cavity_centre, cavity_sd

_CLEAR = 2.5  # In sds of its cavity, the distance from zero at which an effect's pull is taken out.
_DRAWS = 50  # Of each chain, which are enough for a variance that is averaged over the rows.
_INFLATION_ERROR = 0.3  # As a share of that correction, which is a rough one.
#: Over a posterior's variance and the root of its number of draws, this is three Monte Carlo errors
#: of the cavity's precision.
_RESOLUTION = 4.5
_TIED = 1e-9  # A variance of standardised draws, in a direction that a constraint holds.


class Cavities(NamedTuple):
    """A normal for each of some coefficients, in the user's units."""

    centre: Array
    sd: Array


def laplace_rates(fit: Fit) -> Array:
    """The rate of each coefficient's Laplace prior, or 0 unless its pull can be taken out."""
    model = fit.model
    prior = model.prior
    is_laplace = prior.convex and prior.closed_form and prior.l1_ratio == 1
    if fit.foreign or not is_laplace or fit.beta.shape[1] < FEWEST_DRAWS:
        return np.zeros(len(fit.names))
    is_free = (prior.block_size == 1) & ~model.feasible.limited
    rates = model.design.placement.spread(prior.theta * prior.weight * is_free)
    return rates * model.design.scale * ~fit.constant


class _Pull(NamedTuple):
    """What a fit's draws show of its Laplace priors' pull. Only the freed have cavities."""

    rates: Array
    mean: Array
    variance: Array
    cavities: Cavities
    clear: Array  # The coefficients whose effects are clear.
    data_share: float  # Of the freed coefficients' posterior precision, on average.

    @classmethod
    def of(cls, fit: Fit) -> "_Pull | None":
        rates = laplace_rates(fit)
        freed = rates > 0
        if not freed.any():
            return None
        mean, variance = _moments(fit)
        cavities = _cavities(fit, rates, mean, variance)
        clear = np.flatnonzero(freed)[np.abs(cavities.centre) > _CLEAR * cavities.sd]
        data_share = np.mean(variance[freed] / cavities.sd**2)
        return cls(rates, mean, variance, cavities, clear, data_share)


def unshrunk_quantiles(fit: Fit, quantiles: Array, prob: float) -> Array:
    """Take the prior's pull out of the posterior's medians, lower ends and upper ends."""
    pull = _Pull.of(fit)
    if pull is None:
        return quantiles
    rates, mean, variance, cavities, clear, data_share = pull
    freed = rates > 0

    shift = _neighbours_pull(fit, rates, clear, mean)
    # A posterior's mean follows its cavity's centre by the ratio of their variances.
    centre = cavities.centre + shift[freed] * cavities.sd**2 / variance[freed]
    inflation = _inflation(fit, data_share)
    sd = np.hypot(cavities.sd / inflation, _INFLATION_ERROR * (centre - centre / inflation))
    reach = special.stdtrit(fit.model.noise.dof, (1 + prob) / 2) * sd

    quantiles = np.where(_is_flat(fit), (quantiles + shift) / inflation, quantiles)
    quantiles[:, freed] = centre / inflation + np.outer([0, -1, 1], reach)
    return quantiles


def unshrunk_draws(fit: Fit, columns: Array, conditional: bool) -> Array:
    """Move the draws of some coefficients to where they would be if all of them had flat priors.

    Each prior acts as the normal site that turns its cavity into its posterior. Those are divided
    out of the draws' joint normal. ``conditional`` effects are those of a table, which are for
    given values of the other predictors.
    """
    draws = fit.beta.variable[:, :, columns].values.copy()
    pull = _Pull.of(fit)
    if pull is None:
        return draws
    rates, mean, variance, cavities, clear, data_share = pull
    freed = rates > 0
    moves = ((freed | _is_flat(fit)) & (variance > 0))[columns]
    moving = columns[moves]
    if not len(moving):
        return draws

    # From here on, each coefficient is measured from its mean, in its own sds.
    sd = np.sqrt(variance[moving])
    site_precision, site_pull = np.zeros((2, len(rates)))
    site_precision[freed] = 1 - variance[freed] / cavities.sd**2
    site_pull[freed] = (cavities.centre - mean[freed]) * np.sqrt(variance[freed]) / cavities.sd**2
    shift = _neighbours_pull(fit, rates, np.setdiff1d(clear, moving), mean)[moving] / sd
    z = ((draws[..., moves] - mean[moving]) / sd).reshape(-1, len(moving))
    if len(moving) == 1 and freed[moving[0]]:
        # Its prior gave it a peak, which its likelihood lacks.
        z = special.ndtri((stats.rankdata(z, axis=0) - 0.5) / len(z))
    covariance, widening = _without_sites(z.T @ z / len(z), site_precision[moving])
    centre = shift + covariance @ (site_precision[moving] * shift + site_pull[moving])

    moved = mean[moving] + sd * (centre + z @ widening)
    if conditional:
        moved /= _inflation(fit, data_share)
    draws[..., moves] = moved.reshape(*draws.shape[:2], -1)
    return draws


def _without_sites(correlation: Array, site_precision: Array) -> tuple[Array, Array]:
    """Take precisions out of a normal. Give its covariance, and a matrix to widen its draws."""
    values, vectors = np.linalg.eigh(correlation)
    varies = values > _TIED
    root = vectors[:, varies] * np.sqrt(values[varies])
    left, axes = np.linalg.eigh(np.eye(varies.sum()) - root.T * site_precision @ root)
    left = np.maximum(left, (1 - site_precision.max()) / len(site_precision))
    wider_root = root @ (axes / np.sqrt(left)) @ axes.T
    return wider_root @ wider_root.T, root / values[varies] @ wider_root.T


def _moments(fit: Fit) -> Array:
    """Each coefficient's posterior mean and variance."""
    return np.hstack(
        [(x.mean(axis=(0, 1)), x.var(axis=(0, 1), ddof=1)) for _, x in blocks(fit.beta)]
    )


def _is_flat(fit: Fit) -> Array:
    return ~fit.penalized & ~fit.model.design.placement.spread(fit.model.feasible.limited, True)


def _cavities(fit: Fit, rates: Array, mean: Array, variance: Array) -> Cavities:
    """Match the moments of each coefficient that has a rate."""
    freed = rates > 0
    rate = rates[freed]
    unit_mean = mean[freed] * rate
    unit_variance = variance[freed] * rate**2
    unit_sd = cavity_sd(unit_mean, unit_variance)
    centre = cavity_centre(unit_mean, unit_sd) / rate
    sd = unit_sd / rate

    # Where the prior all but decides the draws, they cannot show the likelihood's width.
    least_precision = _RESOLUTION / (variance[freed] * np.sqrt(fit.beta[..., 0].size))
    is_swamped = sd**-2 < least_precision
    if not is_swamped.any():
        return Cavities(centre, sd)
    score, information = _score_and_information(fit, mean, variance)
    precision = np.minimum(least_precision, information[freed])
    return Cavities(
        centre=np.where(is_swamped, mean[freed] + score[freed] / precision, centre),
        sd=np.where(is_swamped, precision**-0.5, sd),
    )


def _score_and_information(fit: Fit, mean: Array, variance: Array) -> tuple[Array, Array]:
    """The log likelihood's slope at the posterior mean, and roughly its curvature.

    The uncertainty of the penalised coefficients counts as more noise, as it is among columns that
    are not correlated.
    """
    model = fit.whitened().model
    placement = model.design.placement
    data = model.local_data(fit.mode)
    noise = model.noise.sigma**2
    residual = -data.residual(placement.contract(mean))
    score = model.feasible.project(data.matrix.transposed_times(residual)) / noise

    flat = np.linalg.qr(data.matrix.columns(np.flatnonzero(~model.prior.penalized)))[0]
    norms = data.matrix.squared_norms
    own_norms = norms - np.sum(data.matrix.transposed_times(flat) ** 2, axis=1)
    working_variance = variance[placement.columns] / placement.unit**2
    blur = (working_variance * own_norms).sum() / data.dof
    information = np.maximum(own_norms, data.resolution * norms) / (noise + blur)
    scale = model.design.scale
    return placement.spread(score) * scale, placement.spread(information) * scale**2


def _neighbours_pull(fit: Fit, rates: Array, clear: Array, mean: Array) -> Array:
    """How far each mean would move if the other ``clear`` effects had flat priors.

    To first order, that is its covariance with their penalty.
    """
    if not len(clear):
        return np.zeros(len(rates))
    draws = fit.beta.variable[:, :, clear].values
    penalties = rates[clear] * np.abs(draws)
    total = penalties.sum(axis=-1)
    products = [np.tensordot(total, x - mean[part], 2) for part, x in blocks(fit.beta)]
    pull = np.concatenate(products) / total.size
    pull[clear] -= np.mean(penalties * (draws - mean[clear]), axis=(0, 1))
    return pull


def _inflation(fit: Fit, data_share: float) -> float:
    """The factor by which effects on a latent scale are too large, because others fit the noise.

    Such effects are known only beside the latent noise. What the other coefficients add to the
    linear predictor is more noise: their posterior variance, and ``data_share`` of that again in
    their means.
    """
    model = fit.model
    if np.isinf(model.likelihood.latent_variance):
        return 1.0
    design = model.design
    draws = design.placement.contract(np.concatenate(fit.thinned(_DRAWS).beta.values))
    deviations = draws - draws.mean(axis=0)
    added = np.mean([np.sum(design.data.matrix.times(b) ** 2) for b in deviations])
    added *= (1 + data_share) / design.total_weight
    return float(np.sqrt(1 + added / model.likelihood.latent_variance))

"""Refitting over one setting, to see what depends on it."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from .. import _checks
from .._defaults import PI_STAR, K
from .._types import Container
from ..decisions.gates import select
from ..errors import InputError, InterruptedWarning, Notice
from ..inference.samplers.base import Sampler, as_sampler
from ..inference.samplers.langevin import Langevin
from ..model.priors.base import Prior
from ..results import compat
from ..results.draws import each
from ..results.stored import Stored
from .options import Options, execution
from .stages import Timings, announce, solve


def sensitivity(
    idata: Container,
    *,
    sigma: Any = None,
    moreau_ratio: Any = None,
    step_factor: Any = None,
    recalibrate: bool = True,
    k: Any = K,
    pi_star: Any = PI_STAR,
    sampler: str | Sampler | None = None,
    draws: int | None = None,
    random_seed: Any = None,
    cores: int | None = None,
    progressbar: bool = True,
    prior: Prior | None = None,
) -> xr.Dataset:
    """Refit at each of several values of one setting.

    Everything else is held: the seed, soft constraints' tau, and the penalty's weights.

    Parameters
    ----------
    sigma : sequence of numbers or estimator names
        A Langevin fit keeps its Moreau parameter.
    moreau_ratio, step_factor : sequence of numbers
        Only for a Langevin sampler, so a Gibbs fit is refitted with MYULA. A shorter step is
        thinned to cover the same diffusion time as the longest.
    recalibrate : bool
        Run SAPG again each time, if the fit ran it. Otherwise theta is held.
    sampler, draws, random_seed : optional
        In place of the fit's own.

    Returns
    -------
    xarray.Dataset
        Along the setting: ``theta``, ``beta_map``, ``posterior_sd``, its median on the gates' scale
        ``posterior_scale``, ``ess`` (for a mean), ``threshold``, ``activation`` and ``selected``.
    """
    given = {"sigma": sigma, "moreau_ratio": moreau_ratio, "step_factor": step_factor}
    given = {name: values for name, values in given.items() if values is not None}
    if len(given) != 1 or not np.size(*given.values()):
        raise InputError("Give values for exactly one of sigma, moreau_ratio and step_factor.")
    name, values = given.popitem()
    values = list(values) if np.ndim(values) else [values]
    stored = Stored(idata, prior)
    stored.require_prior()
    seed = stored.seed if random_seed is None else _checks.seed(random_seed)
    base = Options.restore(stored.settings, execution(seed, cores, progressbar))
    problem = stored.problem
    if sampler is not None or (name != "sigma" and not isinstance(base.sampler, Langevin)):
        base = replace(base, sampler=as_sampler(sampler or "myula"), draws=None, tune=None, thin=1)
    elif name == "sigma" and isinstance(base.sampler, Langevin) and not stored.foreign:
        base = replace(
            base, sampler=replace(base.sampler, moreau=stored.record("sampler_plan")["moreau"])
        )
    base = replace(base, draws=base.draws if draws is None else draws, check_convergence=False)
    if not recalibrate:
        base = replace(base, theta=problem.penalty.theta)
        problem = replace(problem, penalty=replace(problem.penalty, estimate_ratio=False))
    if base.learning_rate is None:
        base = replace(base, sigma=stored.sigma)

    variants = [_variant(base, name, value, values, base.lengths(problem)[0]) for value in values]
    rows, notices = [], []
    for value, options in zip(values, variants, strict=True):
        refit, doubts = solve(
            problem, None, options, Timings(), float(stored.calibration["signal_pvalue"])
        )
        if any(notice.category is InterruptedWarning for notice in doubts):
            raise KeyboardInterrupt  # Ctrl-C is meant for every refit.
        rows.append(_outcome(refit, k, pi_star))
        notices += [Notice(kind, f"At {name}={value}: " + message) for kind, message in doubts]
    announce(notices)
    axis = [row.attrs["sigma"] for row in rows] if name == "sigma" else list(map(float, values))
    result = xr.concat(rows, name, combine_attrs="drop").assign_coords({name: axis})
    return result.assign_attrs(sampler=base.sampler.name)


def _variant(base: Options, name: str, value: Any, values: list[Any], tune: int) -> Options:
    if name == "sigma":
        return replace(base, sigma=value, learning_rate=None)
    if not isinstance(base.sampler, Langevin):
        raise InputError(f"{name} is a setting of MYULA and MALA, not of {base.sampler.name}.")
    if name == "moreau_ratio":
        return replace(base, sampler=replace(base.sampler, moreau_ratio=value, moreau=None))
    sampler = replace(base.sampler, step_factor=value)
    longer = round(max(_checks.positive(name, other) for other in values) / value)
    return replace(base, sampler=sampler, thin=base.thin * longer, tune=tune * longer)


def _outcome(refit: Container, k: Any, pi_star: Any) -> xr.Dataset:
    stored, decision = Stored(refit), select(refit, k, pi_star)
    kept = decision[["threshold", "activation", "selected", "min_eligible_distance"]]
    return kept.assign(
        theta=stored.calibration["theta"],
        theta_mcse=stored.calibration["theta_mcse"],
        beta_map=stored.estimate["beta_map"],
        posterior_mean=stored.beta.mean(("chain", "draw")),
        posterior_sd=("coef", each(stored.beta, lambda x: x.std(axis=(0, 1), ddof=1))),
        posterior_scale=float((decision["threshold"] / decision["k"]).mean()),
        ess=("coef", each(stored.beta, lambda x: compat.ess(x, "mean"))),
    ).assign_attrs(sigma=stored.sigma)

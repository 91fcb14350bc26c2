"""The log density of the prior at each draw, which ArviZ's checks of sensitivity read."""

import numpy as np
import xarray as xr

from .._common.types import Array, Container
from ..errors import InputError
from ..model.prior.prior import Prior
from .container import read_fit
from .draws import SAMPLE_DIMS
from .fit import Fit
from .groups import add_to_group


def add_log_prior(idata: Container, *, prior: Prior | None = None) -> Container:
    """Add the ``log_prior`` group to the fit, in place, and return the fit.

    With ``add_log_likelihood`` too, ``az.psense`` can say how much the answer depends on the prior.
    In ArviZ 0.23 it is called ``az.psens``.

    Each variable is a log density up to a constant. There is ``beta``, which holds any soft
    constraints, and one for each of ``theta``, ``sigma``, ``nu``, ``alpha`` and ``random_sd`` that
    was sampled. A spike and slab adds ``included``, for which predictors have effects. The random
    effects themselves are left out, since only the top of a hierarchy should be power-scaled.

    Parameters
    ----------
    idata : Container
        A fit, as ``fit`` or ``load`` returns it.
    prior : CustomPrior, optional
        Needed again if the fit used one, since code is not stored.

    Returns
    -------
    Container
        The same fit.

    Examples
    --------
    >>> import proxeb_arviz as pe
    >>> idata = pe.fit(*pe.datasets.load_diabetes(), sigma="sample", random_seed=1)
    >>> list(pe.add_log_prior(idata).log_prior.data_vars)
    ['beta', 'sigma']
    """
    fit = read_fit(idata, prior)
    if fit.foreign:
        raise InputError("Another library drew this posterior, so ask that one for its log prior.")
    variables = {name: (SAMPLE_DIMS, values) for name, values in _log_densities(fit).items()}
    coords = {dim: fit.beta[dim].values for dim in SAMPLE_DIMS}
    return add_to_group(idata, "log_prior", xr.Dataset(variables, coords))


def _log_densities(fit: Fit) -> dict[str, Array]:
    model = fit.model
    penalty = model.prior
    penalty.require_code()
    scalars = fit.scalars
    beta = fit.beta.values
    theta = scalars.get("theta", np.full(beta.shape[:2], penalty.theta))
    found = penalty.log_prior(model.design.placement.contract(beta), theta, model.feasible)
    support = model.support
    if len(support.soft):
        gaps = (beta @ support.soft.T - support.target) / support.tau
        found["beta"] -= 0.5 * np.sum(gaps**2, axis=-1)
    if penalty.theta_rate:
        found["theta"] = -penalty.theta_rate * theta
    return found | model.likelihood.log_prior(scalars) | model.random.log_prior(scalars)

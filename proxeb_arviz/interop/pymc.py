"""The fitted model in PyMC."""

from typing import Any

import numpy as np

from .. import _checks
from .._types import Container
from .export import Exported, export


def to_pymc(idata: Container) -> Any:
    """The model that was fitted, as a ``pymc.Model``, with sigma and theta held at their values.

    The coefficients are ``beta``, along ``coef`` and in the user's units, beside ``intercept``.
    This is the nonsmoothed posterior, so NUTS on it should agree with Gibbs.

    Parameters
    ----------
    idata : Container
        A fit, as ``fit`` or ``load`` returns it.

    Returns
    -------
    pymc.Model
        Sample it with ``pymc.sample``, and pass the result to ``align``.

    Examples
    --------
    >>> import proxeb_arviz as pe
    >>> idata = pe.fit(*pe.datasets.load_diabetes(), random_seed=1)
    >>> sorted(pe.to_pymc(idata).coords)
    ['coef', 'obs']
    """
    pm = _checks.optional_import("pymc", "pymc")
    model = export(idata)
    coords = {"coef": model.names} | ({"obs": model.labels} if model.labels is not None else {})
    with pm.Model(coords=coords) as pymc_model:
        beta = _coefficients(pm, model)
        mean = pm.math.dot(model.X, beta)
        if model.x_mean is not None:
            offset = pm.Flat("level_offset") * model.level_sd
            pm.Deterministic("intercept", model.y_mean + offset - pm.math.dot(model.x_mean, beta))
            if model.observed.compressed:
                pm.Potential("level", -0.5 * (offset / model.level_sd) ** 2)
            else:
                mean = mean + model.y_mean + offset
        model.likelihood.add_to_pymc(pm, mean, model.observed)
        if len(model.soft_b):
            gap = (pm.math.dot(model.soft_A, beta) - model.soft_b) / model.soft_tau
            pm.Potential("soft_constraints", -0.5 * (gap**2).sum())
    return pymc_model


def _coefficients(pm: Any, model: Exported) -> Any:
    if model.span is None and model.l1.all() and not model.ridge.any():
        return pm.Laplace("beta", 0.0, 1 / model.l1, dims="coef")
    if model.span is None:
        beta = pm.Flat("beta", dims="coef")
    else:
        free = pm.Flat("beta_free", shape=model.span.shape[1])
        beta = pm.Deterministic("beta", pm.math.dot(model.span, free), dims="coef")
    penalty = (model.l1 * abs(beta) + 0.5 * model.ridge * beta**2).sum()
    if len(model.groups):
        # The smallest double keeps the gradient finite at zero, where PyMC starts.
        squares = pm.math.dot(model.groups, (model.scale * beta) ** 2) + np.finfo(float).tiny
        penalty += (model.group_rate * pm.math.sqrt(squares)).sum()
    pm.Potential("penalty", -penalty)
    return beta

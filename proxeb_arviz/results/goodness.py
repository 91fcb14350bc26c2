"""How well a fit reproduces the rows that it was fitted to."""

from typing import NamedTuple

import numpy as np
from scipy import special

from .._common.types import Array
from ..families.cox import Cox
from .fit import Fit
from .linear import Rows, mean_coefficients, mean_linear

_MOST_RANKED = 3000  # Rows whose pairs are compared.


class Compared(NamedTuple):
    """A row's response and its expected value are both totals over ``size`` trials."""

    linear: Array
    observed: Array
    expected: Array
    size: Array
    weights: Array


def compared(fit: Fit) -> Compared:
    """At the posterior mean of the linear predictor. A Cox model's response is the event."""
    design, family = fit.model.design, fit.model.likelihood
    linear, size = mean_linear(fit, Rows.fitted(fit, "This")), np.ones(design.n)
    if isinstance(family, Cox):
        terms = family.terms(design, linear - design.row_offsets)
        expected = terms.size * np.exp(linear - design.row_offsets + terms.shift)
        return Compared(linear, family.event, expected, size, design.row_weights)
    size = size * getattr(family, "trials", 1)
    return Compared(linear, design.y, size * family.mean(linear), size, design.row_weights)


def goodness(fit: Fit) -> tuple[str, float]:
    """The name of the family's measure, and its value."""
    design, family = fit.model.design, fit.model.likelihood
    if design.X is None:
        data, b = design.data, design.placement.contract(mean_coefficients(fit)[0])
        return "variance", 1 - data.rss(b) / (data.target @ data.target)
    linear, y, _, size, weights = compared(fit)
    if isinstance(family, Cox):
        few = slice(None, None, -(-design.n // _MOST_RANKED))
        time, risk, weight = design.y[few], linear[few], weights[few]
        pairs = (time[:, None] < time) * (y[few] * weight)[:, None] * weight
        return "concordance", 0.5 + 0.5 * np.sum(
            pairs * np.sign(risk[:, None] - risk)
        ) / pairs.sum()
    if family.ratio is None:
        weights = weights if fit.estimate.discounted is None else weights * ~fit.estimate.discounted
        spread = design.net - np.average(design.net, weights=weights)
        return "variance", 1 - (weights @ (y - linear) ** 2) / (weights @ spread**2)
    share = y / np.maximum(size, 1)
    with np.errstate(divide="ignore"):
        best = (special.logit if family.ratio == "odds ratio" else np.log)(share).clip(-40, 40)
    null = design.row_offsets + family.intercept(design, np.zeros(len(fit.names)))
    scalars = {name: np.median(draws, keepdims=True) for name, draws in fit.scalars.items()}
    top, own, bare = (
        family.log_density(y, np.array([[z]]), weights, scalars).sum() for z in (best, linear, null)
    )
    return "deviance", (own - bare) / (top - bare)

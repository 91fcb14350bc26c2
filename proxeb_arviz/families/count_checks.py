"""Checks of a family of counts, against a few draws of each row's mean.

A draw leaves as much noise as the truth does, however many columns were fitted. In these
functions, a value that depends on the fit has the shape (chain, draw, row).
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from .._common.doubt import Doubt
from .._common.types import Array
from ..advice import use
from ..model.design import Design

DRAWS = 5  # From each chain.
_SURE = 3.0  # In standard errors.
_TOO_WIDE = 1.2  # The factor by which the variance must be off to matter.


def _total(values: Any, weights: Array) -> float:
    """The weighted sum over the rows, averaged over the draws."""
    return float(np.mean(values @ weights))


def excess_zeros(design: Design, chance_of_zero: Array, first_remedy: str = "") -> Iterator[Doubt]:
    """Doubt a model that expects far fewer zeros than there are."""
    weights = design.row_weights
    seen = float(weights @ (design.y == 0))
    expected = _total(chance_of_zero, weights)
    error = np.sqrt(_total(chance_of_zero * (1 - chance_of_zero), weights**2))
    if seen - expected > max(_SURE * error, 0.05 * weights.sum(), 0.1 * expected):
        yield Doubt(
            "zeros",
            f"{seen / weights.sum():.0%} of the counts are zero, where the model expects "
            f"{expected / weights.sum():.0%}. Its intervals and its selection cannot be trusted.",
            first_remedy
            + "If some rows could never have a count, fit whether it is above zero with "
            + use(family="bernoulli")
            + ", and the counts of the other rows apart.",
        )


def overdispersion(
    design: Design, mean: Array, model: str, remedy: str, chance: Any = 0.0, trials: Any = np.inf
) -> Iterator[Doubt]:
    """Dean's (1992) score test of the variance of binomial counts, or by default Poisson ones."""
    weights = design.row_weights
    variance = mean * (1 - chance)
    residual = design.y - mean
    excess = _total(residual**2 - variance - (1 - 2 * chance) * residual, weights)
    error = np.sqrt(_total(2 * variance**2 * (1 - 1 / np.maximum(trials, 1)), weights**2))
    if excess <= _SURE * error:
        return
    ratio = 1 + excess / _total(variance, weights)
    if ratio > _TOO_WIDE:
        yield Doubt(
            "overdispersion",
            f"The counts vary about {ratio:.3g} times as much as a {model} model allows. So the "
            "intervals are too narrow, and the error rate does not hold.",
            remedy,
        )

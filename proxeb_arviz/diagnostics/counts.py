"""Checks of a family of counts, against a few draws of each row's mean.

A draw leaves as much noise as the truth does, however many columns were fitted.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..advice import use
from ..families.binomial import Binomial
from ..families.negative_binomial import NegativeBinomial
from ..families.poisson import Poisson
from ..results.linear import fitted_draws
from .case import Review, quick_check
from .finding import Doubt

_SURE = 3.0  # In standard errors.
_TOO_WIDE = 1.2  # The factor by which the variance must be off to matter.


@quick_check
def spread_of_counts(review: Review) -> Iterator[Doubt]:
    """Score tests of the variance (Dean 1992), and of the number of zeros."""
    fit, family, design = review.fit, review.fit.model.likelihood, review.fit.model.design
    if not isinstance(family, Poisson | Binomial | NegativeBinomial) or design.X is None:
        return
    if fit.foreign or not review.enough_draws:
        return
    few = slice(None, None, -max(1, fit.beta.shape[1] // 5))
    linear, y, weights = fitted_draws(fit, few, "This check"), design.y, design.row_weights

    def total(values: Any, power: int = 1) -> float:
        return float(np.mean(values @ weights**power))

    scalars = {name: values[:, few] for name, values in fit.scalars.items()}
    empty = np.exp(family.row_density(0 * y, linear, scalars))
    seen, expected = float(weights @ (y == 0)), total(empty)
    least = max(
        _SURE * np.sqrt(total(empty * (1 - empty), 2)), 0.05 * weights.sum(), 0.1 * expected
    )
    if seen - expected > least:
        yield Doubt(
            "zeros",
            f"{seen / weights.sum():.0%} of the counts are zero, where the model expects "
            f"{expected / weights.sum():.0%}. Its intervals and its selection cannot be trusted.",
            ("Try " + use(family="negative_binomial") + ". " if isinstance(family, Poisson) else "")
            + "If some rows could never have a count, fit whether it is above zero with "
            + use(family="bernoulli")
            + ", and the counts of the other rows apart.",
        )
    if isinstance(family, NegativeBinomial):
        return

    chance = family.mean(linear) if isinstance(family, Binomial) else 0.0
    trials = family.trials if isinstance(family, Binomial) else np.inf
    mean = trials * chance if isinstance(family, Binomial) else family.mean(linear)
    variance, gap = mean * (1 - chance), y - mean
    excess = total(gap**2 - variance - (1 - 2 * chance) * gap)
    error = np.sqrt(total(2 * variance**2 * (1 - 1 / np.maximum(trials, 1)), 2))
    if excess > _SURE * error and (ratio := 1 + excess / total(variance)) > _TOO_WIDE:
        yield Doubt(
            "overdispersion",
            f"The counts vary about {ratio:.3g} times as much as a {family.describe()} model "
            "allows. So the intervals are too narrow, and the error rate does not hold.",
            "Use " + use(family="negative_binomial") + "."
            if isinstance(family, Poisson)
            else "Give each row a random effect of its own, by a different label for every row in "
            + use(clusters=...)
            + ".",
        )

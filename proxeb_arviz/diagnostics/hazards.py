"""The check that a Cox model's effects stay the same over time."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse, special

from ..errors import listing
from ..families.cox import Cox
from ..results.linear import fitted_draws
from .case import Review, quick_check
from .finding import Doubt

_FALSE_ALARM = 0.01
_DRIFT = 0.3  # In the log hazard ratio of one sd of a column, from the first event to the last.
_FEWEST_EVENTS, _BLOCK = 20, 2**20


@quick_check
def proportional_hazards(review: Review) -> Iterator[Doubt]:
    """For each column, a score test of a trend in its effect (Grambsch and Therneau 1994).

    An effect that changes sign may not be selected, so the other columns are tested too.
    """
    fit, family, design = review.fit, review.fit.model.likelihood, review.fit.model.design
    if not isinstance(family, Cox) or design.X is None or fit.foreign or not review.enough_draws:
        return
    if family.event.sum() < _FEWEST_EVENTS or len((sets := family.risk_sets(design)).times) < 2:
        return
    few = slice(None, None, -max(1, fit.beta.shape[1] // 10))
    linear = fitted_draws(fit, few, "This check").mean(axis=(0, 1))
    hazard = design.row_weights * np.exp(np.maximum(linear - linear.max(), -600))
    rank = (np.cumsum(sets.events) - sets.events / 2) / sets.events.sum() - 0.5
    risk, events = sets.at_risk(hazard)[:, None], design.row_weights * family.event
    powers = np.vander(rank, 3, increasing=True).T
    live, size = np.flatnonzero(~design.fixed), max(1, _BLOCK // design.n)
    z, drift = np.zeros((2, len(design.fixed)))
    for part in np.array_split(live, -(-len(live) // size)):
        X = design.X[:, part].toarray() if sparse.issparse(design.X) else design.X[:, part]
        X = (X - design.x_mean[part]) / design.x_sd[part]
        mean, square = (sets.at_risk(hazard[:, None] * X**k) / risk for k in (1, 2))
        scores = (powers[:2, sets.last - 1] * events) @ X - (powers[:2] * sets.events) @ mean
        level, cross, trend = (powers * sets.events) @ (square - mean**2) + 1e-12
        information = np.maximum(trend - cross**2 / level, 1e-6)
        drift[part] = (scores[1] - cross / level * scores[0]) / information
        z[part] = drift[part] * np.sqrt(information)
    chosen = review.decision["selected"].values
    tests = np.where(chosen, chosen.sum(), len(live))
    found = (np.abs(z) > -special.ndtri(_FALSE_ALARM / 4 / tests)) & (np.abs(drift) > _DRIFT)
    if found.any():
        worst = np.argsort(-np.abs(z) * found)[: found.sum()]
        yield Doubt(
            "proportional_hazards",
            f"The hazards are not proportional: the effect of {listing(fit.names[worst], 5)} "
            "changes over time. A hazard ratio is then only an average, and the survival curves "
            "can be wrong.",
            "Fit early and late times apart: first with every time censored at a cut, and then "
            "with only the rows that outlast it.",
        )

"""The check that a Cox model's effects stay the same over time."""

from collections.abc import Callable, Iterator

import numpy as np
from scipy import sparse, special

from .._common.doubt import Doubt
from .._common.types import Array
from ..errors import listing
from ..model.design import Design
from ..model.family.assessment import Fitted
from .risk_sets import RiskSets

_FALSE_ALARM = 0.01
_DRIFT = 0.3  # In the log hazard ratio of one sd of a column, from the first event to the last.
_FEWEST_EVENTS = 20
_BLOCK = 2**20  # Entries of X held at once.


def _trends(design: Design, sets: RiskSets, event: Array, linear: Array) -> tuple[Array, Array]:
    """Each column's drift in effect over the ranks of the event times, and its z score."""
    hazard = design.row_weights * np.exp(np.maximum(linear - linear.max(), -600))
    risk = sets.at_risk(hazard)[:, None]
    events = design.row_weights * event
    rank = (np.cumsum(sets.events) - sets.events / 2) / sets.events.sum() - 0.5
    powers = np.vander(rank, 3, increasing=True).T

    live = np.flatnonzero(~design.fixed)
    block_width = max(1, _BLOCK // design.n)
    drift = np.zeros(len(design.fixed))
    z = np.zeros(len(design.fixed))
    for part in np.array_split(live, -(-len(live) // block_width)):
        X = design.X[:, part].toarray() if sparse.issparse(design.X) else design.X[:, part]
        X = (X - design.x_mean[part]) / design.x_sd[part]
        mean = sets.at_risk(hazard[:, None] * X) / risk
        variance = sets.at_risk(hazard[:, None] * X**2) / risk - mean**2
        # The scores and the information, for a constant effect and for its trend.
        scores = (powers[:2, sets.last - 1] * events) @ X - (powers[:2] * sets.events) @ mean
        constant, cross, trend = (powers * sets.events) @ variance + 1e-12
        information = np.maximum(trend - cross**2 / constant, 1e-6)
        drift[part] = (scores[1] - cross / constant * scores[0]) / information
        z[part] = drift[part] * np.sqrt(information)
    return drift, z


def proportional_hazards(
    fitted: Fitted, sets: RiskSets, event: Array, selected: Callable[[], Array]
) -> Iterator[Doubt]:
    """Test each column for a trend in its effect over time (Grambsch and Therneau 1994).

    An effect that changes sign may not be selected, so the other columns are tested too.
    """
    if event.sum() < _FEWEST_EVENTS or len(sets.times) < 2:
        return
    linear = fitted.some_draws(10)[0].mean(axis=(0, 1))
    drift, z = _trends(fitted.design, sets, event, linear)
    chosen = selected()
    tests = np.where(chosen, chosen.sum(), np.sum(~fitted.design.fixed))
    found = (np.abs(z) > -special.ndtri(_FALSE_ALARM / 4 / tests)) & (np.abs(drift) > _DRIFT)
    if found.any():
        worst = np.argsort(-np.abs(z) * found)[: found.sum()]
        yield Doubt(
            "proportional_hazards",
            f"The hazards are not proportional: the effect of {listing(fitted.names[worst], 5)} "
            "changes over time. A hazard ratio is then only an average, and the survival curves "
            "can be wrong.",
            "Fit early and late times apart: first with every time censored at a cut, and then "
            "with only the rows that outlast it.",
        )

"""The checks that a Cox model's effects stay the same over time, and that few times are tied."""

import re
from collections.abc import Callable, Iterator

import numpy as np
from scipy import sparse, special

from ..._common.doubt import Doubt
from ..._common.refusal import grave_doubt
from ..._common.types import Array
from ..._runtime.resources import densified
from ...advice import use
from ...errors import listing
from ...model.design import Design
from ...model.family.assessment import Fitted
from .risk_sets import RiskSets

_FALSE_ALARM = 0.01
_DRIFT = 0.3  # In the log hazard ratio of one sd of a column, from the first event to the last.
_FEWEST_EVENTS = 20
_MOST_STRATA = 10
#: From about these shares of ties, Efron's rule understates an effect by 2% and by 5%.
HEAVY_TIES, _GRAVE_TIES = 0.22, 0.3
_BLOCK = 2**20  # Entries of X held at once.


def _trends(design: Design, sets: RiskSets, event: Array, linear: Array) -> tuple[Array, Array]:
    """Each column's drift in effect over the ranks of the event times, and its z score."""
    hazard = design.row_weights * np.exp(np.maximum(linear - linear.max(), -600))
    risk = sets.totals(hazard)[:, None]
    events = design.row_weights * event
    _, tick = np.unique(sets.times, return_inverse=True)
    at_tick = np.bincount(tick, sets.events)
    rank = ((np.cumsum(at_tick) - at_tick / 2) / at_tick.sum() - 0.5)[tick]
    powers = np.vander(rank, 3, increasing=True).T
    of_terms = powers[:, sets.ties.time] * sets.ties.mass

    live = np.flatnonzero(~design.fixed)
    block_width = max(1, _BLOCK // design.n)
    drift = np.zeros(len(design.fixed))
    z = np.zeros(len(design.fixed))
    for part in np.array_split(live, -(-len(live) // block_width)):
        X = design.X[:, part].toarray() if sparse.issparse(design.X) else design.X[:, part]
        X = (X - design.x_mean[part]) / design.x_sd[part]
        X = X - X.min(axis=0)  # The totals are for values that are not negative.
        mean = sets.totals(hazard[:, None] * X) / risk
        variance = sets.totals(hazard[:, None] * X**2) / risk - mean**2
        # The scores and the information, for a constant effect and for its trend.
        scores = (powers[:2, sets.last - 1] * events) @ X - of_terms[:2] @ mean
        constant, cross, trend = of_terms @ variance + 1e-12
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
    if event.sum() < _FEWEST_EVENTS or not np.ptp(sets.times):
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
            _remedy(fitted, worst[0]),
        )


def _remedy(fitted: Fitted, j: int) -> str:
    """Strata suit a column that has few values, and a split in time suits any."""
    split = (
        "split each row at a time into two, with "
        + use(entry=...)
        + ", and cross the column with the period."
    )
    if len(np.unique(densified(fitted.design.X[:, [j]], "X", ""))) > _MOST_STRATA:
        return "Cut it into a few groups for " + use(strata=...) + ". To see the change, " + split
    column = re.sub(r"^C\(([^,)]*).*|\[.*\]$", r"\1", fitted.names[j])
    return "If it is only adjusted for, use " + use(strata=column) + ". Otherwise " + split


def tied_share(design: Design, sets: RiskSets) -> tuple[float, float]:
    """Give the share of the others who fail with a typical event, and the number at risk then."""
    frequencies = design.row_weights / design.row_counts
    tied = np.bincount(sets.last, frequencies * sets.failed)[1:]
    at_risk = sets.at_risk(frequencies)
    events = np.where(tied < at_risk - 0.5, tied, 0.0)  # If all fail, nothing is learned.
    if events.sum() < _FEWEST_EVENTS:
        return 0.0, 0.0
    share = np.average(np.maximum(tied - 1, 0) / at_risk, weights=events)
    return float(share), float(1 / np.average(1 / at_risk, weights=events))


def competing_ties(
    design: Design, sets: RiskSets, time: Array, competing: Array
) -> Iterator[Doubt]:
    """Doubt times at which many have the competing event too, as their order is then unknown."""
    is_tied = (sets.last > 0) & (time == sets.times[sets.last - 1])
    rivals = np.bincount(sets.last, design.row_weights * competing * is_tied)[1:]
    share = np.average(rivals / sets.at_risk(design.row_weights), weights=sets.events)
    if share > HEAVY_TIES and sets.failed.sum() >= _FEWEST_EVENTS:
        yield grave_doubt(
            "ties",
            f"The times are too coarse for competing events: at a typical event, {share:.0%} of "
            "those at risk have the competing one. Nothing shows for how long they were still at "
            "risk, so the hazard ratios would be off.",
            "Use finer times.",
        )


def heavy_ties(design: Design, sets: RiskSets) -> Iterator[Doubt]:
    """Doubt Efron's rule where a large share of those at risk fail together."""
    share, _ = tied_share(design, sets)
    if share > _GRAVE_TIES:
        yield grave_doubt(
            "ties",
            f"The times are heavily tied: at a typical event, {share:.0%} of the others at risk "
            "have theirs too. Under Efron's rule the hazard ratios are then too near 1.",
            "Use finer times; or larger strata, in which a new fit allows for such ties.",
        )

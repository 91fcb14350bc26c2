"""Which likelihood some times get: Efron's, that of matched sets, or that of grouped times."""

from dataclasses import dataclass, fields, replace

import pandas as pd

from ..._common.adaptation import Adaptation
from ...model.design import Design
from .checks import HEAVY_TIES, tied_share
from .family import Cox
from .grouped import GroupedCox
from .matched import MatchedCox

#: At risk in a typical interval. With fewer, each interval's own step would inflate the effects.
_FEWEST_AT_RISK = 20
_MANY_AT_RISK = 100  # With these it does so too little to matter, even beside light ties.


@dataclass(frozen=True)
class OpenCox(Cox):
    """The family that ``"cox"`` names, until it has seen the times."""

    def suited_to(self, design: Design) -> tuple[Cox, tuple[Adaptation, ...]]:
        kind, adaptations = _choice(self, design)
        family = kind(**{field.name: getattr(self, field.name) for field in fields(Cox)})
        return replace(family, is_weighted=design.weights is not None), adaptations


def _choice(family: Cox, design: Design) -> tuple[type[Cox], tuple[Adaptation, ...]]:
    if not family.event.any():
        return Cox, ()
    entry, time = family.clock(design)
    frequencies = design.row_weights / design.row_counts
    rows = pd.DataFrame({"time": time, "entry": entry, "cases": frequencies * family.event})
    rows["controls"] = 1 - family.event
    strata = rows.groupby(family.stratum_of_rows(design.n))
    are_matched = (strata[["time", "entry"]].nunique() == 1).all(axis=None)
    totals = strata[["cases", "controls"]].sum()
    if are_matched and ((totals["cases"] > 1.5) & (totals["controls"] > 0)).any():
        is_one_interval = len(totals) == 1 and totals["cases"].item() > _FEWEST_AT_RISK
        if not is_one_interval:
            what = "the exact conditional likelihood"
            why = "the strata are matched sets, and some have several cases"
            return MatchedCox, (Adaptation("ties", what, why, "times that differ"),)
    share, at_risk = tied_share(design, family.risk_sets(design))
    # Efron's rule understates a large effect by about the square of that share.
    in_errors = share**2 * totals["cases"].sum() ** 0.5
    is_heavy = share > HEAVY_TIES and at_risk >= _FEWEST_AT_RISK
    if is_heavy or (in_errors > 1 and at_risk >= _MANY_AT_RISK):
        why = f"at a typical event, {share:.0%} of the others at risk have theirs too"
        return GroupedCox, (Adaptation("ties", "the grouped-time likelihood", why, "finer times"),)
    return Cox, ()


FAMILY = OpenCox()

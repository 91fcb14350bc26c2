"""The doubts that stop the work: those that are refused, and those that the fit can mend.

Only the user can know whether -999 is a code for missing. So a grave doubt is no warning: it is an
error that names both ways on, unless the user has accepted it.
"""

from collections.abc import Collection, Iterable
from typing import Any, NamedTuple

from ..advice import use
from ..errors import InputError, listing
from .doubt import Doubt

#: The code of each refusal, which ``accept`` takes. ``docs/findings.md`` explains them.
REFUSALS = frozenset({
    "missing_code", "leverage", "identifier", "levels", "event", "status", "derived_column",
    "dropped_outcome", "offset", "sampling_weights", "informative_weights", "cluster_weights",
    "clusters", "nested_clusters", "kinship_labels", "formula", "uncentred_interaction", "alleles",
    "ld_mismatch", "cluster_labels", "fitted_rows", "units", "ties", "random_slopes",
    "confounding", "skipped", "repeated_events", "matched_sets",
})  # fmt: skip


def grave_doubt(code: str, problem: str, remedy: str = "") -> Doubt:
    assert code in REFUSALS
    return Doubt(code, problem, remedy, warning=None, is_grave=True)


def accepted_codes(accept: Any) -> frozenset[str]:
    """Check the argument ``accept``, which is one code or several."""
    is_several = isinstance(accept, Iterable) and not isinstance(accept, str)
    codes = list(accept or ()) if is_several or accept is None else [accept]
    unknown = [code for code in codes if not (isinstance(code, str) and code in REFUSALS)]
    if unknown:
        known = listing(sorted(REFUSALS), len(REFUSALS))
        raise InputError(f"accept has {listing(unknown)}, which is none of the codes {known}.")
    return frozenset(codes)


def refuse_grave(doubts: Iterable[Doubt], accepted: Collection[str]) -> None:
    """Raise an error for the first grave doubt that was not accepted."""
    for doubt in doubts:
        if doubt.is_grave and doubt.code not in accepted:
            codes = [*sorted(accepted), doubt.code] if accepted else doubt.code
            way_on = " If all is as you mean it, use " + use(accept=codes) + "."
            raise InputError(doubt.message + way_on)


class Mendable(Exception):
    """A stage has found a doubt that the caller can mend. These are all of that stage's doubts."""

    def __init__(self, doubts: list[Doubt]):
        self.doubts = doubts


class Handling(NamedTuple):
    """The codes of the doubts that a fit can mend, and of the grave ones that are accepted."""

    mendable: Collection[str]
    accepted: Collection[str]

    def stop_for(self, doubts: list[Doubt]) -> None:
        """Stop the work if a doubt is to be refused, or else to be mended."""
        refuse_grave(doubts, self.accepted)
        if any(doubt.code in self.mendable for doubt in doubts):
            raise Mendable(doubts)

"""Which doubts about a competing event's fit concern the user, who reads only risks from it."""

from collections.abc import Iterable

from .._common.doubt import Doubt
from ..errors import ConvergenceWarning, InterruptedWarning

OF_THE_COMPETING = "For the competing event: "
_OF_ITS_DRAWS = (ConvergenceWarning, InterruptedWarning)


def bearing_on_risks(doubts: Iterable[Doubt]) -> list[Doubt]:
    """Keep the doubts about its draws and its curves, and say that they are about that fit."""
    return [
        doubt.introduced(OF_THE_COMPETING)
        for doubt in doubts
        if doubt.warning in _OF_ITS_DRAWS or doubt.code == "proportional_hazards"
    ]

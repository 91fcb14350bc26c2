"""The treatment: the columns whose effect is the question, and the scores that protect it.

A sparse prior drops a column that predicts the treatment well and the response weakly, and the
treatment then takes over that column's effect (Belloni, Chernozhukov and Hansen 2014). So the model
also adjusts for a propensity score, which is the treatment as the other columns predict it (Hahn,
Carvalho, Puelz and He 2018). A score is sampled as one more unpenalised column.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._common.types import Array
from ..advice import use
from ..errors import InputError, listing
from ..model.model import Model
from ..model.parts import Part, stored_as
from .columns.column_index import ColumnIndex
from .encoding.encoding import Encoding


@dataclass(frozen=True)
class Treatment(Part):
    role, home = "treatment", "calibration"

    names: list[str] = field(default_factory=list)  # Of its coefficients.
    #: The share of each one's variance that its score explains. It is empty until that is fitted.
    explained: list[float] = field(default_factory=list)
    #: The scores are X times the transpose of this. It is None if nothing predicts the treatment.
    direction: Any = stored_as("propensity_direction", "propensity", "coef", default=None)

    def check(self, model: Model, names: Array) -> None:
        """Refuse a model in which the treatment's effect cannot be protected."""
        constant = names[np.isin(names, self.names) & model.design.fixed]
        support = model.support
        if len(support.hard) or len(support.soft) or support.lower is not None:
            raise InputError(
                "A treatment's propensity score adds to the other columns' effects, which would "
                "break the constraints. Leave those out, or keep the treatment with "
                + use(unpenalized=...)
                + "."
            )
        if len(constant):
            raise InputError(f"The treatment {listing(constant)} is the same in every row.")
        if not model.prior.closed_form:
            raise InputError(
                "A CustomPrior cannot leave a treatment unpenalised. Use another prior."
            )


def treated_columns(given: Any, encoding: Encoding) -> Array:
    """Mark the coefficients that the argument ``treatment`` names.

    It may name the column of the table from which a formula makes them, as with log(dose).
    """
    made = {} if given is None else encoding.own_terms
    return ColumnIndex(encoding.names, made | encoding.factors).mask(given, "treatment")

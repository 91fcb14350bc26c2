"""Normal noise, seen only through z scores and the correlations of the variants."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from .._common.types import Array
from ..advice import use
from ..errors import InputError
from ..model.design import Design
from ..model.likelihood import Pilot
from ..model.locus import Locus
from ..model.parts import stored_as
from ..model.posterior import SmoothTerm, SoftRows
from .gaussian import Normal


@dataclass(frozen=True)
class Summarised(Normal):
    """The response and each variant have an sd of 1."""

    words = "linear regression on z scores"
    no_density = "summary statistics have no rows to give one."
    no_predictions = (
        "Summary statistics give each effect in sds, and no means or sds of the variants, so new "
        "rows cannot be predicted. Standardise them, and multiply them by beta."
    )

    panel_size: int | None = None
    assumed: bool = False  # Whether that size is ours, because the inputs disagreed without one.
    ridge: float = stored_as("ld_ridge", default=0.0)
    widening: float = stored_as("noise_widening", default=1.0)
    z: Any = stored_as("z", "coef", group="constant_data", default=None)
    expected: Any = stored_as("z_expected", "coef", default=None)
    sd: Any = stored_as("z_expected_sd", "coef", default=None)
    odd: Any = stored_as("ld_mismatch", "coef", default=None)
    flipped: Any = stored_as("looks_flipped", "coef", default=None)

    def of(self, locus: Locus, z: Array, stretch: Array) -> Self:
        """``stretch`` turns the locus's scores into z.

        A widened noise cannot be estimated, because the panel's errors would be fitted too.
        """
        requested = self.requested
        if locus.widening > 1 and requested != "auto" and isinstance(requested, str):
            raise InputError(
                use(sigma=requested)
                + " needs exact correlations from the same people. Leave it out."
            )
        if locus.widening > 1 and requested == "auto":
            requested = 1.0
        expected, sd, odd, flipped, _ = locus.agreement
        return replace(
            self, requested=requested, ridge=locus.ridge, widening=locus.widening, z=z,
            expected=expected * stretch, sd=sd * stretch, odd=odd, flipped=flipped,
        )  # fmt: skip

    @property
    def tempering(self) -> float:
        return self.widening

    def estimated(self, pilot: Pilot) -> Self:
        if self.widening == 1 or isinstance(self.requested, str):
            return super().estimated(pilot)
        return replace(self, sigma=self.requested * np.sqrt(self.widening), method="panel")

    def check_beside_random_effects(self) -> None:
        Normal(self.requested).check_beside_random_effects()

    def smooth_term(self, design: Design, soft: SoftRows) -> SmoothTerm:
        """A z score comes from a fit with an intercept."""
        return replace(super().smooth_term(design, soft), dof=design.size - 1)

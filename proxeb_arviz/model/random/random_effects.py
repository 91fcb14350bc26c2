"""Random effects: normal terms of the linear predictor, each with a spread that is learned."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from ..._common.types import Array
from ..family.estimation import Scalars
from ..parts import Part, stored_as
from .slope_blocks import SlopeBlock

#: The variables of the posterior that hold the effects, and the dimension of each.
EFFECTS = {"cluster_effect": "cluster", "kinship_effect": "obs", "background": "coef"}

BACKGROUND_SHAPE = 0.5  # Of its sd's prior. Under 1, it leans towards none at all.


@dataclass(frozen=True)
class RandomEffects(Part):
    """Each source adds a term to the rows, whose variance in an average row is its sd squared.

    The sources are some ``factors`` of clusters, a kinship, and a background over the columns.
    """

    role, home = "random", "calibration"

    #: Each has a name, the columns that it comes from, whether they were named, and its levels.
    #: One of a formula's term with slopes also has the number of its "block", and whether that is
    #: "correlated". A slope has its column as "slope", with that column's "centre" and "spread";
    #: and if the column is a factor, its "slope_levels" and the one "level" that it indicates.
    #: A column that is very far from zero is measured from an "origin".
    factors: list[dict[str, Any]] = field(default_factory=list)
    related: bool = False
    background: bool = False
    #: Each row's place among the levels of each factor.
    codes: Any = stored_as("cluster_index", "obs", "factor", group="constant_data", default=None)
    #: What each row multiplies each factor's effect by, unless all of them are intercepts.
    slopes: Any = stored_as("cluster_slope", "obs", "factor", group="constant_data", default=None)
    kinship: Any = stored_as("kinship", "obs", "other_obs", group="constant_data", default=None)
    sd: Any = stored_as("random_sd", "source", default=None)
    correlation: Any = stored_as("random_correlation", "pair", default=None)
    sd_scale: float = 0.0  # Of the sds' priors.
    sd_floor: float = 0.0

    @property
    def names(self) -> list[str]:
        """The name of each source."""
        names = [factor["name"] for factor in self.factors]
        if self.related:
            names.append("kinship")
        if self.background:
            names.append("background")
        return names

    @cached_property
    def blocks(self) -> list[SlopeBlock]:
        numbers = [factor.get("block") for factor in self.factors]
        return [
            SlopeBlock.of(
                self.factors,
                [k for k, block_number in enumerate(numbers) if block_number == number],
            )
            for number in dict.fromkeys(numbers)
            if number is not None
        ]

    @property
    def pairs(self) -> list[str]:
        """The name of each pair of sources that has a correlation."""
        return [name for block in self.blocks for name in block.pair_names]

    @property
    def sd_parameters(self) -> tuple[str, ...]:
        return tuple(f"random_sd[{name}]" for name in self.names)

    @property
    def correlation_parameters(self) -> tuple[str, ...]:
        return tuple(f"random_correlation[{pair}]" for pair in self.pairs)

    @property
    def parameters(self) -> tuple[str, ...]:
        return self.sd_parameters + self.correlation_parameters

    @property
    def values(self) -> dict[str, Any]:
        """The present value of each of the ``parameters``."""
        correlations = () if self.correlation is None else self.correlation
        return dict(zip(self.parameters, [*self.sd, *correlations], strict=True))

    def _at(self, values: dict[str, Any]) -> Self:
        sd = np.array([values[name] for name in self.sd_parameters])
        correlation = np.array([values[name] for name in self.correlation_parameters])
        return replace(self, sd=sd, correlation=correlation if self.pairs else None)

    def with_standardised(self, sd: Array) -> Self:
        """The effects whose standardised forms are independent, and have these sds."""
        values = dict(zip(self.sd_parameters, sd, strict=True))
        for block in self.blocks:
            values |= block.scalars(block.basis * sd[block.members] ** 2 @ block.basis.T)
        return self._at(values)

    def at_posterior(self, scalars: Scalars) -> Self:
        """The effects at each sd's posterior median, and at each covariance's posterior mean."""
        values: dict[str, Any] = {name: np.median(scalars[name]) for name in self.sd_parameters}
        for block in self.blocks:
            values |= block.scalars(block.covariance(scalars).mean(axis=(0, 1)))
        return self._at(values)

    def variances(self, scalars: Scalars) -> Array:
        """What each source adds to the variance of an average row, along the last axis."""
        variances = np.stack([scalars[name] ** 2 for name in self.sd_parameters], axis=-1)
        for block in self.blocks:
            variances[..., block.members] = block.standardised(scalars).diagonal(0, -2, -1)
        return variances

    def log_prior(self, scalars: Scalars) -> dict[str, Array]:
        """The log density of the standardised sds, up to a constant. Correlations are uniform."""
        if not self.names:
            return {}
        log_density = -0.5 * self.variances(scalars).sum(axis=-1) / self.sd_scale**2
        if self.background:
            log_density += (BACKGROUND_SHAPE - 1) * np.log(scalars["random_sd[background]"])
        return {"random_sd": log_density}

    @property
    def intercepts(self) -> list[int]:
        """The places of the factors that are no slopes."""
        return [k for k, factor in enumerate(self.factors) if "slope" not in factor]

    @property
    def clusterings(self) -> dict[str, Array]:
        """Each row's level, by the name of each distinct way in which the rows are clustered."""
        return {":".join(f["columns"]): self.codes[:, k] for k, f in enumerate(self.factors)}

    def clusters_of(self, rows: Array) -> "RandomEffects":
        """The factors alone, in some rows and with only their levels. Nothing is yet estimated."""
        factors = []
        codes = np.empty((len(rows), len(self.factors)), np.int32)
        for k, factor in enumerate(self.factors):
            present, codes[:, k] = np.unique(self.codes[rows, k], return_inverse=True)
            factors.append(factor | {"levels": [factor["levels"][j] for j in present]})
        slopes = None if self.slopes is None else self.slopes[rows]
        return RandomEffects(factors, codes=codes, slopes=slopes)

    @property
    def joins_rows(self) -> bool:
        return bool(self.factors) or self.related

    @property
    def clusters(self) -> list[str]:
        """A label for each level of each factor."""
        return [f"{f['name']}[{level}]" for f in self.factors for level in f["levels"]]

    @property
    def starts(self) -> Array:
        """Where each factor's levels begin among all the clusters."""
        return np.cumsum([0, *(len(factor["levels"]) for factor in self.factors)])[:-1]

    def of_rows(self, effects: dict[str, Array]) -> Any:
        """What the clusters and the kinship add to each fitted row."""
        total = effects.get("kinship_effect", 0.0)
        if self.factors:
            by_factor = effects["cluster_effect"][..., self.codes + self.starts]
            if self.slopes is not None:
                by_factor = by_factor * self.slopes
            total = total + by_factor.sum(axis=-1)
        return total

"""Random effects: normal terms of the linear predictor, each with a spread that is learned."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._common.types import Array
from .parts import Part, stored_as, transient

#: The variables of the posterior that hold the effects, and the dimension of each.
EFFECTS = {"cluster_effect": "cluster", "kinship_effect": "obs", "background": "coef"}


@dataclass(frozen=True)
class RandomEffects(Part):
    """Each source adds a term to the rows, whose variance in an average row is its sd squared.

    The sources are some ``factors`` of clusters, a kinship, and a background over the columns.
    """

    role, home = "random", "calibration"

    #: Each has a name, the columns that it comes from, whether they were named, and its levels.
    factors: list[dict[str, Any]] = field(default_factory=list)
    related: bool = False
    background: bool = False
    #: Each row's place among the levels of each factor.
    codes: Any = stored_as("cluster_index", "obs", "factor", group="constant_data", default=None)
    kinship: Any = stored_as("kinship", "obs", "other_obs", group="constant_data", default=None)
    sd: Any = stored_as("random_sd", "source", default=None)
    sd_scale: float = 0.0  # Of the sds' priors.
    sd_floor: float = 0.0
    cache: dict[str, Any] = transient(dict)  # Of the factorisations, which no sd changes.

    @property
    def names(self) -> list[str]:
        """The name of each source."""
        names = [factor["name"] for factor in self.factors]
        if self.related:
            names.append("kinship")
        if self.background:
            names.append("background")
        return names

    @property
    def parameters(self) -> tuple[str, ...]:
        return tuple(f"random_sd[{name}]" for name in self.names)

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
            total = total + effects["cluster_effect"][self.codes + self.starts].sum(axis=1)
        return total

"""What a decision is made of: draws on a common scale, a point estimate, and a rule."""

import json
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np
import xarray as xr

from .._common import checks
from .._common.types import Array, Container
from ..data.columns.column_index import ColumnIndex
from ..data.encoding.curves import curve_names
from ..errors import InputError, listing, sliced_away
from ..model.placement import Role, leads_of, roles_of
from ..results.draws import (
    LIBRARY,
    coefficient_draws,
    decided_groups,
    each,
    is_ours,
    require_one_run,
)
from ..results.fit import Fit


class Rule(ABC):
    """A way to select, with its settings. A fit names its own, and whatever shows a fit asks it."""

    name: ClassVar[str]
    settings: ClassVar[tuple[str, ...]]  # The arguments that set it.
    probability: ClassVar[str]  # The variable of a decision that says how likely an effect is.
    boundary: ClassVar[str]  # What that variable's ``decision_distance`` is measured from.
    exact_zeros: ClassVar[bool]  # Whether it reads them in the draws, as credible sets do too.

    @classmethod
    def named(cls, name: str) -> "Rule":
        return next(kind for kind in cls.__subclasses__() if kind.name == name)()

    def given(self, **settings: Any) -> "Rule":
        """Return this kind of rule, with whichever of the settings belong to it."""
        return type(self)(**{n: settings[n] for n in self.settings if settings.get(n) is not None})

    @abstractmethod
    def decide(self, effects: "Effects") -> xr.Dataset: ...

    @abstractmethod
    def nearby(self) -> "Rule":
        """A grid of somewhat laxer and stricter settings."""

    @property
    @abstractmethod
    def words(self) -> str: ...

    def require_threshold(self, what: str) -> None:  # noqa: B027
        """Refuse something that needs a threshold, if this rule's fits have none."""


class Effects(NamedTuple):
    """What the gates act on: ``draws * scale``, and a point estimate on that same scale."""

    draws: xr.DataArray
    scale: Array
    anchor: Array
    roles: Array
    source: str  # Where the anchor came from.
    deviations: xr.DataArray | None = None  # What sets the threshold, if not the draws.
    whole: bool = True  # False for a slice of a fit's coefficients.
    rule_name: str = "gates"
    resting: Array | None = None  # The bound that each estimate rests on, or NaN. Not scaled.
    together: Array | None = None  # The number of the group that each enters with, or -1.
    curved: Sequence[str] = ()  # The columns that have a curve beside their line.

    def by_predictor(self) -> "Effects":
        """Join each line and its curve in one group, which is zero only when both are.

        Every member's draws are then those of the line, or where that is zero, of another member.
        """
        if not self.curved or not self.whole:
            return self
        index = self.draws.indexes["coef"]
        leads = self.leads()
        values = np.array(self.draws.values)
        for name in self.curved:
            line = index.get_loc(name)
            curve = index.get_loc(curve_names(name)[0])
            if not (self.gated[line] and self.gated[curve]):
                continue
            members = np.flatnonzero(np.isin(leads, leads[[line, curve]]))
            leads[members] = line
            of_any = np.abs(values[..., members]).max(axis=-1)
            values[..., members] = np.where(values[..., line] != 0, values[..., line], of_any)[
                ..., None
            ]
        together = np.where(np.bincount(leads)[leads] > 1, leads, -1)
        return self._replace(draws=self.draws.copy(data=values), together=together, curved=())

    def leads(self, inclusion: Array | None = None) -> Array:
        """Give each column the one that stands for its predictor, which is its group's first.

        In another library's draws, a column whose ``inclusion`` differs from that one's stands
        alone.
        """
        positions = np.arange(len(self.roles))
        leads = positions if self.together is None else leads_of(self.together)
        return (
            leads
            if inclusion is None
            else np.where(inclusion[leads] == inclusion, leads, positions)
        )

    def require_whole(self) -> None:
        """A threshold, an error rate and a set each depend on every coefficient."""
        if not self.whole:
            raise sliced_away("coefficients")

    def require_anchor(self) -> None:
        if not self.source:
            raise InputError(
                "The rule needs a MAP, and this posterior has none. Pass beta_map, say "
                "anchor='median', or take one from a fit of ours with pe.align(other, like=fit)."
            )

    @property
    def rule(self) -> Rule:
        """The rule that decides unless another is asked for."""
        return Rule.named(self.rule_name)

    @property
    def gated(self) -> Array:
        """Whether a rule decides on each coefficient."""
        return self.roles == Role.SELECTABLE

    @property
    def forced(self) -> Array:
        """Whether each coefficient is always kept."""
        return np.isin(self.roles, (Role.FLAT, Role.PINNED))


def _resting(estimate: Array, lower: Array, upper: Array) -> Array:
    return np.where((estimate == lower) | (estimate == upper), estimate, np.nan)


def fitted_effects(fit: Fit) -> Effects:
    design, source = fit.model.design, fit.attrs["map_source"]
    anchor = fit.estimate.beta * design.scale
    return Effects(
        coefficient_draws(fit.groups["posterior"]),
        design.scale,
        anchor,
        fit.model.roles,
        source,
        rule_name=fit.rule,
        resting=_resting(fit.estimate.beta, *fit.model.support.limits(len(anchor))),
        together=design.placement.spread(fit.model.prior.selection_groups, -1),
        curved=list(fit.problem.encoding.curves),
    )


def anchored(effects: Effects, anchor: str) -> Effects:
    if checks.choice("anchor", anchor, ("map", "median")) == "map":
        return effects
    median = each(effects.draws, lambda x: np.median(x, axis=(0, 1)))
    return effects._replace(anchor=median * effects.scale, source="the posterior median")


def effects_of(
    idata: Container,
    var_name: str | None = None,
    beta_map: Any = None,
    anchor: str = "map",
    coef_scale: Any = None,
) -> Effects:
    checks.choice("anchor", anchor, ("map", "median"))
    groups = decided_groups(idata)
    draws = coefficient_draws(idata, var_name)
    index = ColumnIndex(list(draws["coef"].values), {})
    p = draws.shape[2]

    def complete(given: Any, what: str) -> Array:
        values = index.vector(given, np.nan, what)
        if np.isnan(values).any():
            raise InputError(
                f"{what} has no value for {listing(draws['coef'].values[np.isnan(values)])}."
            )
        return values

    scale = np.ones(p)
    roles = np.full(p, Role.SELECTABLE)
    resting = None
    together = None
    curved = []
    point = np.zeros(p)
    source = "" if beta_map is None else "given as beta_map"
    if is_ours(groups) and var_name in (None, "beta"):
        require_one_run(groups)

        def stored(group: str, name: str) -> Array:
            labels = groups[group].indexes["coef"]
            where = labels.get_indexer(draws.indexes["coef"]) if labels.is_unique else None
            if where is None or (where < 0).any():
                raise InputError(f"The posterior's coefficient names differ from those in {group}.")
            return groups[group][name].values[where]

        scale = stored("constant_data", "coef_scale")
        point = stored("point_estimate", "beta_map")
        lower = upper = None
        if "lower" in groups["constant_data"]:
            lower = stored("constant_data", "lower")
            upper = stored("constant_data", "upper")
            resting = _resting(point, lower, upper)
        if "selection_group" in groups["calibration"]:
            together = stored("calibration", "selection_group")
        curved = list(json.loads(groups["posterior"].attrs["encoding"]).get("curves", ()))
        penalized = stored("constant_data", "penalized")
        zero = stored("constant_data", "fixed")
        roles = roles_of(penalized, zero, lower, upper)
        source = groups["posterior"].attrs["map_source"] if beta_map is None else source
    if coef_scale is not None:
        scale = complete(coef_scale, "coef_scale")
        if (scale <= 0).any():
            raise InputError("coef_scale must be positive.")
    if anchor == "median":
        if beta_map is not None:
            raise InputError("Give beta_map or anchor='median', not both.")
    elif beta_map is not None:
        point = complete(beta_map, "beta_map")
    attrs = groups["posterior"].attrs
    settings = json.loads(attrs["settings"]) if attrs.get("inference_library") == LIBRARY else {}
    is_beta = var_name in (None, "beta")
    whole = not is_beta or settings.get("coefficients", p) == p
    rule = attrs.get("decision_rule", "gates") if is_beta else "gates"
    effects = Effects(
        draws, scale, point * scale, roles, source, None, whole, rule, resting, together, curved
    )
    return anchored(effects, anchor)

"""Reading a container back: its records, and the problem and posterior that it was fitted to."""

import json
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from scipy import sparse

from .._types import Array, Container
from ..advice import use
from ..errors import InputError, listing
from ..inputs.columns import ColumnIndex, SampledColumns
from ..inputs.constraints import Constraints
from ..inputs.encoding import Encoding
from ..inputs.observations import Observations
from ..inputs.preparation import Preparation
from ..inputs.problem import Problem, Spec
from ..inputs.statistics import Statistics, summarise
from ..model.matrix import DenseMatrix
from ..model.penalty import Penalty
from ..model.posterior import Posterior
from ..model.priors.base import Prior
from .arrangement import in_fitted_order, reordered, sliced_away
from .compat import groups_of, make_container

_GROUPS = ("posterior", "constant_data", "calibration", "point_estimate")


def is_ours(groups: dict[str, xr.Dataset]) -> bool:
    """Whether this is a fit of ours, or another library's that was aligned to one."""
    return all(name in groups for name in _GROUPS) and "settings" in groups["posterior"].attrs


class Stored:
    """A view of one container. Nothing is rebuilt until it is asked for.

    A ``CustomPrior`` is code, which a file does not hold, so whatever needs it takes ``prior``.
    """

    def __init__(self, idata: Container, prior: Prior | None = None):
        self.given, self._prior = groups_of(idata), prior
        if not is_ours(self.given):
            raise InputError(
                "This needs the data and calibration that pe.fit stores. For another library's "
                "fit, first call pe.align(other, like=our_fit)."
            )
        self.groups = in_fitted_order(self.given)
        self.draws, self.constants, self.calibration, self.estimate = map(self.groups.get, _GROUPS)
        self.settings = self.record("settings")
        self.names = [str(name) for name in self.constants["coef"].values]
        if prior is not None and not self.settings["prior"]["custom"]:
            raise InputError("prior is only for fits with a CustomPrior; others are stored whole.")

    draws: Any
    constants: Any
    calibration: Any
    estimate: Any

    def record(self, name: str) -> Any:
        """One of the attributes that are stored as JSON, or None."""
        return json.loads(self.draws.attrs.get(name, "null"))

    @property
    def seed(self) -> int:
        return int(self.draws.attrs["random_seed"])

    @property
    def foreign(self) -> bool:
        return "aligned_from" in self.draws.attrs

    @property
    def sigma(self) -> float:
        return float(self.calibration["sigma"])

    @property
    def beta(self) -> xr.DataArray:
        """The draws, which must still cover every coefficient."""
        self._require_whole()
        if set(self.draws["beta"].dims) != {"chain", "draw", "coef"}:
            dims = listing(self.draws["beta"].dims)
            raise InputError(f"beta must have the dimensions chain, draw and coef; it has {dims}.")
        return self.draws["beta"].transpose("chain", "draw", "coef")

    def _require_whole(self) -> None:
        index = self.constants.indexes["coef"]
        same = all(self.groups[name].indexes["coef"].equals(index) for name in _GROUPS)
        if not (same and index.is_unique and len(index) == self.settings["coefficients"]):
            raise sliced_away("coefficients")

    @property
    def container(self) -> Container:
        """The container in the fitted order, which is that of every array here."""
        return make_container(self.groups, self.draws.attrs)

    def as_given(self, result: xr.Dataset) -> xr.Dataset:
        """A result with its coefficients and fitted rows in the order of the user's container."""
        homes = {
            "coef": self.given["posterior"],
            "obs": self.given.get("observed_data", xr.Dataset()),
        }
        return reordered(result, {d: g.indexes[d] for d, g in homes.items() if d in g.indexes})

    def require_likelihood(self, what: str) -> None:
        if self.settings["learning_rate"] is not None:
            raise InputError(
                f"{what} needs a likelihood, and a fit with a learning_rate has only a loss. "
                "Fit with sigma instead, or compare fits on held-out data with pe.predict."
            )

    @cached_property
    def encoding(self) -> Encoding:
        self._require_whole()
        source = self.record("encoding")
        columns = source.get("columns", self.names)
        encoding = Encoding.of(
            columns, source["named"], source["levels"], self.settings["intercept"]
        )
        if encoding.levels and encoding.names != self.names:
            raise sliced_away("coefficients")
        steps = source.get("preparation", {})
        if counts := self.record("log_proportions"):  # Where the first release kept it.
            steps = {"counts": counts["columns"], "pseudocount": counts["pseudocount"]}
        return replace(encoding, preparation=Preparation(**steps))

    @property
    def index(self) -> ColumnIndex:
        return ColumnIndex(self.names, self.encoding.factors)

    @cached_property
    def observed(self) -> Observations | None:
        """The rows. Their X is None if only sufficient statistics were kept."""
        if "observed_data" not in self.groups:
            return None
        y, constants = self.groups["observed_data"]["y"], self.constants
        labels = y.indexes.get("obs")
        if (
            labels is None
            or not (labels.is_unique and labels.equals(constants.indexes.get("obs", labels)))
            or y.size != constants["n_obs"]
        ):
            raise sliced_away("observations")
        X = None
        if "X" in constants:
            X = constants["X"].transpose("obs", "coef").values
        elif "X_value" in constants:
            where = (constants["X_row"].values, constants["X_column"].values)
            X = sparse.csc_array((constants["X_value"].values, where), (y.size, len(self.names)))
        weights = constants["weights"].values if "weights" in constants else None
        return Observations(X, y.values[:, None], weights, y["obs"].values, self.encoding)

    def rows(self, what: str) -> Observations:
        if self.observed is None or self.observed.X is None:
            raise InputError(
                f"{what} needs the rows of X, but this fit keeps only their sufficient statistics. "
                "Refit with " + use(keep_rows=True) + "."
            )
        return self.observed

    def _statistics(self) -> Statistics:
        constants = self.constants
        if "sufficient_X" not in constants:
            return summarise(self.rows("This"), self.settings["intercept"])
        return Statistics(
            DenseMatrix(constants["sufficient_X"].values),
            constants["sufficient_y"].values[:, None],
            np.append(constants["x_mean"].values, constants["y_mean"].values),
            np.append(constants["x_sd"].values, constants["y_sd"].values),
            int(constants["n_obs"]),
            float(constants["total_weight"]),
            float(constants["sufficient_resolution"]),
        )

    @cached_property
    def problem(self) -> Problem:
        """The fitted problem, with its penalty at the calibrated theta.

        For a ``CustomPrior`` that was not passed in, the penalty is only a stand-in.
        """
        self._require_whole()
        constants, live = self.constants, ~self.constants["fixed"].values

        def stored(name: str, *empty: int) -> Array:
            return constants[name].values if name in constants else np.zeros(empty)

        hard, soft = (stored(name, 0, len(live)) for name in ("hard_A", "soft_A"))
        tau = stored("soft_tau", 0)
        constraints = Constraints(hard, soft, stored("soft_b", 0), tau, np.full(len(tau), np.nan))
        calibration = self.calibration
        weight, group = (
            calibration[name].values[live] for name in ("penalty_weight", "penalty_group")
        )
        penalty = Penalty.weighted(weight, group)
        if self._prior is not None:
            penalty = self._prior.penalty(SampledColumns(self.index, live, weight > 0))
        penalty = replace(penalty, estimate_ratio=self.settings["prior"]["estimate_ratio"])
        penalty = penalty.at(float(calibration["theta"]), float(calibration["l1_ratio"]))
        settings = self.settings
        spec = Spec(settings["prior"]["name"], settings["intercept"], settings["standardize"])
        data = (self.encoding, self._statistics(), self.observed, spec)
        return Problem.assemble(*data, constants["coef_scale"].values, live, constraints, penalty)

    @cached_property
    def posterior(self) -> Posterior:
        return self.problem.posterior(self.sigma, self.problem.penalty)

    @property
    def has_prior(self) -> bool:
        return self._prior is not None or not self.settings["prior"]["custom"]

    def require_prior(self) -> None:
        if not self.has_prior:
            raise InputError("A CustomPrior's code is not stored. Pass it again as prior=.")

    @property
    def mode(self) -> Array:
        """The MAP on the working scale."""
        return self.problem.placement.contract(self.estimate["beta_map"].values)

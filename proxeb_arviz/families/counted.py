"""What the families of counts share. A Cox model is one of them, given its baseline hazard."""

from abc import abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from scipy import special

from .._common.types import Array
from .._runtime.compiling import bind
from .._runtime.elementwise import exp_in_place, softplus_sums
from ..errors import InputError
from ..model.design import Design
from ..model.family import expansion
from ..model.family.estimation import Pilot, Scalars
from ..model.family.links import LOG, Link
from ..model.family.rowwise import LOGISTIC_SD, Routines, Rowwise
from ..model.parts import transient
from ..model.state import State
from ..model.support.support import Support
from ..model.tall.row_sums import BlockEnergy

_ROUNDS = 4  # Of reweighted least squares, for a first fit.
_WORKSPACES = ("curvature", "missed", "target", "variance", "gaps", "z", "tried", "anchor_moves")
_LARGEST = 1e12  # Beyond this count, rounding in the energy would be felt.


class Terms(NamedTuple):
    """A row's energy, or minus its log likelihood, is ``size * cumulant(z) - y * z``.

    Here z is its linear predictor plus ``shift``. The cumulant is exp(z), or log(1 + exp(z)).
    """

    y: Array
    size: Any
    shift: Array


def check_counts(values: Array, what: str, remedy: str = "") -> None:
    """Refuse values that are not counts. The ``remedy`` is for those that are not whole."""
    faults = {"negative": values < 0, "not whole": values % 1 != 0, "over 1e12": values > _LARGEST}
    for fault, rows in faults.items():
        if not rows.any():
            continue
        verb = "are" if rows.sum() > 1 else "is"
        raise InputError(
            f"{what} must be counts, but {rows.sum()} of the values {verb} {fault}, such as "
            f"{values[rows][0]:.15g}." + (remedy if fault == "not whole" else "")
        )


def counts_energy(terms: Terms, weights: Array, logistic: bool) -> BlockEnergy:
    """Sum the energy of some rows' terms. Their shift is an offset, which a block has added."""
    counts = weights * terms.y
    sizes = weights * terms.size

    def energy(linear: Array, _: Array) -> Array:
        of_counts = counts @ linear
        of_sizes = softplus_sums(linear, sizes) if logistic else sizes @ exp_in_place(linear)
        return of_sizes - of_counts

    return energy


def refuse_constant(values: Array, design: Design, what: str) -> None:
    """Refuse a response that is the same in every row, unless an offset tells the rows apart."""
    if not np.ptp(values) and not np.ptp(design.row_offsets):
        raise InputError(f"Every {what} is {values[0]:g}: there is nothing to explain.")


@dataclass(frozen=True)
class Counted(Rowwise):
    """A family whose energy has the form of ``Terms``. It needs no compiled code of its own."""

    name: ClassVar[str]  # As ``fit`` takes it.
    #: Whether the cumulant is log(1 + exp(z)), and not exp(z). That need not follow the link.
    logistic_cumulant: ClassVar[bool] = False

    link: ClassVar[Link] = LOG
    ratio_words = "rate ratio"
    separation_words = ("zeros and the other counts", "every count is zero")
    is_discrete = True
    weights_are_frequencies = True
    identifies_row_effects = True
    needs_metropolis = True
    needs_gibbs = True
    slow_latents = True
    largest_effect = 5.0

    first_fit: Array | None = transient()  # A rough linear predictor.

    @abstractmethod
    def terms(self, design: Design, linear: Array) -> Terms:
        """Each row's terms. They may depend on the linear predictor, as a baseline hazard does."""

    def outcome(self, response: str) -> str:
        return f"the expected count of {response}"

    def arguments(self) -> dict[str, Any]:
        return {"family": self.name, "sigma": "auto", "learning_rate": None}

    def check_response(self, design: Design, support: Support) -> None:
        remedy = " For a rate, give the count itself, with the log of its exposure as the offset."
        check_counts(design.y, "The response", remedy)
        if not design.y.any():
            raise InputError("Every count is zero: there is nothing to explain.")
        refuse_constant(design.y, design, "count")

    def check_new_response(self, design: Design) -> None:
        check_counts(design.y, "The response")

    def _derivatives(self, terms: Terms, linear: Array) -> tuple[Array, Array]:
        """Each row's expected count, and the curvature of its energy."""
        z = linear + terms.shift
        if self.logistic_cumulant:
            mean = terms.size * special.expit(z)
            return mean, mean * special.expit(-z)
        mean = terms.size * np.exp(np.minimum(z, 300))
        return mean, mean

    def _own_fit(self, terms: Terms) -> tuple[Array, Array]:
        """Roughly the z that would fit each row best, and the variance of that estimate."""
        hits = terms.y + 0.5
        if not self.logistic_cumulant:
            return np.log(hits / np.maximum(terms.size, 1e-300)), 1 / hits
        misses = terms.size - terms.y + 0.5
        return np.log(hits / misses), 1 / hits + 1 / misses

    def energy(self, design: Design, linear: Array) -> float:
        """The energy above that of each row's own fit, so that large counts cancel no digits."""
        terms = self.terms(design, linear)
        best_z = self._own_fit(terms)[0]
        gap = np.minimum(linear + terms.shift - best_z, 300)
        if self.logistic_cumulant:
            rise = terms.size * np.log1p(special.expit(best_z) * np.expm1(gap))
        else:
            rise = (terms.y + 0.5) * np.expm1(gap)
        return float(design.row_weights @ (rise - terms.y * gap))

    def working_rows(self, design: Design, linear: Array, newton: bool) -> tuple[Array, Array]:
        terms = self.terms(design, linear)
        mean, curvature = self._derivatives(terms, linear)
        curvature = curvature + expansion.LEAST_WEIGHT * np.abs(terms.y - mean) + 1e-10
        return design.row_weights * curvature, linear + (terms.y - mean) / curvature

    def first_intercept(self, design: Design, linear: Array) -> float:
        terms = self.terms(design, linear)
        weights = design.row_weights
        z = linear + terms.shift
        total = weights @ terms.y
        rest = terms.size - terms.y if self.logistic_cumulant else terms.size
        return float(np.log(total) - special.logsumexp(z, b=weights * rest))

    def _null_fit(self, design: Design) -> Array:
        return self.term(design).with_intercept(np.zeros(design.n))[0]

    def _near_the_data(self, design: Design, linear: Array) -> Array:
        """Clip a predictor to three errors of each row's own fit, where Newton steps are safe."""
        terms = self.terms(design, linear)
        best_z, variance = self._own_fit(terms)
        low = np.where(terms.y > 0, best_z - 3 * np.sqrt(variance), -np.inf)
        high = np.where(
            self.logistic_cumulant & (terms.y == terms.size), np.inf, best_z + 3 * np.sqrt(variance)
        )
        return np.clip(linear, low - terms.shift, high - terms.shift)

    def with_dispersion(self, design: Design, linear: Array) -> Self:
        """The likelihood with any parameter of its own estimated at this fit."""
        return self

    def estimated(self, pilot: Pilot) -> Self:
        """Sparse fits by reweighted least squares, from the fit that has no effects."""
        design = pilot.design
        linear = self._null_fit(design)
        for done in range(_ROUNDS):
            family = self.with_dispersion(design, linear)
            family = replace(family, first_fit=family._near_the_data(design, linear))
            if done < _ROUNDS - 1:
                pilot = pilot.on(family.working_design(design))
                beta = design.placement.expand(pilot.sparse_fit[1].b)
                linear = design.X @ beta + pilot.design.mean_intercept(beta)
        return family

    def working_design(self, design: Design) -> Design:
        linear = self._null_fit(design) if self.first_fit is None else self.first_fit
        return design.reweighted(*self.working_rows(design, linear, True))

    def winsorized(self, design: Design) -> Design:
        return replace(self, first_fit=None).working_design(design)

    def _information(self, design: Design) -> float:
        """The Fisher information about the intercept, if there were no effects."""
        return float(self.working_rows(design, self._null_fit(design), True)[0].sum())

    def steepest(self, design: Design) -> float:
        """A typical row's curvature, since there is no largest."""
        return self._information(design) / design.total_weight

    def intercept_sd(self, design: Design, scalars: Scalars) -> Any:
        return self._information(design) ** -0.5

    def effect_unit(self, design: Design, spread: float, norms: Array) -> float:
        """Rare events make the working response wide, but do not make their effects large."""
        size = min(max(spread, 1.0) * np.sqrt(design.size / design.total_weight), LOGISTIC_SD)
        return size / np.sqrt(np.mean(norms**2) / design.total_weight)

    def _ways(self, terms: Terms) -> Array:
        """1 for a row with only successes, -1 for a row with none, and otherwise 0."""
        all_successes = self.logistic_cumulant & (terms.y == terms.size)
        return all_successes.astype(float) - (terms.y == 0)

    def separation_directions(self, design: Design) -> tuple[Array, Array]:
        linear = self._null_fit(design)
        terms = self.terms(design, linear)
        way = self._ways(terms)
        z = linear + terms.shift
        cost = np.logaddexp(0, -way * z) if self.logistic_cumulant else np.exp(z)
        return way, design.row_weights * terms.size * cost

    def latent_cost(self, design: Design) -> float:
        return 150.0 * design.n

    def routines(self, counts: expansion.Counts, design: Design) -> tuple[Any, Any]:
        """The energy and its slopes. A family that draws something also sets ``redraw`` here."""
        return bind(expansion.energy, counts), bind(expansion.slopes, counts)

    def compiled(self, design: Design, state: State, anchor: Array) -> Routines:
        terms = self.terms(design, anchor)
        weights = design.row_weights
        counts = expansion.Counts(
            state=state,
            logit=self.logistic_cumulant,
            y=weights * terms.y,
            size=weights * terms.size,
            shift=terms.shift.copy(),
            anchor=anchor.copy(),
            is_stale=True,
            switch_rate=max(expansion.COLUMNS_PER_SWEEP / len(design.scale), 0.03),
            straying=np.where(self._ways(terms) != 0, 2.0, 0.0),
            **{name: np.zeros(design.n) for name in _WORKSPACES},
        )
        state.needs_metropolis = True
        state.metropolis_accept = bind(expansion.metropolis_accept, counts)
        state.missed_virial = bind(expansion.missed_virial, counts)
        energy, slopes = self.routines(counts, design)
        move_anchor = partial(expansion.move_anchor, counts)
        return Routines(energy, slopes, bind(expansion.expand, counts), move_anchor=move_anchor)

    def row_density(self, y: Array, linear: Array, scalars: Scalars) -> Array:
        """The log density of one row, counted once."""
        raise NotImplementedError

    def log_density(
        self, y: Array, linear: Array, weights: Array | None, scalars: Scalars
    ) -> Array:
        for c, chain in enumerate(linear):  # One at a time, for the sake of memory.
            chain[:] = self.row_density(y, chain, {name: scalars[name][c] for name in scalars})
        return linear if weights is None else np.multiply(linear, weights, out=linear)

    def chance_of_zero(self, design: Design, linear: Array, scalars: Scalars) -> Array:
        return np.exp(self.row_density(np.zeros(design.n), linear, scalars))

    def draw_row(self, i: int, mean: Array, scalars: Scalars, rng: np.random.Generator) -> Array:
        """Row i's counts, given its means. Both have the shape (draw, chain)."""
        return rng.poisson(np.minimum(mean, 1e18))

    def predictions(
        self,
        linear: Array,
        weights: Array | None,
        scalars: Scalars,
        rngs: Iterable[np.random.Generator],
    ) -> dict[str, Array]:
        mean = self.link.inverse(linear)
        counts = np.empty(linear.shape[::-1], np.int64)
        for i, rng in enumerate(rngs):
            counts[i] = self.draw_row(i, mean.T[i], scalars, rng)
        return {"mu": mean, "y": counts.T}

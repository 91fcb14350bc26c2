"""Each chain's values for the gaps of the fitted rows, and the step that draws them again."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._common.types import Array
from .._runtime.resources import require_memory
from ..advice import use
from .conditionals import Conditionals, features_of
from .proposals import chosen
from .sample import Sample, Units
from .terms import Terms

_COPIES = 8  # Of the table or of X, that each chain needs.


class RowLikelihood(NamedTuple):
    """The likelihood of each row, at the parameters that each chain has reached."""

    coefficients: Array  # Of all that multiplies X, as (chain, column).
    linear: Array  # The whole linear predictor, as (chain, row). The imputer keeps it up to date.
    #: Given some rows and values of their linear predictor, as (chain, candidate, row).
    log_density: Callable[[Array, Array], Array]


class _Gaps(NamedTuple):
    """The gaps of one column."""

    column: int
    units: Array  # Those that have no value.
    rows: Array  # Theirs, unit by unit.
    starts: Array  # Where each unit begins in ``rows``.
    unit_of_row: Array | slice  # Among ``units``.
    terms: Terms
    limits: tuple[float, float] | None  # Of the values that the formula can take.

    @classmethod
    def of(cls, sample: Sample, j: int, units: Units, support: Array | None) -> "_Gaps":
        column, encoding = sample.incomplete[:, j], sample.encoding
        is_empty = np.isnan(units.values(column))
        rows = np.flatnonzero(is_empty[units.codes])
        rows = rows[np.argsort(units.codes[rows], kind="stable")]
        empty, starts, unit_of_row = np.unique(units.codes[rows], True, True)
        name = encoding.columns[j]
        limits = None
        if support is None and encoding.recipe and not encoding.recipe.takes_any_number(name):
            limits = np.nanmin(column), np.nanmax(column)
        spreading = slice(None) if len(empty) == len(rows) else unit_of_row
        return cls(j, empty, rows, starts, spreading, Terms(encoding, name, support), limits)

    def allow(self, values: Array) -> Array:
        """Mark the candidates that are within the limits. The present value always is."""
        assert self.limits is not None
        allowed = (self.limits[0] <= values) & (values <= self.limits[1])
        allowed[:, 0] = True
        return allowed


class _Layer(NamedTuple):
    """The columns whose gaps are those of one kind of unit."""

    units: Units
    conditionals: Conditionals
    gaps: list[_Gaps]


class Imputer:
    def __init__(self, sample: Sample, table: Array, chains: int, rng: np.random.Generator):
        """Start every chain at one completed table, which also shows the columns' shapes."""
        n = len(table)
        p = len(sample.encoding.names)
        remedy = "Use fewer chains, or " + use(missing="drop") + "."
        require_memory(_COPIES * chains * n * max(p, table.shape[1]), "Imputations", remedy)
        self.rng = rng
        self.table = np.repeat(table[None], chains, axis=0)
        #: What each chain's values add to the X of the first table, as (chain, row, column).
        self.added = np.zeros((chains, n, p))
        self.layers = list[_Layer]()
        codings = sample.codings(table)
        features = features_of(np.column_stack([table, sample.beside]), codings)
        for units, columns in sample.units:
            seen = {j: ~np.isnan(units.values(sample.incomplete[:, j])) for j in columns}
            seen = {j: seen[j] for j in columns if not seen[j].all() and np.ptp(table[:, j])}
            if not seen:  # Its clusters' other rows fill every gap, or only one value occurs.
                continue
            conditionals = Conditionals(
                table[units.first_rows],
                units.means(features),
                codings,
                seen,
                _counts(sample, units),
                sample.groupings_of(units),
                chains,
                rng,
            )
            gaps = [_Gaps.of(sample, j, units, codings[j].support) for j in seen]
            self.layers.append(_Layer(units, conditionals, gaps))

    def redraw(self, likelihood: RowLikelihood, tuning: bool) -> None:
        """Draw the regressions among the predictors, and then each column's gaps in turn."""
        for layer in self.layers:
            self._take_in_other_layers(layer)
            layer.conditionals.update(self.table, layer.units.first_rows)
            for gaps in layer.gaps:
                if gaps.terms.is_itself and not likelihood.coefficients[:, gaps.terms.index].any():
                    self._draw_freely(gaps, layer.conditionals)
                    continue
                proposal = layer.conditionals.proposals[gaps.column]
                for turn in range(proposal.offers):
                    staying = self._choose(gaps, layer.conditionals, likelihood, turn)
                if tuning:
                    proposal.tune(staying)

    def _take_in_other_layers(self, layer: _Layer) -> None:
        conditionals = layer.conditionals
        others = (gaps.column for other in self.layers if other is not layer for gaps in other.gaps)
        for j in set(others).intersection(conditionals.columns):
            for features, table in zip(conditionals.features, self.table, strict=True):
                coded = conditionals.codings[j](table[:, j])
                features[:, conditionals.spans[j]] = layer.units.means(coded)

    def _choose(
        self, gaps: _Gaps, conditionals: Conditionals, likelihood: RowLikelihood, turn: int
    ) -> float:
        """Let the likelihood choose among values offered for one column. Say what share stayed."""
        j, rows = gaps.column, gaps.rows
        values, log_weights = conditionals.offer(j, gaps.units, self._present(gaps), turn, self.rng)
        if gaps.limits is not None:
            log_weights = np.where(gaps.allow(values), log_weights, -np.inf)
            values = values.clip(*gaps.limits)
        made = gaps.terms(values[..., gaps.unit_of_row], self.table, rows)
        with np.errstate(all="ignore"):  # A formula may make NaN of a value, which rules it out.
            changes = made - made[:, :1]
            coefficients = likelihood.coefficients[:, gaps.terms.index]
            effects = np.einsum("ckrt,ct->ckr", changes, coefficients)
            log_density = likelihood.log_density(rows, likelihood.linear[:, None, rows] + effects)
        log_density = np.fmax(log_density, -np.inf)
        if len(gaps.units) < len(rows):
            log_density = np.add.reduceat(log_density, gaps.starts, axis=2)

        choice = chosen(log_density + log_weights, self.rng.random(values[:, 0].shape))
        of_rows = choice[:, gaps.unit_of_row]
        likelihood.linear[:, rows] += _picked(effects, of_rows)
        self._put(gaps, conditionals, _picked(values, choice), _picked(changes, of_rows))
        return 1 - np.count_nonzero(choice) / choice.size

    def _draw_freely(self, gaps: _Gaps, conditionals: Conditionals) -> None:
        """Draw a column that has no effect in any chain, so that the likelihood has no say."""
        values = conditionals.draw(gaps.column, gaps.units, self.rng)
        change = (values - self._present(gaps))[:, gaps.unit_of_row, None]
        self._put(gaps, conditionals, values, change)

    def _present(self, gaps: _Gaps) -> Array:
        return self.table[:, gaps.rows[gaps.starts], gaps.column]

    def _put(self, gaps: _Gaps, conditionals: Conditionals, values: Array, change: Array) -> None:
        """Give the gaps new values, which make this change to their rows of X."""
        conditionals.take(gaps.column, gaps.units, values)
        self.table[:, gaps.rows, gaps.column] = values[:, gaps.unit_of_row]
        self.added[:, gaps.rows[:, None], gaps.terms.index] += change


def _counts(sample: Sample, units: Units) -> Array:
    """How often each unit counts, under any sampling weights."""
    counts = units.means(sample.model.design.row_counts)
    return counts * counts.sum() / (counts @ counts)


def _picked(candidates: Array, choice: Array) -> Array:
    """Take one candidate for each chain and gap."""
    chains, gaps = choice.shape
    return candidates[np.arange(chains)[:, None], choice, np.arange(gaps)]

"""The one checked, labelled problem: a model, with names for its columns and rows."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .._common.adaptation import Adaptation
from .._common.doubt import Doubt
from .._common.types import Array
from ..errors import InputError
from ..finemapping.z_scores import Scores
from ..model.column_map import ColumnMap
from ..model.design import Statistics
from ..model.model import Model
from ..model.noise.pattern import NoisePattern
from .checks.dropped import Dropped
from .columns.column_index import ColumnIndex
from .encoding.encoding import Encoding
from .encoding.gaps import Gaps
from .lazy.rows import LazyRows
from .observations import Observations
from .tables.excerpt import Excerpt
from .treatment import Treatment

NO_ROWS = Doubt(
    "no_rows",
    "No row was checked, because only sums over the rows were given. Outliers, missing codes and "
    "related rows cannot be seen in those.",
    "Check the rows where they are kept.",
    None,
)


@dataclass(frozen=True)
class Problem:
    model: Model
    encoding: Encoding
    labels: Any  # Of the rows, if the response was kept.
    doubts: list[Doubt] = field(default_factory=list)
    excerpt: Excerpt | None = None  # The rows to check, until that is done.
    dropped: list[Dropped] = field(default_factory=list)
    summaries: Scores | None = None  # If the data are summary statistics.
    treatment: Treatment | None = None
    gaps: Gaps | None = None  # If predictors are imputed. The design then holds one imputation.
    pattern: NoisePattern | None = None  # If the noise is not even, independent and normal.
    adaptations: tuple[Adaptation, ...] = ()

    def adapted(self, *adaptations: Adaptation, **changes: Any) -> "Problem":
        return replace(self, adaptations=self.adaptations + adaptations, **changes)

    def whitened(self) -> "Problem":
        """Transform the rows, so that their noise has no pattern."""
        if self.pattern is None or self.pattern.is_empty:
            return self
        model = self.pattern.whitened(self.model)
        excerpt = self.excerpt
        if excerpt is not None:
            design = model.design
            excerpt = excerpt._replace(
                X=design.X, Y=design.net[:, None], weights=design.row_weights
            )
        return replace(self, model=model, excerpt=excerpt, pattern=None)

    def in_memory(self) -> "Problem":
        """The problem itself; or if its rows are read again and again, that of their excerpt."""
        lazy_rows = self.model.design.lazy_rows
        if lazy_rows is None:
            return self
        model = lazy_rows.excerpt_of(self.model)
        return replace(self, model=model, labels=np.arange(model.design.n))

    @property
    def column_map(self) -> ColumnMap:
        directions = None if self.treatment is None else self.treatment.direction
        return ColumnMap(self.model.likelihood.intercept_groups, directions)

    @property
    def sampled_names(self) -> list[str]:
        """The names of the design's columns, which end with any propensity scores in it."""
        hidden = len(self.model.design.scale) - len(self.encoding.names)
        return [*self.encoding.names, *(f"(propensity {k})" for k in range(hidden))]

    @property
    def index(self) -> ColumnIndex:
        return ColumnIndex(self.encoding.names, self.encoding.factors)

    def require_complete(self, purpose: str, remedy: str) -> None:
        """Refuse what needs one set of predictors, if they were imputed many times."""
        if self.gaps is not None:
            raise InputError(f"{purpose} cannot allow for imputed predictors. " + remedy)

    def require_density(self, purpose: str) -> None:
        """Refuse what needs each row's density, if the data or the family have none."""
        if self.summaries is not None:
            raise InputError(
                f"{purpose} needs a likelihood, and summary statistics have no rows to give one."
            )
        self.model.likelihood.require_density(purpose)


@dataclass(frozen=True)
class Intake:
    """Checked data, with any number of responses."""

    encoding: Encoding
    statistics: Statistics
    observed: Observations | None  # Its X is None if only the statistics are kept.
    excerpt: Excerpt | None
    doubts: list[Doubt]
    dropped: list[Dropped] = field(default_factory=list)
    summaries: Scores | None = None
    left_out: frozenset[str] = frozenset()  # Variants that an argument may name, to no effect.
    adaptations: tuple[Adaptation, ...] = ()  # Of how the table was read.
    scale: Array | None = None  # Of each column, in place of its sd.
    lazy_rows: LazyRows | None = None  # If the family must read them again.

"""The request: every argument of one call of ``fit``."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from enum import Enum
from typing import Any

from ..families import as_likelihood, family_requiring
from ..model.family.columns import RowColumn
from .columns.row_columns import COMMON_COLUMNS

#: What ``fit`` takes for each argument that is left out. A test holds this to its signature.
DEFAULTS: dict[str, Any] = {
    "y": None,
    "family": None,
    "prior": None,
    "treatment": None,
    "unpenalized": (),
    "curves": False,
    "constraints": (),
    "sigma": "auto",
    "learning_rate": None,
    "theta": None,
    "sampler": "gibbs",
    "intercept": True,
    "standardize": True,
    "offset": None,
    "trials": None,
    "event": None,
    "competing": None,
    "strata": None,
    "entry": None,
    "weights": None,
    "sampling_weights": None,
    "clusters": None,
    "kinship": None,
    "missing": "raise",
    "accept": (),
    "draws": None,
    "tune": None,
    "thin": 1,
    "chains": 4,
    "cores": None,
    "init": "overdispersed",
    "random_seed": None,
    "progressbar": True,
    "check_convergence": True,
    "log_likelihood": False,
    "keep_rows": None,
}


class Absent(Enum):
    NOT_KEPT = "not kept"


#: It stands for an argument that a fit does not hold: code, or rows that were reduced to sums.
NOT_KEPT = Absent.NOT_KEPT


@dataclass(frozen=True)
class Request:
    """What the user asked for. A fit keeps it, so that it can be made again with changes."""

    arguments: Mapping[str, Any]
    #: What is fitted in place of some of the arguments, such as the rows of one fold.
    stand_ins: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, **given: Any) -> "Request":
        return cls(DEFAULTS).changed(**given)

    def changed(self, **changes: Any) -> "Request":
        for name, value in changes.items():
            if isinstance(value, Iterator):  # It could be read only once.
                changes[name] = list(value)
        stand_ins = {name: value for name, value in self.stand_ins.items() if name not in changes}
        return Request({**self.arguments, **changes}, stand_ins)

    def __getitem__(self, name: str) -> Any:
        """An argument as it is to be fitted. A column that nobody gave is None."""
        return self.stand_ins[name] if name in self.stand_ins else self.arguments.get(name)

    @property
    def family(self) -> Any:
        """The family that was named, or that a column such as ``event`` stands for, if any."""
        return self["family"] if self["family"] is not None else family_requiring(self.__getitem__)

    @property
    def declared_columns(self) -> tuple[RowColumn, ...]:
        """The columns that its family takes beside the predictors and the response."""
        return (*COMMON_COLUMNS, *as_likelihood(self.family).columns)

    @property
    def data_arguments(self) -> list[str]:
        """The names of the arguments that hold a value for each row."""
        columns = [declared.name for declared in self.declared_columns]
        return ["X", "y", *columns, "clusters", "kinship"]

    def unknown_arguments(self) -> list[str]:
        """The arguments that ``fit`` would not take with this family."""
        known = {*DEFAULTS, *self.data_arguments}
        return [
            name
            for name, value in self.arguments.items()
            if name not in known and value is not None
        ]

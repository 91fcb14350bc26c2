"""What the likelihoods that need every row have in common."""

from abc import abstractmethod
from dataclasses import dataclass

from ..._common.types import Array
from ..design import Design
from ..likelihood import Likelihood
from ..posterior import Quadratic, SmoothTerm, SoftRows
from ..rowwise.term import RowTerm


@dataclass(frozen=True)
class Rowwise(Likelihood):
    """A subclass also has the methods of ``rowwise.term.Family``."""

    @property
    @abstractmethod
    def steepest(self) -> float:
        """The largest curvature of a row's energy, at unit sigma and unit weight."""

    def term(self, design: Design) -> RowTerm:
        design.rows("This likelihood")
        return RowTerm(design, self)  # type: ignore[arg-type]

    def smooth_term(self, design: Design, soft: SoftRows) -> SmoothTerm:
        root, data = self.steepest**0.5, design.data
        bound = Quadratic(data.matrix.scaled(root), root * data.target)
        return SmoothTerm(bound, self.noise.sigma, soft, rows=self.term(design))

    def intercept(self, design: Design, beta: Array) -> float:
        return self.term(design).intercept(design.placement.contract(beta))

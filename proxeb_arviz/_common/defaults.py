"""The defaults that several functions and the command share."""

from typing import Literal, TypeAlias

#: To list a family here registers it. Its module in ``families`` has this name, and a ``FAMILY``.
FamilyName: TypeAlias = Literal[
    "gaussian",
    "bernoulli",
    "student_t",
    "poisson",
    "negative_binomial",
    "binomial",
    "cox",
    "ordinal",
]


class _Unset(float):
    """A default that can be told from the same number given outright."""


#: The paper's gates, and its grid around them.
K = _Unset(2.5)
PI_STAR = _Unset(0.75)
GRID_K = (2.0, float(K), 3.0)
GRID_PI_STAR = (0.5, float(PI_STAR), 0.9)

FDR = 0.05
FOLDS = 10  # Of cross-validation.
MIN_CORRELATION = 0.7  # Within a cluster of ``select_groups``.
COVERAGE = _Unset(0.95)  # The probability that a credible set holds an effect.
SET_CORRELATION = 0.5  # The least absolute correlation between the columns of a credible set.

"""The defaults that several functions and the command share."""

from typing import Literal, TypeAlias

#: To list a family here registers it. Its module in ``families`` has this name, and a ``FAMILY``.
FamilyName: TypeAlias = Literal[
    "gaussian", "bernoulli", "student_t", "poisson", "negative_binomial", "binomial", "cox"
]


class _Unset(float):
    """A default that can be told from the same number given outright."""


#: The paper's gates, and its grid around them.
K, PI_STAR = _Unset(2.5), _Unset(0.75)
GRID_K, GRID_PI_STAR = (2.0, float(K), 3.0), (0.5, float(PI_STAR), 0.9)

FDR = 0.05
MIN_CORRELATION = 0.7  # Within a cluster of ``select_groups``.
COVERAGE, SET_CORRELATION = _Unset(0.95), 0.5  # Of a credible set.

"""The Laplace and group Laplace priors as scale mixtures of normals."""

import math

from numpy.random import Generator

from ..._jit import helper
from ..._types import Array
from ...model.proximal import Terms, group_norm


@helper
def draw_precision(rate: float, norm: float, rng: Generator) -> float:
    """The inverse Gaussian precision behind exp(-rate norm), by Michael, Schucany and Haas (1976).

    The usual formula subtracts, and fails as the norm nears zero. This one only adds.
    """
    u, half = rate * norm, 0.5 * rng.standard_normal() ** 2
    inverse = u + half + math.sqrt(half * (half + 2.0 * u))
    if rng.random() * (inverse + u) <= inverse:
        return rate * rate / inverse
    return inverse / (norm * norm)


@helper
def normal_part(terms: Terms, b: Array, precision: Array, rng: Generator) -> None:
    """Each coordinate's precision from the ridge, and from a fresh scale for its group."""
    for j in range(len(terms.l1)):
        precision[j] = terms.strength[1] * terms.ridge[j]
    for group in range(len(terms.group_weight)):
        rate = terms.strength[0] * terms.group_weight[group]
        drawn = draw_precision(rate, group_norm(terms, b, group), rng)
        for entry in range(terms.group_start[group], terms.group_start[group + 1]):
            precision[terms.group_member[entry]] += drawn

"""The Laplace and group Laplace priors as scale mixtures of normals."""

import math

from numpy.random import Generator

from ..._common.types import Array
from ..._runtime.compiling import helper
from ...model.proximal import PenaltyArrays, group_norm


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
def normal_part(penalty: PenaltyArrays, b: Array, precision: Array, rng: Generator) -> None:
    """Each coordinate's precision from the ridge, and from a fresh scale for its group."""
    for j in range(len(penalty.l1)):
        precision[j] = penalty.strength.ridge * penalty.ridge[j]
    for group in range(len(penalty.group_weight)):
        rate = penalty.strength.norm * penalty.group_weight[group]
        drawn = draw_precision(rate, group_norm(penalty, b, group), rng)
        for entry in range(penalty.group_start[group], penalty.group_start[group + 1]):
            precision[penalty.group_member[entry]] += drawn


@helper
def whole_precision(penalty: PenaltyArrays, b: Array, precision: Array, rng: Generator) -> None:
    """The same with a fresh scale for each lone coordinate too, so that the prior is normal."""
    normal_part(penalty, b, precision, rng)
    for j in range(len(penalty.l1)):
        if penalty.strength.norm * penalty.l1[j] > 0.0:
            precision[j] += draw_precision(penalty.strength.norm * penalty.l1[j], abs(b[j]), rng)

"""Algorithms on arrays: the noise scale, theta, the MAP and the chains."""

from . import langevin  # noqa: F401  Importing a sampler registers its name.
from .gibbs import sampler as gibbs_sampler  # noqa: F401

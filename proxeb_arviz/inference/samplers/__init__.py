"""The samplers. Importing one registers its name."""

from . import gibbs, langevin  # noqa: F401

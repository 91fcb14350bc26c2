"""The priors. Each is one file, and resolves to a ``Penalty``."""

from . import custom  # noqa: F401  A file may name their kinds of penalty.
from .spike_slab import prior  # noqa: F401

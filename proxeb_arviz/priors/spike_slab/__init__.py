"""The spike and slab: the prior, and the moves that its point mass needs."""

from . import prior  # noqa: F401

"""The priors. Each is one file, and resolves to a ``Penalty``."""

from . import custom  # noqa: F401  A file may name its kind of penalty.

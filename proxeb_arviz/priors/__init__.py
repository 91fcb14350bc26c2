"""The priors. Each is one file, and resolves to a ``Penalty``."""

from . import custom, spike_slab  # noqa: F401  A file may name their kinds of penalty.

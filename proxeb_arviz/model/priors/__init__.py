"""The priors. Each is one file, and resolves to a ``Penalty``."""

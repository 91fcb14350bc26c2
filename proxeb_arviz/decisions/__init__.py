"""Which coefficients to keep: reductions of a container's draws."""

from . import gates, rates  # noqa: F401  Importing a rule lets a fit name it.

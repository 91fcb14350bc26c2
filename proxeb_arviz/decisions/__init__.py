"""Which coefficients to keep: reductions of a container's draws."""

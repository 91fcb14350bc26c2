"""Reductions of a container. They work alike on fresh, reloaded and aligned fits."""

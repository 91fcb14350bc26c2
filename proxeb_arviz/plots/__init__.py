"""Matplotlib plots of containers. Each takes ``ax`` and returns it."""

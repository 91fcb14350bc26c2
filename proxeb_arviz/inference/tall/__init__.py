"""Exact draws for many rows: sample the likelihood's quadratic expansion, and correct for it."""

"""Formulas: parsed and encoded by formulaic, and remembered as data."""

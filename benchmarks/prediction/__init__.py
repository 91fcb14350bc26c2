"""Errors on rows that were held out."""

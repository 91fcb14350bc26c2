"""Dask arrays and DataFrames, which are read where they lie, a partition at a time."""

"""Data with a known truth, and single trials on them. The tests and the benchmarks share these."""

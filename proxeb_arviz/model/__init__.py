"""The posterior as arrays: one quadratic term, one penalty, one subspace."""

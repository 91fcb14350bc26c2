"""The posterior as arrays: a smooth term, a penalty and a feasible set."""

"""Whether intervals hold the truth."""

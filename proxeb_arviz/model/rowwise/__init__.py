"""Likelihoods that are normal given one latent weight for each row, and their compiled parts."""

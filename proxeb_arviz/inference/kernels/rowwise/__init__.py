"""The exact samplers for likelihoods that are normal given a latent weight for each row."""

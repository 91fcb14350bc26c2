"""The exact sampler of a point mass and a Laplace slab. ``docs/method.md`` describes its moves."""

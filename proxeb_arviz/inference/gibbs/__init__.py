"""The exact sampler. A sweep is a family's step, a prior's step and a step for the scales."""

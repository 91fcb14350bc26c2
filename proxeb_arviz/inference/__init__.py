"""Algorithms on arrays: the noise scale, theta, the MAP and the chains."""

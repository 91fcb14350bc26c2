"""The likelihoods. Importing one lets a file name it."""

from . import bernoulli, loss, normal, student  # noqa: F401

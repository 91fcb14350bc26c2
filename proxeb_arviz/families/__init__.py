"""The likelihoods. Importing one lets a file name it."""

from . import bernoulli, gaussian, student_t  # noqa: F401

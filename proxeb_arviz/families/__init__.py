"""The likelihoods. Importing one lets a file name it."""

from . import bernoulli, gaussian as loss, gaussian as normal, student_t as student  # noqa: F401

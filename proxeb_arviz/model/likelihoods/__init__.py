"""The likelihoods. Importing one lets a file name it."""

from . import loss, normal  # noqa: F401

"""The interfaces of a family of responses, one for each part of the package that uses it.

``model.likelihood.Likelihood`` joins them, and the families themselves are in ``families``.
"""

"""Sparse linear regression by proximal empirical Bayes, as an ArviZ plugin.

The names in ``__init__.pyi`` are the whole public interface. Each is imported on first use, so that
``proxeb --help`` does not wait for ArviZ and numba.
"""

import lazy_loader as _lazy_loader

__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)

"""The priors. Each resolves to a ``Penalty``, and importing one lets a saved fit name it."""

from importlib import import_module
from pkgutil import iter_modules

for module in iter_modules(__path__):
    import_module(f".{module.name}", __name__)

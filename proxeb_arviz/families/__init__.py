"""The families of responses, one in each file. Importing one lets a saved fit name it."""

from importlib import import_module
from typing import get_args

from .._common.defaults import FamilyName
from . import summarised  # noqa: F401  No user names it.

FAMILIES = {name: import_module(f".{name}", __name__).FAMILY for name in get_args(FamilyName)}

"""Checks of scalar arguments. Each returns the plain Python value or raises ``InputError``."""

import importlib
import math
from collections.abc import Collection
from numbers import Integral, Real
from types import ModuleType
from typing import Any

import numpy as np

from ..errors import InputError


def count(name: str, value: Any, least: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}; got {value!r}.")
    return int(value)


def sample_size(name: str, value: Any, least: int) -> int:
    """A count of rows, which often comes from a table as a whole float."""
    return count(name, int(value) if isinstance(value, float) and not value % 1 else value, least)


def _number(value: Any) -> float:
    """The value as a float, or NaN. Zero-dimensional arrays count, as a fit's theta is one."""
    if getattr(value, "shape", None) == ():
        value = value.item()
    return float(value) if isinstance(value, Real) and not isinstance(value, bool) else math.nan


def positive(name: str, value: Any) -> float:
    if not 0 < _number(value) < math.inf:
        raise InputError(f"{name} must be a positive, finite number; got {value!r}.")
    return _number(value)


def fraction(name: str, value: Any, closed: bool = False) -> float:
    number = _number(value)
    if not (0 <= number <= 1 if closed else 0 < number < 1):
        ends = "inclusive" if closed else "exclusive"
        raise InputError(f"{name} must be a number between 0 and 1, {ends}; got {value!r}.")
    return number


def choice(name: str, value: Any, allowed: Collection[str | None]) -> Any:
    if not (value is None or isinstance(value, str)) or value not in allowed:
        raise InputError(f"{name} must be one of {', '.join(map(repr, allowed))}; got {value!r}.")
    return value


def flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be True or False; got {value!r}.")
    return bool(value)


def seed(value: Any) -> int:
    """An integer that fixes every draw: the one given, or one drawn now."""
    if isinstance(value, np.random.RandomState):
        return int(value.randint(2**63, dtype=np.int64))
    if value is None or isinstance(value, np.random.Generator | np.random.SeedSequence):
        return int(np.random.default_rng(value).integers(2**63))
    return count("random_seed", value, least=0)


def optional_import(module: str, extra: str) -> ModuleType:
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        raise ImportError(
            f"This needs {module}, which could not be imported ({error}). "
            f"Install proxeb_arviz with its '{extra}' extra."
        ) from error

"""Survival times, under proportional hazards."""

from .choosing import FAMILY

__all__ = ["FAMILY"]

"""Where programs that add a prior import its base class from."""

from ..model import Columns, Prior

__all__ = ["Columns", "Prior"]

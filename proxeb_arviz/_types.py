"""Type aliases shared by every layer."""

from typing import Any, TypeAlias

from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]

#: Named numbers that a kernel can change in place; see ``_jit.record``.
Record: TypeAlias = Any

#: ``arviz.InferenceData`` under ArviZ 0.23, ``xarray.DataTree`` under ArviZ 1.x.
Container: TypeAlias = Any

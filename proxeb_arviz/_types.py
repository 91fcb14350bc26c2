"""Type aliases shared by every layer."""

from typing import Any, Protocol, TypeAlias

from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]

#: Named numbers that a kernel can change in place; see ``_jit.record``.
Record: TypeAlias = Any


class Container(Protocol):
    """``arviz.InferenceData`` under ArviZ 0.23, ``xarray.DataTree`` under ArviZ 1.x."""

    def __getitem__(self, group: str, /) -> Any: ...

    def __getattr__(self, name: str, /) -> Any: ...

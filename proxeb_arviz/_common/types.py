"""The types that the layers share, and those of the public functions' arguments."""

import os
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, Literal, Protocol, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]


class Container(Protocol):
    """``arviz.InferenceData`` under ArviZ 0.23, ``xarray.DataTree`` under ArviZ 1.x."""

    def __getitem__(self, group: str, /) -> Any: ...

    def __getattr__(self, name: str, /) -> Any: ...


class Shaped(Protocol):
    """An array, table or column of any library: SciPy's sparse, polars, Arrow or Dask."""

    @property
    def shape(self) -> Any: ...


#: A row for each observation.
Table: TypeAlias = pd.DataFrame | xr.Dataset | Shaped | Mapping[Any, Any] | Sequence[Any]

#: A value for each row, or the name of the column that holds them.
Column: TypeAlias = pd.Series | Shaped | Sequence[float] | str | tuple[Hashable, ...]

#: One column or several, by name or position, or a boolean for each.
Columns: TypeAlias = str | int | Sequence[Hashable] | pd.Index | pd.Series | xr.DataArray | Array

#: A number for each column, by name or position.
PerColumn: TypeAlias = Mapping[Any, float] | Sequence[float] | pd.Series | xr.DataArray | Array

#: One linear combination of the columns, or several.
Combinations: TypeAlias = (
    PerColumn | Sequence[PerColumn] | Mapping[Any, PerColumn] | pd.DataFrame | Shaped
)

#: Each group's columns, or each column's group.
Grouping: TypeAlias = (
    Literal["factors"] | Mapping[Any, Any] | Sequence[Any] | pd.Series | xr.DataArray
)

#: One number or several.
Numbers: TypeAlias = float | Sequence[float] | pd.Series | Array

Seed: TypeAlias = int | np.random.Generator | np.random.SeedSequence | np.random.RandomState | None
FilePath: TypeAlias = str | os.PathLike[str]
Fits: TypeAlias = Mapping[str, Container]
Anchor: TypeAlias = Literal["map", "median"]
SamplerName: TypeAlias = Literal["gibbs", "myula", "mala"]
NoiseMethod: TypeAlias = Literal["auto", "residual", "scaled_lasso", "post_ols", "mad"]

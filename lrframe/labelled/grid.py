"""Read ``grid=``, which names and labels each axis of the unknown."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from lrframe.support.ducks import held, magnitude, units_of

GridLabels = dict[Hashable, xr.Variable]


def read_grid(grid: Any) -> GridLabels:
    """The coordinate of each axis, in the order given, with its attributes."""
    if not isinstance(grid, Mapping):
        raise TypeError(
            f"grid must map the name of each axis to its labels, but got a {type(grid).__name__}. Pass "
            "grid={'time': values}."
        )
    if not grid:
        raise ValueError("grid is empty. Give the labels of each axis, as in grid={'time': values}, or leave it out.")
    return {name: _coordinate(name, values) for name, values in grid.items()}


def grid_shape(grid: GridLabels) -> tuple[int, ...]:
    return tuple(coordinate.size for coordinate in grid.values())


def renamed(coordinate: xr.Variable, dim: Hashable) -> xr.Variable:
    copy = coordinate.copy(deep=False)
    copy.dims = (dim,)
    return copy


def _coordinate(name: Hashable, values: Any) -> xr.Variable:
    if isinstance(values, pd.MultiIndex) or np.ndim(values) != 1 or not len(values):
        raise ValueError(
            f"grid[{name!r}] must hold one label for each cell of its axis, but it is a {type(values).__name__} of "
            f"shape {np.shape(values)}. Pass a 1-D array that is not empty, such as numpy.arange(size)."
        )
    attrs = dict(getattr(values, "attrs", {})) | units_of(held(values))
    values = magnitude(held(values))
    if isinstance(values, xr.DataArray | xr.Variable):
        values = values.to_index()
    labels = pd.Index(values) if isinstance(values, pd.Index | pd.Series) else np.array(values)
    return xr.IndexVariable((name,), labels, attrs)

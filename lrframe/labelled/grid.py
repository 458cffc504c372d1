"""Read ``grid=``, which names and labels each axis of the unknown."""

import math
import operator
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from lrframe.labelled.axes import Axis
from lrframe.labelled.inputs import unpacked
from lrframe.labelled.quantities import as_positions, read_labels, stated
from lrframe.labelled.units import split_epoch
from lrframe.support.ducks import held
from lrframe.support.memory import require_cells

GridLabels = dict[Hashable, xr.Variable]
_ROUNDING = 1e-14  # relative: what a conversion of units may add to a label


def read_grid(grid: Any) -> GridLabels:
    """The coordinate of each axis, in the order given, with its attributes."""
    if not isinstance(grid, Mapping):
        raise TypeError(
            f"grid must map the name of each axis to its labels, but got a {type(grid).__name__}. Pass "
            "grid={'time': values}."
        )
    if not grid:
        raise ValueError("grid is empty. Give the labels of each axis, as in grid={'time': values}, or leave it out.")
    cells = math.prod(map(operator.length_hint, grid.values()))  # a range takes no memory until it is read
    require_cells(cells, "grid=")
    return {name: _coordinate(name, values) for name, values in grid.items()}


def grid_shape(grid: GridLabels) -> tuple[int, ...]:
    return tuple(coordinate.size for coordinate in grid.values())


def renamed(coordinate: xr.Variable, dim: Hashable) -> xr.Variable:
    copy = coordinate.copy(deep=False)
    copy.dims = (dim,)
    return copy


def in_units_of(coordinate: xr.Variable, name: Hashable, axis: xr.Variable) -> xr.Variable:
    """A coordinate of the data, in the unit of the grid's axis. A label that is the grid's but for rounding is that."""
    what = f"The data's coordinate {coordinate.dims[0]!r}"
    if isinstance(coordinate.dtype, pd.IntervalDtype):
        index = coordinate.to_index()
        ends = [xr.Variable(coordinate.dims, end, coordinate.attrs) for end in (index.left, index.right)]
        left, right = (in_units_of(end, name, axis).to_index() for end in ends)
        return xr.IndexVariable(coordinate.dims, pd.IntervalIndex.from_arrays(left, right, index.closed))
    if axis.dtype.kind not in "iufm" or stated(unpacked(coordinate), what) is None:
        return coordinate
    unit, epoch = split_epoch(str(axis.attrs.get("units", "sample")))
    labels = as_positions(unpacked(coordinate), Axis(str(name), np.asarray(axis.values[0]), unit, epoch=epoch), what)
    if isinstance(labels, xr.Variable) or np.array_equal(labels, coordinate.values):
        return coordinate
    if labels.dtype.kind == "f":
        known = pd.Index(np.unique(axis.values).astype(float))
        nearest = known.values[known.get_indexer(labels, "nearest")]
        labels = np.where(np.isclose(labels, nearest, rtol=_ROUNDING, atol=0), nearest, labels)
    return xr.IndexVariable(coordinate.dims, labels)


def _coordinate(name: Hashable, values: Any) -> xr.Variable:
    attrs = dict(getattr(values, "attrs", {}))
    values, unit = read_labels(values, f"grid[{name!r}]")
    if isinstance(values, pd.MultiIndex) or np.ndim(values) != 1 or not len(values):
        raise ValueError(
            f"grid[{name!r}] must hold one label for each cell of its axis, but it is a {type(values).__name__} of "
            f"shape {np.shape(values)}. Pass a 1-D array that is not empty, such as numpy.arange(size)."
        )
    values = held(values)
    if isinstance(values, xr.DataArray | xr.Variable):
        values = values.to_index()
    labels = pd.Index(values) if isinstance(values, pd.Index | pd.Series) else np.array(values)
    return xr.IndexVariable((name,), labels, attrs | unit)

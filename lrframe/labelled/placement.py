"""Where the data lie in the generator, when they are some of its cells."""

import math
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from lrframe.labelled.grid import GridLabels, grid_shape, in_units_of
from lrframe.labelled.spacing import Spacing
from lrframe.support.linear import Array


def _is_shuffled(index: pd.Index) -> bool:
    in_order = index.is_unique and (index.is_monotonic_increasing or index.is_monotonic_decreasing)
    return index.name is None and index.dtype.kind in "iu" and not in_order


@dataclass(frozen=True)
class Samples:
    """The data of one problem: the dimensions ``dims`` of ``array``, whose others are a batch."""

    array: xr.DataArray
    dims: tuple[Hashable, ...]
    labelled: bool  # the names are the user's own
    shuffled: bool  # the labels may be pandas' row numbers after a sort or a concat, and so no positions

    @classmethod
    def read(cls, data: Any, array: xr.DataArray, dims: tuple[Hashable, ...]) -> "Samples":
        """``data`` is what the user passed, and ``array`` holds its labels."""
        shuffled = isinstance(data, pd.Series | pd.DataFrame) and _is_shuffled(data.index)
        return cls(array, dims, isinstance(data, xr.DataArray | pd.Series | pd.DataFrame), shuffled)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.array.sizes[dim] for dim in self.dims)

    @property
    def units(self) -> dict[str, str]:
        units = self.array.attrs.get("units")
        return {"units": units} if isinstance(units, str) else {}

    def coordinate(self, dim: Hashable) -> xr.Variable | None:
        coordinate = self.array.coords.variables.get(dim)
        return coordinate if coordinate is not None and coordinate.dims == (dim,) else None


@dataclass(frozen=True)
class Placement:
    """The generator's axes, its shape, and the flat index in it of each sample."""

    axes: Mapping[Hashable, xr.Variable | None]  # None for an axis that is the data's own
    shape: tuple[int, ...]
    cells: Array  # in the shape of the data

    def gather(self, values: Any) -> Any:
        """Values given for each cell, at the samples. Values given for each sample stay as they are."""
        for_cells = np.shape(values) in (self.shape, (math.prod(self.shape),))
        if not for_cells or np.size(values) == self.cells.size:
            return values
        return np.asanyarray(values).ravel()[self.cells]

    def scatter(self, values: Array) -> Array:
        """A generator with these values at the samples, and zero elsewhere."""
        generator = np.zeros(self.shape, values.dtype)
        generator.flat[self.cells] = values
        return generator


def on_even_axes(samples: Samples, spacings: Mapping[int, Spacing]) -> Placement | None:
    """The samples on the even axes that hold them, given the spacings by position. None if there are none."""
    axes: dict[Hashable, xr.Variable | None] = dict.fromkeys(samples.dims)
    cells: list[Array] = [np.arange(size) for size in samples.shape]
    for position, spacing in spacings.items():
        if spacing.cells is not None:
            axes[samples.dims[position]], cells[position] = spacing.whole, spacing.cells
    if all(coordinate is None for coordinate in axes.values()):
        return None
    shape = tuple(int(index.max()) + 1 for index in cells)
    return Placement(axes, shape, np.ravel_multi_index(np.ix_(*cells), shape))


def on_grid(samples: Samples, grid: GridLabels) -> Placement | None:
    """The samples on a grid, by label where an axis has the data's name. None if sample i is cell i."""
    if len(grid) != len(samples.dims):
        return None
    if any(name in samples.dims and name != dim for name, dim in zip(grid, samples.dims, strict=True)):
        raise ValueError(
            f"grid= has the axes {list(grid)}, but with the identity measurement they are those of the data, "
            f"{list(samples.dims)}. Give them in that order, or transpose the data."
        )
    cells = [_cells(samples, dim, name, grid[name]) for dim, name in zip(samples.dims, grid, strict=True)]
    shape = grid_shape(grid)
    if all(np.array_equal(index, np.arange(size)) for index, size in zip(cells, shape, strict=True)):
        return None
    return Placement(grid, shape, np.ravel_multi_index(np.ix_(*cells), shape))


def _cells(samples: Samples, dim: Hashable, name: Hashable, coordinate: xr.Variable) -> Array:
    own, count = samples.coordinate(dim), samples.array.sizes[dim]
    if own is None or name != dim:
        if count != coordinate.size:
            raise ValueError(
                f"grid[{name!r}] has {coordinate.size} labels, but the data have {count} samples along {dim!r}. Give "
                f"the data a coordinate {name!r} that places them, or use the measurement 'restriction'."
            )
        return np.arange(count)
    ours, theirs = in_units_of(own, name, coordinate).to_index(), coordinate.to_index()
    if ours.equals(theirs):
        return np.arange(count)
    cells = theirs.get_indexer(ours) if theirs.is_unique else np.array([-1])
    if (cells < 0).any():
        raise ValueError(
            f"grid[{name!r}] repeats labels or lacks some of the data's, so the identity measurement cannot place the "
            "samples on it. Include each of the data's labels once, or name the axis otherwise to match by position."
        )
    return cells

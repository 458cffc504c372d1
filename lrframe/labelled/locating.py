"""The options of the built-in measurements, from the labels of the data and of the grid."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from lrframe.labelled.grid import GridLabels, grid_shape, in_units_of
from lrframe.labelled.intervals import Cells, implied_bounds, stated_bounds
from lrframe.labelled.placement import Samples
from lrframe.measurements import Average, Identity, Interpolation, Restriction
from lrframe.recipe import Recipe
from lrframe.support.linear import Array


def located(recipe: Recipe, samples: Samples, grid: GridLabels) -> Recipe:
    """The recipe with its measurement's intervals, points or cells counted in cells of the grid."""
    name, options = recipe.built_in_name("measurement"), recipe.options
    if name == "average":
        return replace(recipe, options=options | {"bounds": _bounds(samples, grid, options.get("bounds"))})
    if not all(axis in samples.array.coords for axis in grid):
        return recipe
    if name == "interpolation" and not {"points", "domain"} & options.keys():
        return replace(recipe, options=options | {"points": _points(samples, grid)[0]})
    if name == "restriction" and "cells" not in options:
        return replace(recipe, options=options | {"cells": _cells(samples, grid)})
    return recipe


def cell_bounds(dataset: xr.Dataset, names: Iterable[Hashable]) -> dict[Hashable, xr.DataArray]:
    """The CF bounds of those of these coordinates that have any."""
    found = {}
    for name in (name for name in names if name in dataset.coords):
        notes = dataset[name].encoding | dataset[name].attrs
        keys = [key for key in (notes.get("bounds"), f"{name}_bnds", f"{name}_bounds") if key in dataset.variables]
        if keys:
            units = {key: value for key, value in dataset[name].attrs.items() if key == "units"}  # CF's bounds share it
            found[name] = dataset[keys[0]].transpose(name, ...).assign_attrs(units)
    return found


def _bounds(samples: Samples, grid: GridLabels, stated: Any) -> Any:
    if not isinstance(stated, Mapping):
        if stated is not None and len(grid) > 1:
            raise TypeError("On several axes, bounds= maps the name of each axis to its intervals.")
        stated = dict.fromkeys(grid, stated)
    if unknown := stated.keys() - grid.keys():
        raise ValueError(f"bounds= names {sorted(map(str, unknown))}, but grid= has the axes {list(grid)}.")
    misplaced = any(name in samples.dims and name != dim for name, dim in zip(grid, samples.dims, strict=False))
    if len(grid) != len(samples.dims) or misplaced:
        raise ValueError(
            f"An average keeps the axes of grid=, {list(grid)}, but the data have {list(samples.dims)}. Name the "
            "averaged ones in dim=, in the grid's order."
        )
    pairs = zip(samples.dims, grid, strict=True)
    each = [_along(samples, dim, name, grid[name], stated.get(name)) for dim, name in pairs]
    return each if len(each) > 1 else each[0]


def _along(samples: Samples, dim: Hashable, name: Hashable, axis: xr.Variable, stated: Any) -> Array:
    cells, count = Cells(str(name), axis), samples.array.sizes[dim]
    if stated is not None:
        bounds = stated_bounds(cells, stated)
        if len(bounds) != count:
            raise ValueError(f"bounds= gives {len(bounds)} intervals, but the data have {count} along {dim!r}.")
        return bounds
    coordinate = samples.coordinate(dim)
    if coordinate is None:
        raise ValueError(
            f"The data have no labels along {dim!r} to tell the intervals by. Give them a coordinate, or pass bounds=."
        )
    return implied_bounds(cells, in_units_of(coordinate, name, axis))


def _points(samples: Samples, grid: GridLabels) -> tuple[Array, Array]:
    """The position ``(n, d)`` of each sample in cells, and whether it lies on one."""
    sizes, points, on_cell = dict(zip(samples.dims, samples.shape, strict=True)), [], []
    for name, axis in grid.items():
        cells, coordinate = Cells(str(name), axis), samples.array[name]
        if not set(coordinate.dims) <= set(sizes):
            raise ValueError(f"The coordinate {name!r} lies along {list(coordinate.dims)}. Name these in dim=.")
        places = xr.Variable(coordinate.dims, cells.place(coordinate)).set_dims(sizes).values.ravel()
        if places.min() < -cells.slack or places.max() > cells.offsets[-1] + cells.slack:
            raise ValueError(f"Some of the data's {name!r} labels lie outside grid[{name!r}]. Extend the grid.")
        index = np.interp(places, cells.offsets, np.arange(cells.size))
        on_cell.append(np.abs(cells.offsets[np.rint(index).astype(int)] - places) < cells.slack)
        points.append(cells.size - 1 - index if cells.falling else index)
    return np.stack(points, 1), np.all(on_cell, 0)


def _cells(samples: Samples, grid: GridLabels) -> Array:
    points, on_cell = _points(samples, grid)
    if not on_cell.all():
        raise ValueError(
            f"{np.count_nonzero(~on_cell)} of the data lie between the labels of grid=. Use the measurement "
            "'interpolation', or pass cells=."
        )
    return np.ravel_multi_index(tuple(np.rint(points).astype(int).T), grid_shape(grid))


def keeps_units(measurement: Any) -> bool:
    return isinstance(measurement, Average | Identity | Interpolation | Restriction)


def stays_in_place(measurement: Any) -> bool:
    """For a square measurement, whether no sample is known to lie elsewhere than its own cell."""
    cells = np.arange(float(measurement.shape[1]))
    return not isinstance(measurement, Restriction | Interpolation) or np.allclose(measurement.matvec(cells), cells)

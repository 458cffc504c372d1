"""Read ``measurement=`` and ``grid=`` of `fit`: the signal's axes, and how the data see it."""

import math
from collections.abc import Hashable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from pylops import LinearOperator

from lrframe.labelled.axes import Axis
from lrframe.labelled.grid import GridLabels, grid_shape, read_grid
from lrframe.labelled.inputs import array_dims
from lrframe.labelled.layout import Dims, Layout, axis_along, read_batch, read_layout
from lrframe.labelled.locating import keeps_units, located, stays_in_place
from lrframe.labelled.placement import Samples, on_grid
from lrframe.measurements import Identity, Restriction
from lrframe.recipe import Recipe
from lrframe.sampling.geometry import Geometry, Line, find_lattice, place
from lrframe.sampling.grid import grid_of
from lrframe.sampling.measured import Measured, measured
from lrframe.support.linear import LinearMap


class Signal(NamedTuple):
    """The unknown of a fit through a measurement."""

    geometry: Measured
    grid: GridLabels
    record: dict[str, str]  # the attributes that say which measurement it was
    keeps_units: bool


def read_measured(
    data: Any, measurement: Any, grid: Any, options: dict[str, Any], *, dim: Dims, unit: str | None, **reading: Any
) -> tuple[Layout, Signal | None]:
    """The layout of the data, but with the signal's axes; and the signal, unless the data are that themselves."""
    if measurement is None:
        if options:
            raise TypeError(f"fit() got an unexpected keyword argument {min(options)!r}")
        if grid is not None:
            raise ValueError("grid= labels the signal behind a measurement. Pass measurement= too, or use lr.predict.")
        return read_layout(data, dim=dim, unit=unit, **reading), None
    recipe = Recipe.read({"measurement": measurement}, options if grid is None else options | {"grid": grid}, "fit")
    labels = None if grid is None else read_grid(grid)
    layout = _read_data(data, dim, labels, named=isinstance(measurement, str), **reading)
    samples = _samples(data, layout)
    operator = _operator(recipe, samples, labels)
    labels, bare = _default_grid(operator, samples, bool(layout.lines)) if labels is None else (labels, [])
    axes, lines = _axes(labels, bare, layout, unit)
    geometry = _geometry(operator, axes, lines, layout)
    if not geometry.sampling.real or geometry.sampling.paired:
        layout = replace(layout, array=layout.array.astype(complex, copy=False))
    return replace(layout, axes=axes, lines=()), Signal(geometry, labels, recipe.record, keeps_units(operator))


def _read_data(
    data: Any, dim: Dims, grid: GridLabels | None, named: bool, x: Any, weights: Any, shared: Dims
) -> Layout:
    """The data's own positions serve only the noise model, so labels of any kind will do."""
    if x is not None:
        return read_layout(data, dim=dim, x=x, weights=weights, shared=shared)
    if dim is None and grid and isinstance(data, xr.DataArray) and set(grid) <= set(data.dims):
        dim = list(grid) if named else [name for name in data.dims if name in grid]
    layout = read_batch(data, dim, weights, shared)
    try:
        return replace(layout, lines=tuple(axis_along(layout.array, name, None, None)[1] for name in layout.modelled))
    except (TypeError, ValueError):
        return layout


def _samples(data: Any, layout: Layout) -> Samples:
    array = layout.array
    if isinstance(data, pd.Series | pd.DataFrame) and isinstance(data.index, pd.PeriodIndex) and layout.product:
        array = array.assign_coords({array.dims[0]: data.index.rename(array.dims[0])})  # which know their intervals
    return Samples.read(data, array, layout.modelled)


def _operator(recipe: Recipe, samples: Samples, grid: GridLabels | None) -> LinearOperator:
    if grid is None:
        if recipe.built_in_name("measurement") == "average" and "bounds" not in recipe.options:
            raise ValueError("'average' needs the labels of the signal that was averaged. Pass grid={'time': days}.")
        operator = recipe.measurement_for(samples.shape)
    else:
        operator = located(recipe, samples, grid).measurement_on(grid_shape(grid))
        if type(operator) is Identity and (placement := on_grid(samples, grid)):
            operator = Restriction(placement.shape, placement.cells.ravel())
    given = tuple(operator.dimsd)
    if math.prod(given) != math.prod(samples.shape) or (len(given) == len(samples.shape) and given != samples.shape):
        raise ValueError(
            f"The measurement gives data of shape {given}, but these have {samples.shape} along {list(samples.dims)}. "
            "Mark missing data with NaN, and name the dimensions of one series in dim=, in the measurement's order."
        )
    return operator


def _default_grid(operator: LinearOperator, samples: Samples, placed: bool) -> tuple[GridLabels, list[Hashable]]:
    """The data's labels if they are positions of the signal's shape, and else cells; and the axes that count cells."""
    shape = tuple(operator.dims)
    inherits = placed and samples.labelled and shape == samples.shape and stays_in_place(operator)
    names = samples.dims if inherits else array_dims(len(shape))
    own = {name: c for name in names if inherits and (c := samples.coordinate(name)) is not None}
    grid = {name: own.get(name, xr.Variable([name], np.arange(size))) for name, size in zip(names, shape, strict=True)}
    return grid, [name for name in names if name not in own]


def _axes(
    grid: GridLabels, bare: list[Hashable], layout: Layout, unit: str | None
) -> tuple[tuple[Axis, ...], tuple[Line, ...]]:
    if clash := [name for name in grid if name in (*layout.batch, *layout.shared)]:
        raise ValueError(f"The signal's axis {clash[0]!r} is a batch dimension of the data. Name another in grid=.")
    holder = xr.DataArray(np.broadcast_to(0, grid_shape(grid)), dims=list(grid))
    holder = holder.assign_coords({name: labels for name, labels in grid.items() if name not in bare})
    read = read_layout(holder, dim=list(grid), unit=unit)
    return read.axes, read.lines


def _geometry(operator: LinearOperator, axes: tuple[Axis, ...], lines: tuple[Line, ...], layout: Layout) -> Measured:
    shape = tuple(len(line.offsets) for line in lines)
    falling = [k for k, line in enumerate(lines) if line.offsets[0] > line.offsets[-1]]
    rising = [line._replace(offsets=line.offsets[::-1]) if k in falling else line for k, line in enumerate(lines)]
    lattices = []
    for axis, line in zip(axes, rising, strict=True):
        lattice = find_lattice(line)
        if lattice is None or not np.array_equal(lattice.cells, np.arange(len(line.offsets))):
            raise ValueError(
                f"The signal's axis {axis.name!r} is uneven. Give grid= labels that rise or fall evenly, and let the "
                "measurement say where the data lie."
            )
        lattices.append(lattice)
    linear = LinearMap(operator, "measurement")
    complex_data = layout.array.dtype.kind == "c"
    real = not (linear.needs_complex or (complex_data and linear.clinear))
    if not (real or linear.clinear):
        raise ValueError("The measurement of a complex signal must be complex-linear, and this is not. Use lr.solve.")
    if not linear.check_adjoint(not real) and complex_data and real:
        raise ValueError("The measurement gives real values, but the data are complex. Pass their real part.")
    if falling:
        flip = Restriction(shape, np.flip(np.arange(math.prod(shape)).reshape(shape), tuple(falling)).ravel())
        linear = LinearMap(operator * flip, "measurement", linear.needs_complex)
    return measured(rising, lattices, linear, real, _sites(layout))


def _sites(layout: Layout) -> Geometry:
    """Where the data lie. Without positions they follow each other evenly."""
    if layout.lines:
        return place(list(layout.lines), layout.product)
    shape = tuple(size for size in layout.shape(layout.modelled) if size > 1) or (1,)
    return Geometry(grid_of(shape), np.ones(len(shape)), None)

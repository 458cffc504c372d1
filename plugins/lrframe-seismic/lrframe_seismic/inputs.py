"""Read the caller's data, time axis and geometry."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from lrframe_seismic import scratch

_TIMES = ("time", "twt", "t", "depth", "sample", "samples")
_SPELLINGS = dict.fromkeys(("meter", "meters", "metre", "metres"), "m") | dict.fromkeys(("foot", "feet"), "ft")


def find_time(data: xr.DataArray, time: Hashable | None) -> Hashable:
    found = [dim for dim in data.dims if (str(dim).lower() in _TIMES if time is None else dim == time)]
    if len(found) != 1:
        cause = "Cannot tell which dimension is time" if time is None else f"There is no dimension {time!r}"
        raise ValueError(f"{cause}. Pass time= one of {list(data.dims)}.")
    return found[0]


def read_data(data: Any, time: Hashable | None) -> tuple[xr.DataArray, Hashable]:
    """Floating-point data with labels, and the time dimension. An array's dimensions are its axis numbers."""
    if isinstance(data, xr.Dataset):
        raise TypeError(f"Pass one variable of the Dataset: one of {list(data.data_vars)}.")
    if not isinstance(data, xr.DataArray):
        values = data if hasattr(data, "dask") else np.asanyarray(data)
        data = xr.DataArray(values, dims=range(values.ndim)).rename(None)
        time = 0 if time is None else time + data.ndim if isinstance(time, int) and time < 0 else time
    if data.dtype.kind not in "fiu":
        raise TypeError(f"Traces must be real numbers, got {data.dtype}.")
    if data.ndim < 2 or data.size == 0:
        raise ValueError(f"The data need a time axis and a spatial axis, none empty; got shape {data.shape}.")
    single = data.dtype.kind == "f" and data.dtype.itemsize <= 4
    dtype, time = np.float32 if single else np.float64, find_time(data, time)
    if data.dtype != dtype and scratch.on_disk(data.data):
        axis = data.get_axis_num(time)
        values = np.moveaxis(scratch.convert(np.moveaxis(data.data, axis, 0), dtype), 0, axis)
        data = data.copy(deep=False, data=values)
    return data if data.dtype == dtype else data.astype(dtype), time


def _unit(values: Any) -> str | None:
    """That of a quantity of pint or astropy, or of an attribute."""
    if isinstance(values, xr.DataArray):
        return _unit(values.data) or values.attrs.get("units")
    unit = getattr(values, "units", None) or getattr(values, "unit", None)
    return None if unit is None else str(unit)


def _check_units(positions: list[Any], grid: Any) -> None:
    """Refuse positions and axes that state different units. Plain numbers are in the unit of the others."""
    axes = list(grid.values()) if isinstance(grid, Mapping) else [grid] if np.ndim(grid[0]) == 0 else list(grid)
    for given, axis in zip(positions, axes, strict=False):
        own, wanted = _unit(given), _unit(axis)
        if own and wanted and _SPELLINGS.get(own, own) != _SPELLINGS.get(wanted, wanted):
            raise ValueError(f"The positions are in {own!r}, and the grid is in {wanted!r}. Give both in one unit.")


def _numbers(values: Any) -> np.ndarray:
    return np.asarray(getattr(values, "magnitude", values))


def _read_axes(grid: Any, time: Hashable) -> dict[Hashable, np.ndarray]:
    if isinstance(grid, Mapping):
        axes = {name: _numbers(axis) for name, axis in grid.items()}
    elif isinstance(time, int):
        axes = {k + 2: _numbers(axis) for k, axis in enumerate([grid] if np.ndim(grid[0]) == 0 else grid)}
    else:
        raise TypeError("For a DataArray, grid must be a dict from the names of the new dimensions to their values.")
    if not axes or time in axes:
        raise ValueError(f"grid must hold the spatial axes alone, got {list(axes)}.")
    return axes


def read_geometry(
    data: xr.DataArray, time: Hashable, x: Any, grid: Any
) -> tuple[np.ndarray, dict[Hashable, np.ndarray]]:
    """The positions ``(n, d)`` of the traces, counted in cells, and the axes of the grid by name."""
    if data.ndim != 2:
        raise ValueError(f"With grid=, the data must be a list of traces (time and trace), got shape {data.shape}.")
    (trace,) = (dim for dim in data.dims if dim != time)
    axes = _read_axes(grid, time)
    if x is None:
        known = [name for name, coord in data.coords.items() if coord.dims == (trace,)]
        if not set(axes) <= set(known):
            raise ValueError(f"The positions of the traces are unknown. Pass x=, or key grid by coordinates: {known}.")
        _check_units([data[name] for name in axes], grid)
        x = np.column_stack([data[name].values for name in axes])
    else:
        _check_units([x] * len(axes), grid)
    points = np.array(_numbers(x), float)
    points = points[:, None] if points.ndim == 1 else points
    if points.shape != (data.sizes[trace], len(axes)) or not np.isfinite(points).all():
        raise ValueError(f"x must hold finite positions of shape {(data.sizes[trace], len(axes))}, got {points.shape}.")
    for k, axis in enumerate(axes.values()):
        values = axis.astype(float)
        step = (values[-1] - values[0]) / (len(values) - 1) if values.ndim == 1 and len(values) > 1 else 0.0
        if not step or not np.allclose(np.diff(values), step, rtol=1e-2, atol=0):
            raise ValueError(f"Axis {k} of grid must hold two or more evenly spaced values, as from np.arange.")
        points[:, k] = (points[:, k] - values[0]) / step
    if not ((points >= -1) & (points <= [len(axis) for axis in axes.values()])).all(1).any():
        raise ValueError("No trace lies on the grid. Check that the positions and the grid have the same units.")
    return points, axes

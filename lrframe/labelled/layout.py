"""Which dimensions of the data are modelled, and where its samples lie."""

from collections.abc import Collection, Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from lrframe.labelled.axes import Axis, coordinate_axis, plain_labels, sample_axis
from lrframe.labelled.decoding import Ranges
from lrframe.labelled.frames import COLUMNS, numeric_columns
from lrframe.labelled.inputs import array_dims, as_labelled, is_plain, lazy_numbers, numbers, pandas_index, unpacked
from lrframe.labelled.quantities import read_labels
from lrframe.labelled.zones import in_zone, zone_of
from lrframe.sampling.geometry import Line

Dims = Hashable | Sequence[Hashable] | None


@dataclass(frozen=True)
class Layout:
    """The data, with its dimensions sorted into the modelled, the shared (channels) and the batch."""

    array: xr.DataArray
    modelled: tuple[Hashable, ...]
    shared: tuple[Hashable, ...]
    axes: tuple[Axis, ...]
    lines: tuple[Line, ...]
    product: bool  # samples lie at every combination of the axes' positions, not at one position of each
    weights: xr.Variable | None
    columns: tuple[int, ...] = ()  # the places of the array's columns in the DataFrame that it came from

    @cached_property
    def lazy(self) -> bool:
        """Whether the data or the weights are in chunks that are not computed yet."""
        return any(v is not None and v.chunks is not None for v in (self.array.variable, self.weights))

    @property
    def batch(self) -> tuple[Hashable, ...]:
        return tuple(dim for dim in self.array.dims if dim not in self.modelled + self.shared)

    def shape(self, dims: Sequence[Hashable]) -> tuple[int, ...]:
        return tuple(self.array.sizes[dim] for dim in dims)


def listed(names: Dims, known: Collection[Hashable]) -> tuple[Hashable, ...]:
    """None, one name or several as a tuple. A tuple may itself be the name of a ``known`` dimension."""
    several = isinstance(names, list) or (isinstance(names, tuple) and names not in known)
    return () if names is None else tuple(names) if several else (names,)  # type: ignore[arg-type]


def _dimensions(array: xr.DataArray, names: Dims, option: str) -> tuple[Hashable, ...]:
    names = listed(names, array.dims)
    if len(set(names)) < len(names) or not set(names) <= set(array.dims):
        raise ValueError(
            f"{option}={list(names)} must name distinct dimensions of the data, which has {list(array.dims)}."
        )
    return names


def coordinate_names(x: Any) -> list[str] | None:
    names = [x] if isinstance(x, str) else x
    return list(names) if isinstance(names, list | tuple) and names and all(isinstance(n, str) for n in names) else None


def _with_positions(
    array: xr.DataArray, modelled: tuple[Hashable, ...], x: Any, plain: bool
) -> tuple[xr.DataArray, list[str]]:
    """The array with ``x`` among its coordinates, and the names of these."""
    if len(modelled) != 1:
        raise ValueError(
            f"x= as an array gives one position for each sample along one dimension, but {len(modelled)} are "
            "modelled. Flatten the data, or pass a DataArray with coordinates."
        )
    x, units = read_labels(unpacked(x.variable) if isinstance(x, xr.DataArray) else x, "x=")
    labels, count = plain_labels(x, "x"), array.sizes[modelled[0]]
    if labels.ndim not in (1, 2) or len(labels) != count or not labels.size:
        raise ValueError(
            f"x has shape {labels.shape}, but the data has {count} samples. Pass ({count},) or ({count}, d)."
        )
    columns: Any = labels.reshape(count, -1).T
    if (zone := zone_of(x)) is not None:
        columns = [in_zone(column, zone) for column in columns]
    names = list(array_dims(len(columns)))
    dim = "point" if plain and len(columns) > 1 else modelled[0]
    if set(names) & (set(array.dims) - {dim}) and not plain:
        raise ValueError(f"x= adds coordinates named {names}, which are dimensions of the data. Rename those first.")
    array = array.rename({modelled[0]: dim}) if dim != modelled[0] else array
    coords = {name: (dim, column, units) for name, column in zip(names, columns, strict=True)}
    return array.assign_coords(coords), names


def _by_position(weights: Any, array: xr.DataArray, modelled: tuple[Hashable, ...]) -> xr.Variable:
    values = (numbers if array.chunks is None else lazy_numbers)(weights, "weights")
    options = [dims for dims in (array.dims, modelled, ()) if values.shape == tuple(array.sizes[d] for d in dims)]
    if not options:
        raise ValueError(
            f"weights has shape {values.shape}, which does not align with the data's {array.shape}. "
            "Give one weight for each sample."
        )
    return unpacked(xr.Variable(options[0], values))


def _by_label(weights: xr.DataArray, dims: tuple[Hashable, ...], array: xr.DataArray) -> xr.Variable:
    """``dims`` are the array's names for the dimensions of the weights."""
    variable = xr.Variable(dims, unpacked(weights.variable).data)
    for dim, own in zip(dims, weights.dims, strict=True):
        ours, theirs = pandas_index(array, dim), pandas_index(weights, own)
        if dim in array.dims and ours is not None and theirs is not None and not ours.equals(theirs):
            where = theirs.get_indexer(ours) if theirs.is_unique else np.array([-1])
            if (where < 0).any():
                raise ValueError(
                    f"The weights do not align with the data: their {dim!r} labels repeat, or lack some of the "
                    "data's. Give them the data's labels, or pass weights.values to match by position."
                )
            variable = variable.isel({dim: where})
        if array.sizes.get(dim) != variable.sizes[dim]:
            raise ValueError(
                f"The weights, of sizes {dict(variable.sizes)}, do not align with the data, of sizes "
                f"{dict(array.sizes)}. Give them the data's dimensions, or some of these."
            )
    return variable


def _aligned(weights: Any, data: Any, array: xr.DataArray, modelled: tuple[Hashable, ...]) -> xr.Variable | None:
    """Weights on some of the array's dimensions, matched by label where both have labels."""
    if weights is None:
        return None
    if isinstance(weights, pd.DataFrame) and isinstance(data, pd.DataFrame):
        counted = weights.apply(lambda column: column.astype(float) if column.dtype.kind == "b" else column)
        variable = _by_label(as_labelled(counted, ranges="ignore"), array.dims, array)
    elif isinstance(weights, xr.Dataset | pd.DataFrame) or (isinstance(weights, pd.Series) and len(modelled) > 1):
        raise TypeError(f"The weights are a {type(weights).__name__}, which does not align. Pass a DataArray.")
    elif isinstance(weights, pd.Series) and not is_plain(data):
        variable = _by_label(as_labelled(weights, ranges="ignore"), modelled, array)
    elif isinstance(weights, xr.DataArray):
        variable = _by_label(as_labelled(weights, ranges="ignore") if weights.ndim else weights, weights.dims, array)
    else:
        variable = _by_position(weights, array, modelled)
    if variable.dtype.kind not in "biuf":
        raise TypeError(f"weights must be real numbers, but got {variable.dtype}. Pass inverse variances.")
    return variable


def _in_frame(names: Dims, data: Any, array: xr.DataArray) -> Dims:
    """The dimensions of a DataFrame also answer to "index" and "columns", and to names that are not text."""
    if not isinstance(data, pd.DataFrame):
        return names
    rows, columns = array.dims
    known = {"index": rows, COLUMNS: columns, data.index.name: rows, data.columns.name: columns}
    return [name if name in array.dims else known.get(name, name) for name in listed(names, known)]


def read_batch(data: Any, dim: Dims, weights: Any = None, shared: Dims = None) -> Layout:
    """Sort the dimensions and align the weights, but read no axes, so that any labels will do."""
    array = as_labelled(data)
    channels = _dimensions(array, _in_frame(shared, data, array), "shared")
    modelled = _dimensions(array, _in_frame(dim, data, array), "dim") or _undeclared(data, array, channels)
    _check_apart(modelled, channels)
    return Layout(array, modelled, channels, (), (), True, _aligned(weights, data, array, modelled))


def _check_apart(modelled: tuple[Hashable, ...], channels: tuple[Hashable, ...]) -> None:
    if not modelled or set(modelled) & set(channels):
        raise ValueError(f"shared={list(channels)} takes in a modelled dimension. Name only those of the channels.")


def _undeclared(data: Any, array: xr.DataArray, channels: tuple[Hashable, ...]) -> tuple[Hashable, ...]:
    """The dimensions to model where ``dim`` names none."""
    if isinstance(data, pd.DataFrame):
        return array.dims[:1]
    modelled = tuple(d for d in array.dims if d not in channels)
    if len(modelled) > 1 and not is_plain(data):
        raise ValueError(f"The data has the dimensions {list(modelled)}. Name the one or ones to model in dim=.")
    return modelled


def _spanned(array: xr.DataArray, names: list[str], modelled: tuple[Hashable, ...]) -> tuple[Hashable, ...]:
    if not set(names) <= set(array.coords):
        raise ValueError(f"x={names} must name coordinates of the data, which has {list(array.coords)}.")
    spanned = tuple(d for d in array.dims if any(d in array.coords[name].dims for name in names))
    if modelled and set(modelled) != set(spanned):
        raise ValueError(f"The coordinates x={names} lie along {list(spanned)}, not dim={list(modelled)}. Drop dim=.")
    return spanned


def axis_along(array: xr.DataArray, name: Hashable, dims: Any, unit: str | None) -> tuple[Axis, Line]:
    """The axis of a dimension or coordinate, with a position for each cell of ``dims`` if those are given."""
    if name not in array.coords:
        return sample_axis(str(name), array.sizes[name])
    coordinate = unpacked(array.coords.variables[name])
    if coordinate.dtype.kind == "O" and isinstance(pandas_index(array, name), pd.MultiIndex):
        raise TypeError(f"The dimension {name!r} has a MultiIndex. Unstack it, or name its levels in x=.")
    if dims and coordinate.dims != dims:
        coordinate = coordinate.set_dims({d: array.sizes[d] for d in dims}).transpose(*dims)
    return coordinate_axis(str(name), coordinate, unit)


def read_layout(
    data: Any,
    *,
    dim: Dims = None,
    x: Any = None,
    shared: Dims = None,
    weights: Any = None,
    unit: str | None = None,
    ranges: Ranges = "apply",
) -> Layout:
    """Check the arguments that say how to read the data, and read it so."""
    names, plain = coordinate_names(x), is_plain(data)
    array = as_labelled(data, names or (), ranges)
    channels = _dimensions(array, _in_frame(shared, data, array), "shared")
    modelled = _dimensions(array, _in_frame(dim, data, array), "dim")
    modelled = (_spanned(array, names, modelled) if names else modelled) or _undeclared(data, array, channels)
    columns = tuple(numeric_columns(data, names or ())) if isinstance(data, pd.DataFrame) else ()
    _check_apart(modelled, channels)
    aligned = _aligned(weights, data, array, modelled)
    if x is not None and not names:
        array, names = _with_positions(array, modelled, x, plain)
        modelled = array.coords[names[0]].dims
        if plain and aligned is not None and aligned.ndim:
            aligned = xr.Variable(modelled, aligned.data)
    along = modelled if names else None
    axes, lines = zip(*(axis_along(array, name, along, unit) for name in names or modelled), strict=True)
    if unit is not None and not any(axis.timed for axis in axes):
        raise ValueError(f"unit={unit!r} converts dates and durations, but the axis holds plain numbers. Drop unit=.")
    return Layout(array, modelled, channels, axes, lines, not names, aligned, columns)

"""The positions at which a fitted model is to be evaluated."""

import json
import math
import operator
from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from lrframe.labelled.axes import Axis, plain_labels
from lrframe.labelled.calendars import parse_like
from lrframe.labelled.grid import renamed
from lrframe.labelled.inputs import unpacked
from lrframe.labelled.quantities import as_positions, stated
from lrframe.labelled.results import axes_of, grid_name, is_measured, own_name
from lrframe.labelled.zones import in_zone, zone_of
from lrframe.support.ducks import held, is_quantity
from lrframe.support.linear import Array
from lrframe.support.memory import require

POINT_BYTES = 72  # the least that a prediction has been seen to take for each position


class Targets(NamedTuple):
    offsets: Array  # (m, d), from the origin
    sizes: dict[Hashable, int]
    coords: dict[Hashable, Any]


def _parsed(axis: Axis, texts: Array) -> Any:
    """Text as the axis' kind of time. A date without an offset is in the axis' zone."""
    zone = axis.tzinfo

    def parse(text: str) -> Any:
        if axis.origin.dtype.kind == "O":
            return parse_like(text, axis.origin.item())
        if axis.origin.dtype.kind == "m":
            return pd.Timedelta(text)
        date = pd.Timestamp(text)
        if zone is None:
            return date
        return date.tz_localize(zone) if date.tz is None else date.tz_convert(zone)

    try:
        return np.array([parse(str(text)) for text in texts.flat], object).reshape(texts.shape)
    except ValueError as error:
        raise ValueError(f"{axis.name}= holds text that is no time on this axis ({error}). Correct it.") from error


def offsets_on(axis: Axis, labels: xr.DataArray) -> Array:
    """The distances of labels from the origin, in the axis' unit whichever theirs is."""
    positions = as_positions(unpacked(labels.variable), axis, f"The coordinate {axis.name!r}")
    return axis.offsets(plain_labels(positions, axis.name))


def _in_units(axis: Axis, value: Any) -> Any:
    """Positions in the axis' unit. A DataArray with an attribute keeps its labels, to align with the result."""
    if not isinstance(value, xr.DataArray):
        return as_positions(value, axis, f"{axis.name}=")
    if not is_quantity(held(value)):
        return value
    return value.copy(data=as_positions(value, axis, f"{axis.name}="), deep=False).drop_attrs(deep=False)


def labels_on(axis: Axis, value: Any, dim: Hashable) -> xr.DataArray:
    """Positions of any form as labels, checked against the axis' time zone. A plain array lies along ``dim``."""
    value, labelled = _in_units(axis, value), isinstance(value, xr.DataArray)
    values = np.asarray(value) if zone_of(value) is None else np.zeros(0)
    text = axis.timed and values.size > 0 and all(isinstance(item, str) for item in values.flat)
    given = _parsed(axis, values) if text else value
    zone, values = zone_of(given), plain_labels(given, axis.name)
    if values.dtype.kind == "M" and axis.origin.dtype.kind == "M":
        if zone is not None and axis.zone is None:
            raise TypeError(
                f"{axis.name}= has a time zone, and the fitted dates had none. Drop it with tz_localize(None), "
                "or with tz_convert(None) if those were in UTC."
            )
        in_utc = labelled or (not isinstance(given, pd.Index | pd.Series) and np.asarray(given).dtype.kind == "M")
        if zone is None and axis.zone is not None and not in_utc:
            raise TypeError(
                f"{axis.name}= has no time zone, and the fitted dates had one. Add it with tz_localize({axis.zone!r})."
            )
    if labelled:
        return value.copy(data=values) if text else value
    if values.ndim > 1:
        raise ValueError(
            f"{axis.name}= has shape {values.shape}. Pass a 1-D array, or a DataArray with named dimensions."
        )
    if zone is not None and values.ndim and values.dtype.kind == "M":
        return xr.DataArray(xr.Variable([dim], in_zone(values, zone)))
    return xr.DataArray(values, dims=[dim] * values.ndim)


def _by_axis(given: dict[str, Any], axes: list[Axis]) -> dict[str, Any]:
    """Points given as ``x=``, as the labels of each axis."""
    names, x = [axis.name for axis in axes], given.get("x", ())
    if list(given) != ["x"] or ("x" in names and isinstance(x, xr.DataArray)):
        return given
    found = stated(x, "x=")
    shape = np.shape(x if found is None else found.numbers)
    if "x" in names and len(shape) != 2:
        return given
    if len(axes) == 1 and shape[1:] != (1,):
        return {names[0]: x}
    if shape[1:] != (len(names),):
        raise ValueError(f"x has shape {shape}. Pass (m, {len(names)}), with a column for each of {names}.")
    columns = {}
    for k, axis in enumerate(axes):
        if found is None or axis.timed:
            column = np.asarray(as_positions(x, axis, "x="))[:, k]
        else:
            column = as_positions(found._replace(numbers=found.numbers[:, k]), axis, "x=")
        columns[axis.name] = xr.DataArray(column, dims="point") if len(axes) > 1 else column
    return columns


def _on_grid(result: xr.Dataset, name: str) -> xr.DataArray:
    """The labels of the signal behind a measurement, under the axis' own name."""
    key = own_name(result, grid_name(name))
    if key not in result.dims:
        raise ValueError(f"The result has lost its coordinate {key!r}. Pass it whole.")
    return xr.DataArray(renamed(result.variables[key], name))


def _require_points(count: int) -> None:
    require(POINT_BYTES * count, f"A prediction at {count:,} positions", "Predict a part of them at a time.")


def read_targets(result: xr.Dataset, given: dict[Any, Any]) -> Targets:
    """1-D arrays span a grid, DataArrays broadcast by name, and an axis that is left out keeps the data's labels."""
    axes = axes_of(result)
    names = [axis.name for axis in axes]
    keys = {name: name for name in names} | {str(dim): dim for dim in result.dims}  # a dimension's may not be text
    longest = max(map(operator.length_hint, given.values()), default=0)  # a range takes no memory until it is read
    _require_points(longest)
    given = _by_axis({str(name): value for name, value in given.items()}, axes)
    if unknown := given.keys() - set(names):
        raise TypeError(f"The fit has no axis {sorted(unknown)[0]!r}. Name some of {names}, or pass points as x=.")
    if is_measured(result):
        given = {name: _on_grid(result, name) for name in names} | given
    if given and len(given) < len(axes) and json.loads(result.attrs["dims"]) != names:
        raise TypeError(f"The fit is of scattered points. Give positions on all of {names}, or pass points as x=.")
    labels = {
        keys[a.name]: labels_on(a, given[a.name], keys[a.name]) if a.name in given else result[keys[a.name]]
        for a in axes
    }
    sizes: dict[Hashable, int] = {}
    for label in labels.values():
        if any(sizes.setdefault(dim, size) != size for dim, size in label.sizes.items()):
            raise ValueError(
                f"The positions differ in length along a dimension they share: {dict(label.sizes)} and {sizes}."
            )
    _require_points(math.prod(sizes.values()))
    columns = []
    for axis, label in zip(axes, labels.values(), strict=True):
        columns.append(xr.Variable(label.dims, offsets_on(axis, label)).set_dims(sizes).values.ravel())
    coords = {name: c.variable for label in labels.values() for name, c in label.coords.items() if c.ndim}
    coords |= {
        str(name): label.variable for name, label in labels.items() if str(name) in given or name in result.coords
    }
    for axis, (name, label) in zip(axes, labels.items(), strict=True):
        if axis.zone and label.dims == (name,) and isinstance(label.dtype, np.dtype) and label.dtype.kind == "M":
            coords[str(name)] = xr.Variable([name], in_zone(label.values, axis.zone), label.attrs)
    return Targets(np.stack(columns, 1), sizes, coords)

"""The positions at which a fitted model is to be evaluated."""

import json
from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from lrframe.fourier import Array
from lrframe.labelled.axes import Axis, plain_labels


class Targets(NamedTuple):
    offsets: Array  # (m, d), from the origin
    sizes: dict[Hashable, int]
    coords: dict[Hashable, Any]


def _labels(axis: Axis, value: Any) -> xr.DataArray:
    if isinstance(value, xr.DataArray):
        return value
    values = np.asarray(value)
    if values.dtype.kind == "U" and axis.origin.dtype.kind in "Mm":
        parse = pd.to_datetime if axis.origin.dtype.kind == "M" else pd.to_timedelta
        values = np.asarray(parse(values.ravel())).reshape(values.shape)
    if values.ndim > 1:
        raise ValueError(
            f"{axis.name}= has shape {values.shape}. Pass a 1-D array, or a DataArray with named dimensions."
        )
    values = plain_labels(values, axis.name)
    return xr.DataArray(values, dims=[axis.name] * values.ndim)


def read_targets(result: xr.Dataset, axes: list[Axis], given: dict[str, Any]) -> Targets:
    """1-D arrays span a grid, DataArrays broadcast by name, and an axis that is left out keeps the data's labels."""
    names = [axis.name for axis in axes]
    if list(given) == ["x"] and (
        "x" not in names or (np.ndim(given["x"]) == 2 and not isinstance(given["x"], xr.DataArray))
    ):
        points = np.asarray(given["x"])
        if len(axes) == 1:
            given = {names[0]: points[:, 0] if points.shape[1:] == (1,) else given["x"]}
        elif points.ndim == 2 and points.shape[1] == len(axes):
            given = {name: xr.DataArray(column, dims="point") for name, column in zip(names, points.T, strict=True)}
        else:
            raise ValueError(f"x has shape {points.shape}. Pass (m, {len(axes)}), with a column for each of {names}.")
    if unknown := given.keys() - set(names):
        raise TypeError(f"The fit has no axis {sorted(unknown)[0]!r}. Name some of {names}, or pass points as x=.")
    own = json.loads(result.attrs["dims"])
    if given and len(given) < len(axes) and own != names:
        raise TypeError(f"The fit is of scattered points. Give positions on all of {names}, or pass points as x=.")
    labels = {a.name: _labels(a, given[a.name]) if a.name in given else result[a.name] for a in axes}
    sizes: dict[Hashable, int] = {}
    for label in labels.values():
        if any(sizes.setdefault(dim, size) != size for dim, size in label.sizes.items()):
            raise ValueError(
                f"The positions differ in length along a dimension they share: {dict(label.sizes)} and {sizes}."
            )
    columns = [
        xr.Variable(label.dims, axis.offsets(plain_labels(label.values, axis.name))).set_dims(sizes).values.ravel()
        for axis, label in zip(axes, labels.values(), strict=True)
    ]
    coords = {name: c.variable for label in labels.values() for name, c in label.coords.items() if c.ndim}
    coords |= {name: label.variable for name, label in labels.items() if name in given or name in result.coords}
    return Targets(np.stack(columns, 1), sizes, coords)

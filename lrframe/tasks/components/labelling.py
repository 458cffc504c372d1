"""The Datasets of `decompose`, `forecast` and `ssa`."""

import json
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from lrframe.labelled.layout import Layout
from lrframe.labelled.metadata import described, with_savable_coords
from lrframe.versions import __version__


def about(layout: Layout, long_name: str) -> dict[str, Any]:
    """The attributes of a quantity in the data's unit. The braces in ``long_name`` take the data's own."""
    own = described(layout.array.attrs)
    name = own.get("long_name", layout.array.name or "data")
    return {"long_name": long_name.format(name), **{key: own[key] for key in ("units", "grid_mapping") if key in own}}


def trimmed(variables: dict[str, xr.Variable], dim: str, marker: str) -> dict[str, xr.Variable]:
    """Without the padding along ``dim`` that no series needs, where ``marker`` is NaN. A lazy result keeps it."""
    if variables[marker].chunks is not None:
        return variables
    used = variables[marker].notnull().any([own for own in variables[marker].dims if own != dim]).values
    kept = slice(int(np.flatnonzero(used).max(initial=-1)) + 1)
    return {name: own.isel({dim: kept}).copy() if dim in own.dims else own for name, own in variables.items()}


def _in_order(variable: xr.Variable, dims: tuple[Hashable, ...]) -> xr.Variable:
    """One that has all the data's dimensions gets them last, and in the data's order."""
    return variable.transpose(..., *dims) if set(dims) < set(variable.dims) else variable


def dataset(
    kind: str,
    layout: Layout,
    variables: Mapping[str, xr.Variable],
    labels: Mapping[Hashable, Any],
    array: xr.DataArray | None = None,
    **attrs: Any,
) -> xr.Dataset:
    """The variables on the data's coordinates, or on those of another ``array``, and with further ``labels``."""
    array = layout.array if array is None else array
    names = {*variables, *labels, *(dim for own in variables.values() for dim in own.dims)} - set(array.dims)
    array = array.rename({name: f"data_{name}" for name in array.coords if name in names})
    variables = {name: _in_order(own, tuple(layout.array.dims)) for name, own in variables.items()}
    description = {
        "lrframe_kind": kind,
        "lrframe_version": __version__,
        "axes": json.dumps({axis.name: axis.unit for axis in layout.axes}),
        "dims": json.dumps(list(map(str, layout.modelled))),
        **({} if array.name is None else {"name": str(array.name)}),
    }
    return with_savable_coords(xr.Dataset(variables, array.coords, description | attrs).assign_coords(labels))

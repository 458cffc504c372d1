"""Attributes and coordinates in forms that a NetCDF file can hold."""

import json
from collections.abc import Hashable, Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from lrframe.labelled.axes import plain_labels
from lrframe.labelled.calendars import is_cftime

PACKING = frozenset({"scale_factor", "add_offset", "_FillValue", "missing_value", "_Unsigned"})
RANGES = frozenset({"valid_range", "valid_min", "valid_max", "actual_range"})
# These say which values can occur, and so do not hold for estimates.
DISCRETE = frozenset({"flag_values", "flag_masks", "flag_meanings", "least_significant_digit", "quantization",
                      "quantization_nsd", "quantization_nsb"})  # fmt: skip
CELLS = frozenset({"cell_methods", "cell_measures"})  # how the data were averaged, and over what
_MARKS = frozenset({"fillvalue", "missingvalue", "missing", "nodata", "nodatavalue", "nodatavals", "badvalue"})


def declared_marks(attrs: Mapping[Any, Any]) -> tuple[float, ...]:
    """The values that attributes such as ``nodata`` call missing. These are not CF's, so nothing decodes them."""
    marks: list[float] = []
    for key, value in attrs.items():
        if str(key).lower().replace("_", "") in _MARKS:
            with suppress(TypeError, ValueError):
                marks += np.ravel(np.asarray(value, float)).tolist()
    return tuple(mark for mark in marks if np.isfinite(mark))


def _attribute(value: Any) -> Any:
    if isinstance(value, str):
        return value
    if isinstance(value, Mapping):
        return json.dumps({str(key): item for key, item in value.items()}, default=str)
    try:
        values = np.asarray(value)
    except ValueError:
        return str(value)
    if values.ndim > 1 or values.dtype.kind not in "biufSU":
        return str(value)
    return values.astype(np.int8)[()] if values.dtype.kind == "b" else value


def savable(attrs: Mapping[Any, Any]) -> dict[Any, Any]:
    """None is dropped, truth values become 0 and 1, and what is neither text nor numbers becomes text."""
    return {str(key): _attribute(value) for key, value in attrs.items() if value is not None}


def described(attrs: Mapping[Hashable, Any]) -> dict[Any, Any]:
    """The attributes that still hold for other values of the same quantity."""
    stale = PACKING | RANGES | DISCRETE | {"ancillary_variables"}
    return savable({key: value for key, value in attrs.items() if key not in stale})


def derived(attrs: Mapping[Hashable, Any], what: str, modifier: str = "") -> dict[str, Any]:
    """The attributes of another quantity in the same unit, such as a part of this one or its error.

    CF has a standard name for it only if it has a ``modifier`` for the purpose.
    """
    own = {"long_name": f"{what} of the {attrs.get('long_name', 'fit')}"}
    own |= {key: attrs[key] for key in ("units", "grid_mapping") if key in attrs}
    name = str(attrs.get("standard_name", "")).split()
    return own | ({"standard_name": f"{name[0]} {modifier}"} if modifier and len(name) == 1 else {})


def _plain(variable: xr.Variable) -> bool:
    """Whether the values are of a type that xarray saves, or else of one that has no such twin."""
    dtype = variable.dtype
    if not isinstance(dtype, np.dtype):
        return isinstance(dtype, pd.DatetimeTZDtype | pd.CategoricalDtype | pd.IntervalDtype | pd.StringDtype)
    if dtype.kind != "O" or not variable.size or variable.chunks:
        return True
    first = variable.values.flat[0]
    if is_cftime(first) or getattr(first, "tzinfo", None):
        return True
    return not (hasattr(first, "year") or hasattr(first, "total_seconds"))


def with_savable_coords(result: Any) -> Any:
    """A new result whose periods, Python dates and nullable numbers are held as NumPy's types."""
    for name, variable in list(result.coords.variables.items()):
        if variable.attrs:
            variable.attrs = savable(variable.attrs)
        if _plain(variable) or (name in result.xindexes and name not in result.dims):
            continue
        values = plain_labels(variable, str(name), complete=False)
        result = result.assign_coords({name: xr.Variable(variable.dims, values, variable.attrs)})
    return result

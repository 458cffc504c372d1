"""Any labelled result as plain numbers and text with a manifest, and back. docs/files.md specifies the format.

Each encoding follows from a variable's type alone, so that lazy values are never computed to choose one.
"""

import json
import re
from collections.abc import Callable, Hashable, Iterable, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from lrframe.labelled.calendars import is_cftime
from lrframe.labelled.zones import in_zone, zone_name
from lrframe.storage import indexes
from lrframe.storage.literals import from_literal, objects, to_literal
from lrframe.storage.manifest import FORMAT
from lrframe.storage.widths import WidthError, check_literals, widened
from lrframe.support.linear import Array

_VALUES = "values"  # the variable of a DataArray whose name cannot serve
_EPOCH = "since 1970-01-01"
_TICKS = {"s": "seconds", "ms": "milliseconds", "us": "microseconds", "ns": "nanoseconds"}
_PLAIN_NAME = re.compile(r"[A-Za-z]([\w .+-]*\w)?", re.ASCII)
# Attributes that a reader would apply to the values, or that the libraries keep for themselves.
_ACTIVE = {"scale_factor", "add_offset", "missing_value", "coordinates", "dtype", "calendar", "bounds", "CLASS", "NAME",
           "DIMENSION_LIST", "REFERENCE_LIST", "DIMENSION_LABELS"}  # fmt: skip


def _each(function: Callable[[Array], Array], data: Any, dtype: Any) -> Any:
    """Apply a function that keeps the shape, lazily if the data is lazy."""
    if hasattr(data, "map_blocks"):
        return data.map_blocks(function, dtype=dtype, meta=np.empty((0,) * data.ndim, dtype))
    return function(np.asarray(data))


def _to_json(values: Array) -> Array:
    literals = [to_literal(item) for item in np.asarray(values, object).ravel()]
    check_literals(literals)
    return np.array(list(map(json.dumps, literals)), np.dtypes.StrDType).reshape(np.shape(values))


def _from_json(texts: Array) -> Array:
    literals = [json.loads(text) for text in np.ravel(texts)]
    check_literals(literals)
    return objects(from_literal(literals)).reshape(np.shape(texts))


def _pack_values(variable: xr.Variable) -> tuple[Any, dict[str, Any], dict[str, Any]]:
    """The values to store, their entry in the manifest, and the attributes by which other programs read them."""
    dtype: Any = variable.dtype
    if isinstance(dtype, pd.DatetimeTZDtype):
        utc = pd.DatetimeIndex(variable.to_index()).tz_convert(None).to_numpy()
        data, entry, attrs = _pack_values(xr.Variable(variable.dims, utc))
        return data, entry | {"zone": zone_name(dtype.tz)}, attrs
    if not isinstance(dtype, np.dtype):
        entry = {"codec": "json", "dtype": "|O", "pandas": str(dtype)}
        if isinstance(dtype, pd.CategoricalDtype):
            entry |= {"categories": to_literal(dtype.categories.tolist()), "ordered": bool(dtype.ordered)}
        return _to_json(objects(variable.to_index().tolist())), entry, {}
    data = variable.values if variable.chunks is None else variable.data
    entry = {"codec": "plain", "dtype": dtype.str}
    if dtype.kind in "Mm":
        tick = _TICKS[np.datetime_data(dtype)[0]]
        dates = {"units": f"{tick} {_EPOCH}", "calendar": "proleptic_gregorian"}
        return data.astype(np.int64), entry, dates if dtype.kind == "M" else {"units": tick, "dtype": dtype.name}
    if dtype.kind in "SU":  # what `unpack` would refuse is not written
        data = _each(partial(widened, dtype), data, dtype)
    if dtype.kind in "biufcU" and dtype.char not in "gG":
        return data.astype("f4" if dtype.char == "e" else dtype.newbyteorder("="), copy=False), entry, {}
    if dtype.kind not in "OST":
        raise TypeError(f"values of type {dtype} have no form in a file")
    return _pack_objects(variable, entry | {"dtype": "T" if dtype.kind == "T" else dtype.str})


def _pack_objects(variable: xr.Variable, entry: dict[str, Any]) -> tuple[Any, dict[str, Any], dict[str, Any]]:
    data = variable.values  # even if lazy: a file needs the width of text before the first chunk is known
    if variable.chunks is None and variable.dtype.kind == "O" and data.size:
        first = data.flat[0]
        if all(type(item) is str and "\0" not in item for item in data.flat):
            return data.astype(str), entry, {}
        if is_cftime(first) and all(type(item) is type(first) for item in data.flat):
            import cftime

            attrs = {"units": f"microseconds {_EPOCH}", "calendar": first.calendar}
            ticks = cftime.date2num(data.ravel(), **attrs, has_year_zero=first.has_year_zero)
            entry |= {"codec": "cftime", "calendar": first.calendar, "has_year_zero": first.has_year_zero}
            return np.asarray(ticks, np.int64).reshape(data.shape), entry, attrs
    return _to_json(data), entry | {"codec": "json"}, {}


def _dates(calendar: str, has_year_zero: bool, ticks: Array) -> Array:
    import cftime

    dates = cftime.num2date(np.ravel(ticks), f"microseconds {_EPOCH}", calendar, has_year_zero=has_year_zero)
    return np.asarray(dates, object).reshape(np.shape(ticks))


def _unpack_values(stored: xr.Variable | None, entry: Mapping[str, Any]) -> Any:
    dtype = np.dtype(entry["dtype"])
    if stored is None:
        data = np.empty(entry["shape"], dtype)
    elif entry["codec"] == "cftime":
        data = _each(partial(_dates, entry["calendar"], entry["has_year_zero"]), stored.data, object)
    else:
        data = _each(_from_json, stored.data, object) if entry["codec"] == "json" else stored.data
        widens = dtype.kind in "SU" and data.dtype != dtype
        data = _each(partial(widened, dtype), data, dtype) if widens else data.astype(dtype, copy=False)
    if "zone" in entry:
        return in_zone(np.asarray(data), entry["zone"])
    if "categories" in entry:
        return pd.CategoricalIndex(np.asarray(data), from_literal(entry["categories"]), entry["ordered"])
    if "pandas" not in entry:
        return data
    extension = pd.api.types.pandas_dtype(entry["pandas"])
    if isinstance(extension, np.dtype) and extension.itemsize:  # "str" has no width where pandas does not know it
        raise ValueError(f"{entry['pandas']!r} is not a type of pandas")
    return pd.Index(np.asarray(data).tolist(), dtype=entry["pandas"])


def _stored_names(names: Iterable[Hashable]) -> dict[Hashable, str]:
    """Names that every file system and library takes. Most stay as they are."""
    stored: dict[Hashable, str] = {}
    names, taken = list(dict.fromkeys(names)), set[str]()
    for name in names:
        text = name if isinstance(name, str) and _PLAIN_NAME.fullmatch(name) else "renamed"
        while text.lower() in taken or (text != name and text in names):
            text += "_"
        stored[name] = text
        taken.add(text.lower())
    return stored


def _readable(attrs: Mapping[Any, Any]) -> dict[str, Any]:
    """Copies of the simple attributes, for other programs."""
    simple: dict[Any, Any] = {
        key: value.item() if isinstance(value, np.number | np.str_) else value for key, value in attrs.items()
    }
    return {
        key: value
        for key, value in simple.items()
        if isinstance(key, str) and _PLAIN_NAME.fullmatch(key) and key not in _ACTIVE
        if (type(value) is str and value.replace("\n", "").isprintable())
        or (type(value) in (int, float) and abs(value) < 2**63)
    }


def _attributes(attrs: Mapping[Any, Any], owner: str) -> Any:
    for key, value in attrs.items():
        try:
            check_literals(to_literal(value))
        except (TypeError, WidthError) as error:
            raise TypeError(
                f"Cannot save the attribute {key!r} of {owner}: {error}. Drop it, or make it text."
            ) from None
    return to_literal(dict(attrs))


def pack(result: xr.Dataset | xr.DataArray) -> xr.Dataset:
    """A Dataset of numbers and text that NetCDF and Zarr both hold, and from which `unpack` restores the result."""
    manifest: dict[str, Any] = {}
    if isinstance(result, xr.DataArray):
        key = _VALUES if result.name is None else result.name
        while key in result.coords or key in result.dims:
            key = f"{key}_"
        manifest["array"] = {"name": to_literal(result.name), "variable": to_literal(key)}
        result = result.to_dataset(name=key)
    names = _stored_names([*result.dims, *result.variables])
    described, stacked = indexes.describe(result)
    entries, variables = [], {}
    for name, variable in result.variables.items():
        entry = {"name": to_literal(name), "dims": to_literal(list(variable.dims)), "shape": list(variable.shape)}
        entry |= {"coordinate": name in result.coords, "attrs": _attributes(variable.attrs, repr(name)), "stored": None}
        if name in stacked:
            entries.append(entry | {"codec": "levels"})
            continue
        try:
            data, encoding, attrs = _pack_values(variable)
        except (TypeError, WidthError) as error:
            raise TypeError(f"Cannot save {name!r}: {error}. Drop it, or convert it to numbers or text.") from None
        if variable.size:  # to NetCDF, a dimension of length zero is an unlimited one
            entry["stored"] = names[name]
            dims, attrs = [names[dim] for dim in variable.dims], _readable(variable.attrs) | attrs
            variables[names[name]] = xr.Variable(dims, data, attrs, {"_FillValue": None})
        entries.append(entry | encoding)
    manifest |= {"variables": entries, **described}
    manifest["attrs"] = _attributes(result.attrs, "the result")
    check_literals(manifest)
    marks = {"lrframe_format": FORMAT, "lrframe_manifest": json.dumps(manifest, allow_nan=False)}
    coords = {names[name]: variables.pop(names[name]) for name in result.coords if names[name] in variables}
    return xr.Dataset(variables, xr.Coordinates(coords, indexes={}), _readable(result.attrs) | marks)


def unpack(stored: xr.Dataset) -> xr.Dataset | xr.DataArray:
    """The result that `pack` was given. Its data variables are lazy if those of ``stored`` are."""
    manifest = json.loads(stored.attrs["lrframe_manifest"])
    entries = {from_literal(entry["name"]): entry for entry in manifest["variables"]}
    variables = {}
    for name, entry in entries.items():
        if entry["codec"] != "levels":
            source = None if entry["stored"] is None else stored.variables[entry["stored"]]
            data = _unpack_values(source, entry)
            exact = isinstance(data, np.ndarray) and data.dtype == object  # or xarray infers another type
            variables[name] = xr.Variable(from_literal(entry["dims"]), data, fastpath=exact)
    coords = {name: variables.pop(name) for name in list(variables) if entries[name]["coordinate"]}
    result = xr.Dataset(variables, xr.Coordinates(coords, indexes={}), from_literal(manifest["attrs"]))
    result = indexes.restore(result, manifest)
    for name, entry in entries.items():
        result.variables[name].attrs = from_literal(entry["attrs"])
    if "array" not in manifest:
        return result
    array = result[from_literal(manifest["array"]["variable"])]
    array.name = from_literal(manifest["array"]["name"])
    return array

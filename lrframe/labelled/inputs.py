"""Whatever the caller holds, as a DataArray of numbers."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from lrframe.labelled.axes import plain_labels
from lrframe.labelled.metadata import PACKING, RANGES
from lrframe.support.linear import Array


def numbers(data: Any, what: str) -> Array:
    """A NumPy array of numbers, with NaN for masked and missing entries."""
    if isinstance(data, np.ma.MaskedArray):
        values = numbers(data.data, what)
        return np.where(np.ma.getmaskarray(data), np.nan, values)
    if isinstance(data, list | tuple) and len(data) and np.ndim(data[0] if isinstance(data[0], np.ndarray) else 0):
        data = [numbers(row, what) for row in data]  # rows may have masks of their own
    try:
        values = np.asarray(data)
    except ValueError as error:
        raise ValueError(f"The rows of {what} differ in length. Pad them with NaN.") from error
    if values.dtype.kind == "O" and not any(
        isinstance(v, str | bytes | np.datetime64 | np.timedelta64) for v in values.flat
    ):
        imaginary = any(isinstance(v, np.complexfloating) for v in values.flat)  # float() would cut these short
        for dtype in (complex,) if imaginary else (float, complex):
            try:
                return np.where(pd.isna(values), np.nan, values).astype(dtype)
            except (TypeError, ValueError):
                continue
    if values.dtype.kind not in "biufc":
        raise TypeError(
            f"{what} must be numbers, but got {values.dtype} values such as {values.ravel()[:2].tolist()}. "
            "Convert them first, for example with pandas.to_numeric."
        )
    return values


def unpacked(variable: xr.Variable) -> xr.Variable:
    """The values that CF's packing attributes, if they have not been applied yet, say that these stand for."""
    attrs = variable.attrs
    if PACKING.isdisjoint(attrs) or variable.dtype.kind not in "iufc":
        return variable
    try:
        marks = [np.ravel(attrs[key]) for key in ("_FillValue", "missing_value") if attrs.get(key) is not None]
        fills = [mark + 0 for group in marks for mark in group]
        scale, offset = (np.asarray(attrs.get(k, v), float).item() for k, v in (("scale_factor", 1), ("add_offset", 0)))
    except (TypeError, ValueError) as error:
        packing = {key: attrs[key] for key in attrs if key in PACKING}
        raise ValueError(f"The packing attributes {packing} are not numbers. Correct or delete them.") from error
    raw, sign = variable.data, {"true": "u", "false": "i"}.get(str(attrs.get("_Unsigned")).lower())
    whole, scaled = raw.dtype.kind in "iu", (scale, offset) != (1, 0)
    values = raw.astype(f"{sign}{raw.dtype.itemsize}") if whole and sign else raw
    with np.errstate(over="ignore"):
        missing = [(raw == fill) | (values == fill) if whole else raw == raw.dtype.type(fill) for fill in fills]
    values = values.astype(float) if whole else values
    for mask in missing:
        values = np.where(mask, np.nan, values)
    kept = {key: value for key, value in attrs.items() if key not in PACKING and not (scaled and key in RANGES)}
    return xr.Variable(variable.dims, values * scale + offset if scaled else values, kept)


def array_dims(ndim: int) -> tuple[str, ...]:
    """The names that the axes of a plain array get."""
    return ("x",) if ndim == 1 else tuple(f"x{k}" for k in range(ndim))


def as_labelled(data: Any) -> xr.DataArray:
    """The data as a DataArray that may share memory with it."""
    if isinstance(data, xr.Dataset | pd.DataFrame):
        raise TypeError(f"Got a {type(data).__name__}. Pass one of its variables, as in data[name].")
    if isinstance(data, xr.DataArray):
        native = isinstance(data.dtype, np.dtype) and data.dtype.kind in "biufc"
        array = data if native else data.copy(data=numbers(data.values, "data"), deep=False)
    elif isinstance(data, pd.Series):
        if isinstance(data.index, pd.MultiIndex):
            raise TypeError("The Series has a MultiIndex. Pass data.to_xarray(), and name the dimensions in dim=.")
        index = data.index
        if isinstance(index, pd.PeriodIndex):
            index = index.to_timestamp()
        elif isinstance(index, pd.CategoricalIndex):
            index = pd.Index(plain_labels(index, str(index.name), complete=False), name=index.name)
        timed = index.dtype.kind in "Mm" or isinstance(index, xr.CFTimeIndex)
        dim = str(index.name) if index.name is not None else "time" if timed else "x"
        array = xr.DataArray(numbers(data, "data"), {dim: index.rename(dim)}, dim, data.name, dict(data.attrs))
    else:
        values = numbers(data, "data")
        array = xr.DataArray(values, dims=array_dims(values.ndim))
    if array.size == 0 or array.ndim == 0:
        cause = "is a single number" if array.size else f"is empty (shape {array.shape})"
        raise ValueError(f"The data {cause}. Pass a series of samples.")
    if not PACKING.isdisjoint(array.attrs):
        array = xr.DataArray(unpacked(array.variable), array.coords, name=array.name)
    return array

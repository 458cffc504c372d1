"""Whatever the caller holds, as a DataArray of numbers."""

from collections.abc import Collection, Hashable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from lrframe.labelled.decoding import Ranges, decoded
from lrframe.labelled.frames import frame_array, row_labels
from lrframe.support.ducks import in_memory, is_dask, is_quantity, magnitude, units_of
from lrframe.support.linear import Array


def numbers(data: Any, what: str) -> Array:
    """A NumPy array of numbers, with NaN for masked and missing entries."""
    listed = isinstance(data, list | tuple)
    if listed and len(data) and is_quantity(data[0]):
        raise TypeError(f"{what} is a list of quantities. Join them in one, as numpy.stack does.")
    if listed and any(getattr(row, "ndim", 0) for row in data[:1]):
        data = [numbers(row, what) for row in data]  # rows may have masks of their own
    try:
        values = in_memory(data)
    except ValueError as error:
        if not listed:
            raise
        raise ValueError(f"The rows of {what} differ in length. Pad them with NaN.") from error
    if isinstance(values, np.ma.MaskedArray):
        return np.where(np.ma.getmaskarray(values), np.nan, numbers(values.data, what))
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


def lazy_numbers(data: Any, what: str) -> Any:
    """Like `numbers`, but a dask array of known shape stays one. Its masks are left to `decoded`."""
    values = magnitude(data)
    lazy = is_dask(values) and values.dtype.kind in "biufc" and not np.isnan(values.shape).any()
    return values if lazy else numbers(data, what)


def unpacked(variable: xr.Variable) -> xr.Variable:
    """The positions or weights that these stand for. A valid range does not apply to them."""
    return decoded(variable, ranges="ignore")


def is_plain(data: Any) -> bool:
    """Whether the data come without labels."""
    return not isinstance(data, xr.DataArray | pd.Series | pd.DataFrame)


def pandas_index(array: xr.DataArray, dim: Hashable) -> pd.Index | None:
    """The labels of a dimension, if it has any. ``array.indexes`` fails if any coordinate has a custom index."""
    index = array.xindexes.get(dim)
    if isinstance(index, xr.indexes.PandasIndex):
        return index.index
    if index is None or array.coords.variables[dim].dims != (dim,):
        return None
    return pd.Index(in_memory(array.coords.variables[dim]))


def array_dims(ndim: int) -> tuple[str, ...]:
    """The names that the axes of a plain array get."""
    return ("x",) if ndim == 1 else tuple(f"x{k}" for k in range(ndim))


def _decoded(array: xr.DataArray, ranges: Ranges) -> xr.DataArray:
    variable = decoded(array.variable, ranges)
    if variable is array.variable:
        return array
    result = array.copy(deep=False, data=variable.data)
    result.attrs, result.encoding = variable.attrs, {}
    return result


def as_labelled(data: Any, positions: Collection[str] = (), ranges: Ranges = "apply") -> xr.DataArray:
    """The data as a DataArray that may share memory with it. ``positions`` may name columns of a DataFrame."""
    if isinstance(data, xr.Dataset):
        raise TypeError("Got a Dataset. Pass one of its variables, as in data[name].")
    if isinstance(data, xr.DataArray):
        native = isinstance(data.dtype, np.dtype) and data.dtype.kind in "biufc"
        array = data if native else data.copy(data=numbers(data.values, "data"), deep=False)
    elif isinstance(data, pd.DataFrame):
        array = frame_array(data, positions)
    elif isinstance(data, pd.Series):
        index = row_labels(data)
        array = xr.DataArray(numbers(data, "data"), {index.name: index}, index.name, data.name, dict(data.attrs))
    else:
        values = lazy_numbers(data, "data")
        array = xr.DataArray(values, dims=array_dims(values.ndim), attrs=units_of(data))
        array.name = None  # a dask array would lend its own
    if array.size == 0 or array.ndim == 0:
        cause = "is a single number" if array.size else f"is empty (shape {array.shape})"
        raise ValueError(f"The data {cause}. Pass a series of samples.")
    return _decoded(array, ranges)


def for_engine(data: Any, ranges: Ranges = "apply") -> Any:
    """Decoded data or weights for `solve` and `approximate`, which label plain arrays in a way of their own."""
    if isinstance(data, xr.DataArray):
        return _decoded(data, ranges)
    if isinstance(data, pd.Series) and data.attrs and data.dtype.kind in "iuf":
        variable = decoded(xr.Variable("x", numbers(data, "data"), data.attrs), ranges)
        return pd.Series(variable.values, data.index, name=data.name)
    return in_memory(data) if is_plain(data) and hasattr(data, "shape") else data

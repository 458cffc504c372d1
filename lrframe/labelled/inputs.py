"""Whatever the caller holds, as a DataArray of numbers."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from lrframe.fourier import Array


def numbers(data: Any, what: str) -> Array:
    """A NumPy array of numbers, with NaN for masked and missing entries."""
    if isinstance(data, np.ma.MaskedArray):
        values = numbers(data.data, what)
        return np.where(np.ma.getmaskarray(data), np.nan, values)
    try:
        values = np.asarray(data)
    except ValueError as error:
        raise ValueError(f"The rows of {what} differ in length. Pad them with NaN.") from error
    if values.dtype.kind == "O" and not any(isinstance(v, str | bytes) for v in values.flat):
        for dtype in (float, complex):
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


def array_dims(ndim: int) -> tuple[str, ...]:
    """The names that the axes of a plain array get."""
    return ("x",) if ndim == 1 else tuple(f"x{k}" for k in range(ndim))


def as_labelled(data: Any) -> xr.DataArray:
    """The data as a DataArray that may share memory with it."""
    if isinstance(data, xr.Dataset | pd.DataFrame):
        raise TypeError(f"Got a {type(data).__name__}. Pass one of its variables, as in data[name].")
    if isinstance(data, xr.DataArray):
        array = data if data.dtype.kind in "biufc" else data.copy(data=numbers(data.values, "data"), deep=False)
    elif isinstance(data, pd.Series):
        if isinstance(data.index, pd.MultiIndex):
            raise TypeError("The Series has a MultiIndex. Pass data.to_xarray(), and name the dimensions in dim=.")
        index = data.index.to_timestamp() if isinstance(data.index, pd.PeriodIndex) else data.index
        dim = str(index.name) if index.name is not None else "time" if index.dtype.kind in "Mm" else "x"
        array = xr.DataArray(numbers(data, "data"), {dim: index.rename(dim)}, dim, data.name, dict(data.attrs))
    else:
        values = numbers(data, "data")
        array = xr.DataArray(values, dims=array_dims(values.ndim))
    if array.size == 0 or array.ndim == 0:
        cause = "is a single number" if array.size else f"is empty (shape {array.shape})"
        raise ValueError(f"The data {cause}. Pass a series of samples.")
    return array

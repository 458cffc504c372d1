"""pandas' indexes as dimensions, the numeric columns of a DataFrame as one array, and the way back."""

from collections.abc import Collection, Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from lrframe.labelled.axes import plain_labels
from lrframe.support.ducks import quiet
from lrframe.support.linear import Array

COLUMNS = "columns"


def row_labels(data: pd.Series | pd.DataFrame) -> pd.Index:
    """The index, under the name of its dimension."""
    index = data.index
    if isinstance(index, pd.MultiIndex):
        raise TypeError(
            f"The {type(data).__name__} has a MultiIndex along its rows. Unstack all levels but one, or pass "
            "data.to_xarray() and name the dimensions in dim=."
        )
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    elif isinstance(index, pd.CategoricalIndex):
        index = pd.Index(plain_labels(index, str(index.name), complete=False), name=index.name)
    timed = index.dtype.kind in "Mm" or isinstance(index, xr.CFTimeIndex)
    return index.rename(str(index.name) if index.name is not None else "time" if timed else "x")


def numeric_columns(frame: pd.DataFrame, positions: Collection[Hashable] = ()) -> list[int]:
    """The places of the columns to work on. Truth values do not count, nor do the columns that hold ``positions``."""
    columns = enumerate(zip(frame.columns, frame.dtypes, strict=True))
    return [k for k, (name, dtype) in columns if dtype.kind in "iufc" and name not in positions]


def _number_type(dtype: Any) -> np.dtype:
    """The NumPy type of a column's results."""
    plain = np.dtype(getattr(dtype, "numpy_dtype", getattr(dtype, "subtype", dtype)))
    return plain.newbyteorder("=") if plain.kind in "fc" else np.dtype(float)


def _numbers(column: pd.Series) -> Array:
    if isinstance(column.dtype, np.dtype | pd.SparseDtype):
        return quiet(np.asarray(column)).astype(_number_type(column.dtype), copy=False)
    return column.to_numpy(_number_type(column.dtype), na_value=np.nan)


def _column_labels(columns: pd.Index, rows: Hashable) -> tuple[str, xr.Coordinates]:
    dim = COLUMNS if columns.name is None else str(columns.name)
    if dim == rows:
        raise ValueError(f"The rows and the columns are both named {dim!r}. Rename one with rename_axis.")
    if not isinstance(columns, pd.MultiIndex):
        return dim, xr.Coordinates({dim: columns.rename(dim)})
    given = [None if name is None else str(name) for name in columns.names]
    names = [
        f"{dim}_level_{k}" if name in (None, dim, rows) or given.count(name) > 1 else name
        for k, name in enumerate(given)
    ]
    return dim, xr.Coordinates.from_pandas_multiindex(columns.set_names(names), dim)


def frame_array(frame: pd.DataFrame, positions: Collection[str] = ()) -> xr.DataArray:
    """The numeric columns, by row and column. Those that ``positions`` names become coordinates."""
    chosen, rows = numeric_columns(frame, positions), row_labels(frame)
    if not chosen:
        raise TypeError(
            f"The DataFrame has no column of numbers: its types are {sorted(set(map(str, frame.dtypes)))}. "
            "Convert some first, for example with pandas.to_numeric."
        )
    columns = [_numbers(frame.iloc[:, k]) for k in chosen]
    if len({column.dtype.kind for column in columns}) > 1:
        raise TypeError("The DataFrame mixes real and complex columns. Pass them apart, or make them all complex.")
    dim, labels = _column_labels(frame.columns[chosen], rows.name)
    array = xr.DataArray(np.stack(columns).T, labels, (rows.name, dim), attrs=dict(frame.attrs))
    coords: dict[Any, Any] = {rows.name: rows}
    for name in (name for name in positions if name in frame.columns):
        if not isinstance(column := frame[name], pd.Series):
            raise ValueError(f"x={name!r} names several columns. Give the one with the positions a name of its own.")
        coords[name] = xr.Variable([rows.name], pd.Index(column))
    return array.assign_coords(coords)


def _like_column(column: pd.Series, values: Array) -> Any:
    """Whole numbers stay whole only if none has changed, and nullable types stay nullable."""
    dtype = column.dtype
    values = values.astype(_number_type(dtype))
    if dtype.kind in "iu" and np.array_equal(values, _numbers(column), equal_nan=True):
        return column.array.copy()
    if isinstance(dtype, np.dtype | pd.SparseDtype):
        return values
    if isinstance(dtype, pd.ArrowDtype):
        return pd.array(values, dtype if dtype.kind == "f" else "float64[pyarrow]")
    return pd.arrays.FloatingArray(values, np.isnan(values))


def like_frame(frame: pd.DataFrame, chosen: Collection[int], values: Array) -> pd.DataFrame:
    """A copy of the frame with these values in the ``chosen`` columns."""
    new = {k: _like_column(frame.iloc[:, k], column) for k, column in zip(chosen, values.T, strict=True)}
    columns = {k: new[k] if k in new else frame.iloc[:, k].reset_index(drop=True) for k in range(frame.shape[1])}
    return pd.DataFrame(columns, copy=True).set_axis(frame.index).set_axis(frame.columns, axis=1)


def frame_record(array: xr.DataArray, record: Mapping[str, xr.Variable]) -> dict[str, Any]:
    """The record in Python's own types: pandas compares attributes in concat, and writes them to files as JSON."""
    return {
        name: _by_label(array.get_index(entry.dims[0]), entry.values.tolist()) if entry.ndim else entry.values.item()
        for name, entry in record.items()
    }


def _by_label(labels: pd.Index, values: list[Any]) -> dict[str | int, Any]:
    """A label that repeats gets a list."""
    groups: dict[str | int, list[Any]] = {}
    for label, value in zip(labels.tolist(), values, strict=True):
        groups.setdefault(label if isinstance(label, str | int) else str(label), []).append(value)
    return {label: group if len(group) > 1 else group[0] for label, group in groups.items()}

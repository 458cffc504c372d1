"""Results in the form of the input, with a record of how they were made."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from lrframe.labelled.batches import reports_by_status
from lrframe.labelled.frames import frame_record, like_frame
from lrframe.labelled.layout import Layout
from lrframe.labelled.metadata import DISCRETE, savable
from lrframe.support.ducks import is_astropy_column, is_astropy_masked, is_astropy_quantity, is_dask, is_pint, magnitude

_PACKING = (
    "scale_factor",
    "add_offset",
    "dtype",
    "_FillValue",
    "missing_value",
    "_Unsigned",
    "least_significant_digit",
)


def result_type(dtype: np.dtype) -> np.dtype:
    """Floats keep their precision, and whole numbers become float64."""
    return dtype.newbyteorder("=") if dtype.kind in "fc" else np.dtype(float)


def like_input(
    data: Any, layout: Layout, values: xr.Variable, record: Mapping[str, xr.Variable], notes: Mapping[str, str]
) -> Any:
    """``values`` as the kind of object that ``data`` is. The record goes to attributes, or else coordinates.

    The ``notes`` hold for every series, so they are always attributes.
    """
    if isinstance(data, pd.DataFrame):
        frame = like_frame(data, layout.columns, values.values)
        frame.attrs = {**layout.array.attrs, **frame_record(layout.array, record), **notes}
        return frame
    if isinstance(data, xr.DataArray):
        return _like_data_array(data, layout, values, record, notes)
    if isinstance(data, pd.Series):
        series = pd.Series(values.values, data.index, name=data.name)
        series.attrs = {**layout.array.attrs, **({} if reports_by_status(layout) else _scalars(record)), **notes}
        return series
    array = _with_units(_like_array(magnitude(data), values), data)
    if is_astropy_masked(data):
        return type(data).from_unmasked(array, np.isnan(values.values))
    return data.copy(data=array) if is_astropy_column(data) else array


def _scalars(record: Mapping[str, xr.Variable]) -> dict[str, Any]:
    return {name: variable.values.item() for name, variable in record.items()}


def _with_units(values: Any, model: Any) -> Any:
    if is_astropy_quantity(model):
        return np.asarray(values) << model.unit
    return type(model)(values, model.units) if is_pint(model) else values


def _like_data_array(
    data: xr.DataArray, layout: Layout, values: xr.Variable, record: Mapping[str, xr.Variable], notes: Mapping[str, str]
) -> xr.DataArray:
    many = reports_by_status(layout)
    result = data.copy(deep=False, data=_with_units(values.data, data.data)).drop_vars(list(record), errors="ignore")
    kept = data.attrs.keys() - record.keys() - DISCRETE
    own = {key: value for key, value in layout.array.attrs.items() if key in kept}
    result.attrs = savable(own) | ({} if many else _scalars(record)) | dict(notes)
    stored = data.encoding.get("dtype", data.dtype if isinstance(data.dtype, np.dtype) else float)
    packed = np.dtype(stored).kind not in "fc" or "scale_factor" in data.encoding
    result.encoding = {key: value for key, value in data.encoding.items() if not (packed and key in _PACKING)}
    return result.assign_coords(record) if many else result


def _like_array(data: Any, values: xr.Variable) -> Any:
    if is_dask(data) and is_dask(values.data):
        masked = isinstance(data._meta, np.ma.MaskedArray)
        return values.data.map_blocks(_masked, meta=_masked(values.data._meta)) if masked else values.data
    if not isinstance(data, np.ma.MaskedArray):
        return values.values
    result = _masked(values.values)
    if result.dtype == data.dtype:
        result.fill_value = data.fill_value
    return result


def _masked(values: np.ndarray) -> np.ma.MaskedArray:
    return np.ma.masked_array(values, np.isnan(values))

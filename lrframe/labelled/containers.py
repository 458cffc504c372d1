"""Results in the form of the input, with a record of how they were made."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from lrframe.labelled.batches import reports_by_status
from lrframe.labelled.layout import Layout
from lrframe.labelled.metadata import savable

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
    many = reports_by_status(layout)
    attrs = {} if many else {name: variable.values.item() for name, variable in record.items()}
    attrs |= notes
    if isinstance(data, xr.DataArray):
        result = data.copy(deep=False, data=values.data).drop_vars(list(record), errors="ignore")
        result.attrs = savable({key: value for key, value in layout.array.attrs.items() if key not in record}) | attrs
        packed = (
            np.dtype(data.encoding.get("dtype", layout.array.dtype)).kind not in "fc" or "scale_factor" in data.encoding
        )
        result.encoding = {key: value for key, value in data.encoding.items() if not (packed and key in _PACKING)}
        return result.assign_coords(record) if many else result
    if isinstance(data, pd.Series):
        series = pd.Series(values.values, data.index, name=data.name)
        series.attrs = {**layout.array.attrs, **attrs}
        return series
    if isinstance(data, np.ma.MaskedArray):
        masked = np.ma.masked_array(values.values, np.isnan(values.values))
        if masked.dtype == data.dtype:
            masked.fill_value = data.fill_value
        return masked
    return values.values

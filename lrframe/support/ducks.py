"""The arrays of other libraries as NumPy's, with their masks. None of those libraries is imported."""

import math
from typing import Any

import numpy as np

from lrframe.support.memory import require


def is_quantity(values: Any) -> bool:
    """Whether these are numbers with a unit of pint's."""
    return hasattr(type(values), "magnitude") and hasattr(type(values), "m_as")


def is_dask(values: Any) -> bool:
    return hasattr(type(values), "__dask_graph__") and hasattr(type(values), "rechunk")


def held(values: Any) -> Any:
    """The array inside one of xarray's objects, or else the object itself."""
    wraps = hasattr(type(values), "dims") and hasattr(type(values), "encoding") and hasattr(type(values), "data")
    return values.data if wraps and isinstance(values.dtype, np.dtype) else values


def magnitude(values: Any) -> Any:
    return values.magnitude if is_quantity(values) else values


def units_of(values: Any) -> dict[str, str]:
    """The attribute ``units``, for a quantity or a netCDF4 variable that has them."""
    if is_quantity(values):
        return {"units": format(values.units, "D")}
    if hasattr(type(values), "ncattrs") and "units" in values.ncattrs():
        return {"units": str(values.getncattr("units"))}
    return {}


def in_memory(values: Any) -> np.ndarray:
    """A dense NumPy array without units. It is a masked array if the values have a mask."""
    values = magnitude(held(values))
    if is_dask(values):
        values = values.map_blocks(_with_mask, meta=np.ma.zeros((0,) * values.ndim, values.dtype)).compute()
    elif hasattr(type(values), "todense"):
        size = math.prod(values.shape)
        require(size * values.dtype.itemsize, f"A dense copy of {size:,} sparse values", "Pass a part of them.")
        values = values.todense()
    array = np.asanyarray(values)
    return array if isinstance(array, np.ma.MaskedArray) else np.asarray(array)


def _with_mask(block: Any) -> np.ma.MaskedArray:
    """Dask joins its blocks as the first one's type says, so all must have a mask."""
    return np.ma.asarray(in_memory(block))

"""The arrays of other libraries as NumPy's, with their masks. None of those libraries is imported."""

import math
from typing import Any

import numpy as np

from lrframe.support.memory import require


def is_pint(values: Any) -> bool:
    return hasattr(type(values), "magnitude") and hasattr(type(values), "m_as")


def is_astropy_quantity(values: Any) -> bool:
    return isinstance(values, np.ndarray) and hasattr(type(values), "unit") and hasattr(type(values), "to_value")


def is_astropy_column(values: Any) -> bool:
    """Whether this is a column of an astropy table. It may have a unit, but computes as plain numbers do."""
    return isinstance(values, np.ndarray) and hasattr(type(values), "unit") and hasattr(type(values), "quantity")


def is_astropy_masked(values: Any) -> bool:
    return isinstance(values, np.ndarray) and hasattr(type(values), "unmasked")


def is_quantity(values: Any) -> bool:
    """Whether these are numbers with a unit of pint's or of astropy's."""
    return is_pint(values) or is_astropy_quantity(values)


def is_dask(values: Any) -> bool:
    return hasattr(type(values), "__dask_graph__") and hasattr(type(values), "rechunk")


def held(values: Any) -> Any:
    """The array inside one of xarray's objects, or else the object itself."""
    wraps = hasattr(type(values), "dims") and hasattr(type(values), "encoding") and hasattr(type(values), "data")
    return values.data if wraps and isinstance(values.dtype, np.dtype) else values


def magnitude(values: Any) -> Any:
    """The numbers of a quantity. Only those who have read its unit may take them."""
    return values.magnitude if is_pint(values) else values.value if is_astropy_quantity(values) else values


def units_of(values: Any) -> dict[str, str]:
    """The attribute ``units``, for a quantity, a table's column or a netCDF4 variable that has them."""
    if is_pint(values):
        return {"units": format(values.units, "D")}
    if (is_astropy_quantity(values) or is_astropy_column(values)) and values.unit is not None:
        return {"units": str(values.unit)}
    if hasattr(type(values), "ncattrs") and "units" in values.ncattrs():
        return {"units": str(values.getncattr("units"))}
    return {}


def in_memory(values: Any) -> np.ndarray:
    """A dense NumPy array without units. It is a masked array if the values have a mask."""
    values = magnitude(held(values))
    if is_astropy_masked(values):
        values = np.ma.masked_array(np.asarray(values.unmasked), values.mask)
    elif is_astropy_column(values):
        values = values.data
    elif is_dask(values):
        values = values.map_blocks(_with_mask, meta=np.ma.zeros((0,) * values.ndim, values.dtype)).compute()
    elif hasattr(type(values), "todense"):
        size = math.prod(values.shape)
        require(size * values.dtype.itemsize, f"A dense copy of {size:,} sparse values", "Pass a part of them.")
        values = values.todense()
    array = np.asanyarray(values)
    return quiet(array if isinstance(array, np.ma.MaskedArray) else np.asarray(array))


def quiet(values: np.ndarray) -> np.ndarray:
    """The values, or a copy with quiet NaNs if they hold a signalling one, at which all arithmetic would warn."""
    if values.dtype.kind not in "fc":
        return values
    plain = np.ma.getdata(values)
    try:
        with np.errstate(all="ignore", invalid="raise"):
            plain.sum()  # which needs no memory. It also signals at inf - inf, and the copy then does no harm
    except FloatingPointError:
        values = values.copy()
        with np.errstate(invalid="ignore"):
            np.ma.getdata(values)[np.isnan(plain)] = np.nan
    return values


def _with_mask(block: Any) -> np.ma.MaskedArray:
    """Dask joins its blocks as the first one's type says, so all must have a mask."""
    return np.ma.asarray(in_memory(block))

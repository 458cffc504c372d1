"""Keep results in files."""

import os
from typing import Any

import xarray as xr

from lrframe.labelled.deferred import require_room_to_save
from lrframe.storage.files import read, write
from lrframe.storage.packing import pack


def save(result: xr.Dataset | xr.DataArray, path: str | os.PathLike[str]) -> None:
    """Write a result to NetCDF or Zarr, so that `load` returns it unchanged.

    A file at ``path``, or a Zarr store that holds only what `save` wrote, is replaced once the new one is complete.

    Parameters
    ----------
    result : xarray.Dataset or xarray.DataArray
        From any function of lrframe. A lazy result is computed as it is written, each chunk once.
    path : str or path-like
        Ends in ``.nc`` for NetCDF, or in ``.zarr`` for Zarr.

    Raises
    ------
    MemoryError
        If the matrices of a large result of `solve` are too large to form. Leave them out with ``drop_vars``.

    Examples
    --------
    >>> import tempfile, numpy as np, lrframe as lr
    >>> ds = lr.fit(np.exp(0.3j * np.arange(50)), rank=1)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     lr.save(ds, f"{folder}/fit.nc")
    ...     lr.load(f"{folder}/fit.nc").identical(ds)
    True
    """
    if not isinstance(result, xr.Dataset | xr.DataArray):
        raise TypeError(
            f"lr.save(result, path) takes a Dataset or a DataArray first, but got a {type(result).__name__}. "
            "Wrap an array or a Series in xarray.DataArray."
        )
    require_room_to_save(result)
    write(pack(result), path)


def load(path: str | os.PathLike[str], *, chunks: Any = None) -> Any:
    """Read a result that `save` wrote, in this release or any earlier one.

    Parameters
    ----------
    path : str or path-like
        Ends in ``.nc`` or ``.zarr``.
    chunks : dict, int or "auto", optional
        Gives a lazy result with these dask chunks, as in ``xarray.open_dataset``. ``{}`` keeps those of a Zarr
        store. The default reads everything and closes the file.

    Returns
    -------
    xarray.Dataset or xarray.DataArray
        What was saved.

    Examples
    --------
    >>> import tempfile, numpy as np, lrframe as lr
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     lr.save(lr.fit(0.5 ** np.arange(8), rank=1), f"{folder}/fit.zarr")
    ...     ds = lr.load(f"{folder}/fit.zarr")
    >>> lr.predict(ds, x=[2]).values.round(6)
    array([0.25])
    """
    return read(path, chunks)

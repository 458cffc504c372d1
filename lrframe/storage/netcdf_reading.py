"""Open the NetCDF files that `lr.save` writes, and no others."""

import math
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from lrframe.storage.manifest import Entry, check_stored, reading, require_room, stored_entries

_MARKS = ("lrframe_format", "lrframe_manifest")


def _check_dataset(dataset: Any, entry: Entry, length: int) -> None:
    """HDF5 runs the filters that a file names, follows it to other files, and makes up values that it lacks."""
    import h5py

    layout, name = dataset.id.get_create_plist(), entry["stored"]
    if layout.get_nfilters():
        raise ValueError(f"{name!r} names the codec {layout.get_filter(0)[0]} as an HDF5 filter, which is never run")
    if layout.get_external_count() or layout.get_layout() not in (h5py.h5d.CONTIGUOUS, h5py.h5d.COMPACT):
        raise ValueError(f"{name!r} is stored in chunks or in other files")
    check_stored(entry, dataset.shape, dataset.dtype)
    if not math.prod(dataset.shape) * dataset.dtype.itemsize <= dataset.id.get_storage_size() <= length:
        raise ValueError(f"the values of {name!r} are missing")


def _inspect(source: Path) -> tuple[list[str], int]:
    """The names in the file that the manifest does not list, and the bytes of those that it does."""
    import h5py

    with reading(source):
        file = h5py.File(source, "r")
    with file:
        with reading(source):
            marks = {name: np.asarray(file.attrs[name], object).item() for name in _MARKS if name in file.attrs}
        entries = stored_entries(marks, source)
        with reading(source):
            if links := [name for name in file if not isinstance(file.get(name, getlink=True), h5py.HardLink)]:
                raise ValueError(f"{links[0]!r} is a link")
            datasets = dict(file.items())
            for name, entry in entries.items():
                # NetCDF renames a variable that has the name of a dimension, unless it runs along just that one.
                _check_dataset(datasets.get(f"_nc4_non_coord_{name}") or datasets[name], entry, source.stat().st_size)
            others = {name.removeprefix("_nc4_non_coord_") for name in datasets} - set(entries)
            return sorted(others), sum(datasets[name].nbytes for name in entries if name in datasets)


def read_file(source: Path, chunks: Any) -> xr.Dataset:
    """The variables that the manifest lists, still open. Nothing else in the file is read."""
    others, size = _inspect(source)
    if chunks is None:
        require_room(size, source)
    try:
        return xr.open_dataset(source, engine="h5netcdf", chunks=chunks, decode_cf=False, drop_variables=others)
    except OSError:
        with reading(source):  # other errors are those of chunks=
            raise

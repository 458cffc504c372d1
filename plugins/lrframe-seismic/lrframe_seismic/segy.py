"""Read and write SEG-Y files, with their textual, binary and trace headers."""

import math
import os
import shutil
from collections.abc import Hashable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from numbers import Real
from pathlib import Path
from typing import Any, BinaryIO
from uuid import uuid4

import numpy as np
import xarray as xr

from lrframe_seismic import clock, records, scratch
from lrframe_seismic.headers import (
    DELAY,
    EXTRA,
    FIELDS,
    HEADER,
    INDEX,
    INTERVAL,
    WAS_DEAD,
    Rows,
    field_name,
    find_cells,
    finish,
    gather,
    spread,
)
from lrframe_seismic.inputs import find_time
from lrframe_seismic.layout import file_binary, find_layout, frame


def read_segy(
    path: str | os.PathLike[str], *, dims: str | int | Sequence[str | int] | None = None, interval: float | None = None
) -> xr.DataArray:
    """Read a SEG-Y file of any size, with its headers.

    The traces of a large file are kept in a temporary file, and come into memory only as they are used. Either way
    they are a writable NumPy array that does not depend on ``path``.

    Parameters
    ----------
    path : str or path
        The file, of either byte order.
    dims : str, int or a sequence of these, optional
        The trace header fields that span the grid, as ``segyio.TraceField`` names them or by the number of their first
        byte: ``["INLINE_3D", "CROSSLINE_3D"]`` or ``[189, 193]``. The dimensions have the fields' names. The default is
        a list of the traces in the order of the file.
    interval : float, optional
        The sample interval in seconds, in place of the headers'. A file needs it if they give none, or disagree.

    Returns
    -------
    DataArray
        Its dimensions are ``time``, in seconds, and ``dims`` or ``trace``. Cells with no trace are NaN. Each header
        field that is not zero throughout is a coordinate, unscaled. The file's headers are attributes.

    Examples
    --------
    >>> import tempfile, numpy as np, xarray as xr, lrframe_seismic as seismic
    >>> cube = xr.DataArray(np.ones((5, 2, 3)), {"time": 0.004 * np.arange(5)}, ("time", "x", "y"))
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     seismic.write_segy(cube, f"{folder}/cube.sgy")
    ...     dict(seismic.read_segy(f"{folder}/cube.sgy", dims=["INLINE_3D", "CROSSLINE_3D"]).sizes)
    {'time': 5, 'INLINE_3D': 2, 'CROSSLINE_3D': 3}
    """
    given = [] if dims is None else [dims] if isinstance(dims, str) or not isinstance(dims, Iterable) else list(dims)
    names = [field_name(field) for field in given]
    if not set(names) <= set(FIELDS) or len(set(names)) < len(names):
        raise ValueError(f"dims must name different trace header fields, got {names}. Choose from {list(FIELDS)}.")
    if interval is not None and not (isinstance(interval, Real) and 0 < interval < math.inf):
        raise ValueError(f"interval must be a positive number of seconds, got {interval!r}.")
    with open(path, "rb") as file:
        with _naming(path):
            layout = find_layout(file)
            headers, used, intervals = records.read_headers(file, layout)
            step = 1e6 * interval if interval else clock.find_interval(layout.binary, headers[INTERVAL], intervals)
        axes, cells = find_cells(headers, names) if names else ({}, (headers[INDEX],))
        shape = tuple(map(len, axes.values())) or (layout.traces,)
        with _naming(path):
            traces, headers[WAS_DEAD] = records.read_traces(file, layout, np.ravel_multi_index(cells, shape), shape)
    start, uneven = clock.find_start(headers)
    scratch.release(*headers.values())
    headers = {name: field for name, field in headers.items() if name in used - set(names) or name not in FIELDS}
    times = (1000 * start + step / 1000 * np.arange(layout.samples)) / 1000
    coords: dict[str, Any] = {"time": ("time", times, {"units": "s"})} | axes
    space, origin = names or ["trace"], {clock.START: start}
    for name, field in (spread(headers, cells, shape) if names else headers).items():
        coords[name] = (space, field)
    data = xr.DataArray(np.moveaxis(traces, -1, 0), coords, ["time", *space], "amplitude", layout.attrs() | origin)
    if uneven and DELAY in data.coords:  # on the coordinate, so that the two survive together
        data.coords.variables[DELAY].attrs.update(origin)
    return data


@contextmanager
def _naming(path: str | os.PathLike[str]) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise ValueError(f"Cannot read {os.fspath(path)}: {error}") from None


def write_segy(data: xr.DataArray, path: str | os.PathLike[str], *, time: Hashable | None = None) -> None:
    """Write traces to a SEG-Y file. If that fails, a file already there is left whole.

    Parameters
    ----------
    data : DataArray
        Real traces with an even time coordinate, in seconds, in its ``units`` of time or as durations. The
        headers that `read_segy` attached are kept, and any coordinate named after a header field is written to it.
        Traces that are all NaN are left out.
    path : str or path
        The file to create or replace.
    time : str, optional
        The time dimension, as in `denoise`.

    Examples
    --------
    >>> import tempfile, numpy as np, xarray as xr, lrframe_seismic as seismic
    >>> gather = xr.DataArray(np.ones((5, 2)), [("time", 0.002 * np.arange(5)), ("offset", [100, 125])])
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     seismic.write_segy(gather, f"{folder}/gather.sgy")
    ...     seismic.read_segy(f"{folder}/gather.sgy").offset.values.tolist()
    [100, 125]
    """
    if not isinstance(data, xr.DataArray) or data.dtype.kind not in "fiu":
        raise TypeError("write_segy takes real traces in a DataArray with a time coordinate, and then the path.")
    time = find_time(data, time)
    space = [dim for dim in data.dims if dim != time]
    if not space or not data.size:
        raise ValueError(f"There is no trace to write: the data need a spatial axis, none empty; got {data.shape}.")
    binary = file_binary(data.attrs, data.dtype)
    start, interval = clock.read_clock(data, time, binary)
    with _replacing(path) as file:
        traces, fields = records.settle(data.variable.transpose(*space, time)), gather(data, space)
        present, alive = records.survey(traces)
        rows = Rows(fields, order := _order(present, fields[INDEX]))
        clock.state_sampling(binary, rows, data.sizes[time], interval)
        clock.state_delay(data, rows, start, interval)
        finish(rows, alive[order])
        head, tail = frame(data.attrs, binary, len(order), fields[EXTRA].itemsize // HEADER if EXTRA in fields else 0)
        file.write(head)
        records.write_records(file, traces, rows, binary, interval)
        file.write(tail)


def _order(present: np.ndarray, index: np.ndarray) -> np.ndarray:
    """The flat cells to write: in the file's order if they are a grid that has no new trace."""
    order = np.flatnonzero(present)
    if not order.size:
        raise ValueError("There is no trace to write: all are NaN.")
    places = index.ravel()[order]
    return order[np.argsort(places, kind="stable")] if index.ndim > 1 and (places >= 0).all() else order


@contextmanager
def _replacing(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """A new file, which takes the place of ``path`` only once it is whole and on the disk."""
    target = Path(path).resolve()
    if not target.parent.is_dir():
        raise FileNotFoundError(f"The folder {target.parent} does not exist. Create it first.")
    draft = target.with_name(f".segy-{uuid4().hex[:16]}.tmp")  # in the folder itself, whose permissions it takes
    try:
        with open(draft, "xb") as file:
            if target.exists():
                shutil.copymode(target, draft)
            yield file
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, target)
    finally:
        draft.unlink(missing_ok=True)

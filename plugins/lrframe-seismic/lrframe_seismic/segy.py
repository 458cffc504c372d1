"""Read and write SEG-Y files, with their textual, binary and trace headers."""

import os
import shutil
import struct
import tempfile
from collections.abc import Hashable, Sequence
from pathlib import Path
from typing import Any, Literal

import numpy as np
import segyio
import xarray as xr

from lrframe_seismic.headers import FIELDS, INDEX, WAS_DEAD, Headers, find_cells, finish, gather, spread
from lrframe_seismic.inputs import find_time

_PAGE, _BINARY = 3200, 400
_INTERVAL, _COUNT, _FORMAT, _REVISION, _EXTENDED = 16, 20, 24, 300, 304  # places in the binary header
_FORMATS = {1: "f4", 2: "i4", 3: "i2", 5: "f4", 6: "f8", 8: "i1", 9: "i8", 10: "u4", 11: "u2", 12: "u8", 16: "u1"}
_TITLE = "".join(f"C{k:2} {'WRITTEN BY LRFRAME-SEISMIC' if k == 1 else ''}".ljust(80) for k in range(1, 41))
Endian = Literal["big", "little"]


def read_segy(path: str | os.PathLike[str], *, dims: str | Sequence[str] | None = None) -> xr.DataArray:
    """Read a SEG-Y file into memory, with its headers.

    Parameters
    ----------
    path : str or path
        The file, of either byte order.
    dims : str or sequence of str, optional
        The trace header fields that span the grid, as ``segyio.TraceField`` names them, such as
        ``["INLINE_3D", "CROSSLINE_3D"]``. The default is a list of the traces in the order of the file.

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
    names = [] if dims is None else [dims] if isinstance(dims, str) else list(dims)
    if not set(names) <= set(FIELDS) or len(set(names)) < len(names):
        raise ValueError(f"dims must name different trace header fields, got {names}. Choose from {list(FIELDS)}.")
    traces, headers, times, attrs = _read(os.fspath(path))
    coords: dict[str, Any] = {"time": ("time", times, {"units": "s"})}
    if names:
        axes, cells = find_cells(headers, names)
        shape = tuple(map(len, axes.values()))
        if np.prod(shape) > len(traces):
            values = np.full((*shape, len(times)), np.nan, np.result_type(traces, np.float32))
        else:
            values = np.empty((*shape, len(times)), traces.dtype)
        values[cells] = traces
        traces, headers, coords = values, spread(headers, cells, shape), coords | axes
    space = names or ["trace"]
    for name, field in headers.items():
        if name not in names and (field.any() or name not in FIELDS):
            coords[name] = (space, field)
    return xr.DataArray(np.moveaxis(traces, -1, 0), coords, ["time", *space], "amplitude", attrs)


def _read(path: str) -> tuple[np.ndarray, Headers, np.ndarray, dict[str, Any]]:
    with open(path, "rb") as raw:
        text, binary = raw.read(_PAGE), raw.read(_BINARY)
        endian = _endian(binary)
        if len(binary) < _BINARY or _get(binary, _FORMAT, endian) not in _FORMATS:
            raise ValueError(f"{path} is not a SEG-Y file: it has no binary header with a known sample format.")
        try:
            file = segyio.open(path, ignore_geometry=True, endian=endian)
        except (RuntimeError, IndexError, OSError) as error:
            raise ValueError(f"{path} is cut short, or has no traces or traces of several lengths: {error}") from error
        with file:
            file.mmap()
            text += raw.read(_PAGE * file.ext_headers)
            traces, times = file.trace.raw[:].reshape(file.tracecount, -1), np.asarray(file.samples, float) / 1000
            headers = {name: file.attributes(byte)[:] for name, byte in FIELDS.items()}
            if endian == "little":  # segyio swaps the unassigned bytes in `attributes`, but not when it writes them
                for name in ("UnassignedInt1", "UnassignedInt2"):
                    headers[name] = np.array([header[FIELDS[name]] for header in file.header], np.int32)
    headers |= {INDEX: np.arange(len(traces)), WAS_DEAD: ~traces.any(1) | np.isnan(traces).any(1)}
    encoding = "latin-1" if text.count(b"\x20") > text.count(b"\x40") else "cp037"  # by the kind of blank
    attrs = {"segy_text": text.decode(encoding), "segy_encoding": encoding, "segy_binary": binary.hex()}
    return traces, headers, times, attrs | {"segy_start": float(times[0])}


def write_segy(data: xr.DataArray, path: str | os.PathLike[str], *, time: Hashable | None = None) -> None:
    """Write traces to a SEG-Y file. If that fails, a file already there is left whole.

    Parameters
    ----------
    data : DataArray
        Real traces with an even time coordinate, in seconds (or its ``units``, if ``"ms"``) or as durations. The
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
    start, interval = _clock(data, time)
    traces, headers = data.transpose(*space, time).values.reshape(-1, data.sizes[time]), gather(data, space)
    order = np.flatnonzero(~np.isnan(traces).all(1))
    if not order.size:
        raise ValueError("There is no trace to write: all are NaN.")
    if len(space) > 1 and (headers[INDEX][order] >= 0).all():
        order = order[np.argsort(headers[INDEX][order], kind="stable")]
    traces, headers = traces[order], {name: values[order] for name, values in headers.items()}
    if not np.isfinite(traces).all():
        raise ValueError("Some traces hold NaN or infinite samples. Fill them with reconstruct, or set them to zero.")

    text, binary, endian = _file_headers(data, interval, traces.shape[1])
    old = bytes.fromhex(data.attrs.get("segy_binary", ""))
    for name, place in (("TRACE_SAMPLE_INTERVAL", _INTERVAL), ("TRACE_SAMPLE_COUNT", _COUNT)):
        if old[place : place + 2] != binary[place : place + 2]:
            headers[name] = np.full(len(traces), _get(binary, place, endian))
    if shift := round(1000 * (start - data.attrs.get("segy_start", 0.0)), 6):
        scalar = headers.get("ScalarTraceHeader", np.zeros(len(traces)))
        unit = np.maximum(abs(scalar), 1.0) ** np.sign(scalar)
        headers["DelayRecordingTime"] = headers.get("DelayRecordingTime", 0) + shift / unit
    headers = finish(headers, np.count_nonzero(traces, axis=1) > 0)

    target = Path(path).resolve()
    if not target.parent.is_dir():
        raise FileNotFoundError(f"The folder {target.parent} does not exist. Create it first.")
    with tempfile.TemporaryDirectory(dir=target.parent, prefix=".segy-") as folder:
        draft = Path(folder, "draft.sgy")
        _write(draft, traces, headers, text, binary, endian)
        if target.exists():
            shutil.copymode(target, draft)
        os.replace(draft, target)


def _write(path: Path, traces: np.ndarray, headers: Headers, text: bytes, binary: bytes, endian: Endian) -> None:
    spec = segyio.spec()
    spec.tracecount, spec.samples, spec.endian = len(traces), np.arange(traces.shape[1]), endian
    spec.format, spec.ext_headers = _get(binary, _FORMAT, endian), len(text) // _PAGE - 1
    places, table = [FIELDS[name] for name in headers], np.column_stack(list(headers.values()))
    with segyio.create(str(path), spec) as file:
        for k, trace in enumerate(traces):
            file.header[k] = dict(zip(places, table[k].tolist(), strict=True))
            file.trace[k] = trace.astype(file.dtype)
    with open(path, "r+b") as raw:  # segyio would recode the text, and drop the binary header's unassigned bytes
        raw.write(text[:_PAGE] + binary + text[_PAGE:])
        raw.flush()
        os.fsync(raw.fileno())


def _clock(data: xr.DataArray, time: Hashable) -> tuple[float, int]:
    """The first time in seconds, and the interval in microseconds."""
    if time not in data.coords or not 2 <= data.sizes[time] < 2**16:
        raise ValueError(f"SEG-Y needs 2 to 65,535 samples and their times. Assign {time!r} a coordinate in seconds.")
    times = data[time].values
    if times.dtype.kind == "m":
        times = times / np.timedelta64(1, "s")
    elif data[time].attrs.get("units") == "ms":
        times = times / 1000
    times = times.astype(float)
    interval = round(1e6 * (times[-1] - times[0]) / (len(times) - 1))
    if not 0 < interval < 2**15 or abs(1e6 * (times - times[0]) / interval - np.arange(len(times))).max() > 0.01:
        raise ValueError(
            f"SEG-Y needs even steps of 1 to 32,767 whole microseconds, but {time!r} starts {times[:3].tolist()} s. "
            "Give the coordinate in seconds, or set its attribute units='ms'."
        )
    return float(times[0]), interval


def _file_headers(data: xr.DataArray, interval: int, samples: int) -> tuple[bytes, bytes, Endian]:
    text = data.attrs.get("segy_text", _TITLE)
    pages = max(-(-len(text) // _PAGE), 1)
    binary = bytearray.fromhex(data.attrs.get("segy_binary", "00" * _BINARY))
    endian = _endian(binary)
    code = _get(binary, _FORMAT, endian)
    stored = np.dtype(_FORMATS.get(code, "f4"))
    if code not in _FORMATS or (stored.kind != "f" and stored != data.dtype):
        code = 5
    changes = {_INTERVAL: interval, _COUNT: samples, _FORMAT: code, _EXTENDED: pages - 1}
    if "segy_binary" not in data.attrs:
        changes |= {_REVISION: 0x0100, _REVISION + 2: 1}  # revision 1, traces of one length
    for place, value in changes.items():
        binary[place : place + 2] = value.to_bytes(2, endian)
    if binary[_REVISION] == 2:  # its wider count and interval override the others, unless they are zero
        for place, code_letter, value in ((68, "i", samples), (72, "d", interval)):
            layout = struct.Struct((">" if endian == "big" else "<") + code_letter)
            if layout.unpack_from(binary, place)[0]:
                layout.pack_into(binary, place, value)
    encoded = text.ljust(pages * _PAGE).encode(data.attrs.get("segy_encoding", "cp037"), "replace")
    return encoded, bytes(binary), endian


def _endian(binary: bytes | bytearray) -> Endian:
    return "little" if _get(binary, _FORMAT, "little") in _FORMATS else "big"


def _get(binary: bytes | bytearray, place: int, endian: Endian) -> int:
    return int.from_bytes(binary[place : place + 2], endian)

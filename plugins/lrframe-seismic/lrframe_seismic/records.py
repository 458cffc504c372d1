"""Move the traces and their headers between a file and arrays, a block at a time. Time is last here."""

import math
from collections.abc import Iterator
from typing import Any, BinaryIO

import numpy as np
import xarray as xr

from lrframe_seismic import extras, scratch
from lrframe_seismic.binary import SHORT, Binary
from lrframe_seismic.headers import COUNT, EXTRA, FIELDS, HEADER, INDEX, Headers, Rows, checked
from lrframe_seismic.layout import Layout, record_type
from lrframe_seismic.samples import FORMATS, decode, encode


def _records(file: BinaryIO, layout: Layout, *filled: Any) -> Iterator[tuple[slice, np.ndarray]]:
    record = layout.record
    file.seek(layout.start)
    for run in scratch.runs(layout.traces, record.itemsize, *filled):
        count = run.stop - run.start
        if len(raw := file.read(count * record.itemsize)) < count * record.itemsize:
            raise ValueError("it was cut short while it was read. Read it once it is complete.")
        yield run, np.frombuffer(raw, record)


def read_headers(file: BinaryIO, layout: Layout) -> tuple[Headers, set[str], np.ndarray]:
    """All fields, the names of those that are not zero throughout, and the intervals in the extra headers."""
    count, binary = layout.traces, layout.binary
    disk, width = count * layout.record.itemsize > scratch.LARGE, binary["extras"] * HEADER
    table, more = scratch.allocate((len(FIELDS), count), np.int32, disk), scratch.allocate((count, width), "u1", disk)
    headers, used, intervals = dict(zip(FIELDS, table, strict=True)), set(), np.zeros(count)
    for run, records in _records(file, layout, table, more):
        block = records["header"].copy()
        for name in FIELDS:
            if block[name].any():
                headers[name][run] = block[name]
                used.add(name)
        more[run], intervals[run] = records["extras"], extras.stated(records["extras"], "interval", binary.order)
        for name, value in (("extras", binary["extras"]), ("samples", layout.samples)):
            if not np.isin(extras.stated(records["extras"], name, binary.order), (0, value)).all():
                raise ValueError(
                    "its extra trace headers state a number of samples or of extra headers that is not the binary "
                    "header's. Pad the traces to one length and one number of headers."
                )
    _check_lengths(headers[COUNT], layout)
    if width:
        headers[EXTRA] = more.view(f"S{width}")[:, 0]
    return headers | {INDEX: np.arange(count)}, used, intervals


def _check_lengths(counts: np.ndarray, layout: Layout) -> None:
    """One wrong count in all traces is merely stale: were it true, the later headers would not have been found."""
    odd = (counts != 0) & (counts != layout.samples)
    if layout.samples <= SHORT and np.ptp(counts) and (odd[0] or (odd.any() and layout.binary["fixed"] != 1)):
        raise ValueError(
            f"it has traces of several lengths: trace {odd.argmax() + 1} states {counts[odd.argmax()]} samples, and "
            f"the binary header {layout.samples}. Pad the traces to one length, or correct the headers."
        )


def read_traces(
    file: BinaryIO, layout: Layout, cells: np.ndarray, shape: tuple[int, ...]
) -> tuple[np.ndarray, np.ndarray]:
    """The traces in their flat ``cells`` of a grid that is otherwise NaN, and which of them are dead."""
    code, size = layout.binary["format"], math.prod(shape)
    dtype = np.result_type(FORMATS[code], np.float32) if size > layout.traces else np.dtype(FORMATS[code])
    width = layout.samples * dtype.itemsize
    values = scratch.allocate((size, layout.samples), dtype, size * width > scratch.LARGE)
    dead, empty = np.zeros(layout.traces, bool), np.ones(size, bool)
    for run, records in _records(file, layout):
        traces = decode(records["samples"], code)
        dead[run], empty[cells[run]] = ~traces.any(1) | np.isnan(traces).any(1), False
        for part in scratch.nearby(cells[run], width, values):
            values[cells[run][part]] = traces[part]
    for run in scratch.runs(size, width, values):
        if empty[run].any():
            values[run][empty[run]] = np.nan
    return values.reshape(*shape, layout.samples), dead


def settle(traces: xr.Variable) -> np.ndarray:
    """The values. Large dask arrays are computed to disk in slabs, which end where their chunks do."""
    if traces.chunks is None or traces.nbytes <= scratch.LARGE:
        return traces.values
    values, start = scratch.allocate(traces.shape, traces.dtype, True), 0
    for stop in np.cumsum(traces.chunks[0]).tolist():
        if values[start:stop].nbytes >= scratch.LARGE or stop == len(values):
            values[start:stop], start = traces[start:stop].values, stop
            scratch.release(values)
    return values


def survey(traces: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Which traces are not all NaN, and which are not all zero, flat."""
    present, alive, columns = [], [], np.moveaxis(traces, -1, 0)
    for block in scratch.blocks(columns):
        values = columns[block]
        present.append(~np.isnan(values).all(0))
        alive.append(values.any(0))
    return np.concatenate(present), np.concatenate(alive)


def write_records(file: BinaryIO, traces: np.ndarray, rows: Rows, binary: Binary, interval: float) -> None:
    samples, new = traces.shape[-1], rows.take(INDEX) < 0
    record, names = record_type(binary, samples), [name for name in FIELDS if name in rows.fields | rows.changed]
    for run in scratch.runs(len(new), record.itemsize, *rows.fields.values()):
        records, cells = np.zeros(run.stop - run.start, record), [axis[run] for axis in rows.cells]
        for name in names:
            records["header"][name] = checked(name, rows.take(name, run))
        if binary["extras"]:
            records["extras"] = rows.take(EXTRA, run).view("u1").reshape(len(records), -1)
            extras.restate(records["extras"], new[run], binary.order, samples, interval)
        block = np.empty((len(records), samples), traces.dtype)
        places = sum(axis * abs(stride) for axis, stride in zip(cells, traces.strides, strict=False))
        for part in scratch.nearby(np.asarray(places), 1, traces):
            block[part] = traces[*(axis[part] for axis in cells)]
        records["samples"] = encode(block, binary["format"])
        file.write(records.view("u1").data)

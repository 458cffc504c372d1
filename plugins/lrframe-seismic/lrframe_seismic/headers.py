"""Trace headers: as coordinates of a grid, and made up for traces that no file has held."""

import operator
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import segyio
import xarray as xr

from lrframe_seismic import scratch

FIELDS: dict[str, int] = dict(sorted(segyio.tracefield.keys.items(), key=lambda item: item[1]))  # name: first byte
HEADER = 240  # bytes
INDEX, WAS_DEAD, EXTRA = "segy_index", "segy_dead", "segy_extra"
COUNT, INTERVAL = "TRACE_SAMPLE_COUNT", "TRACE_SAMPLE_INTERVAL"
DELAY, SCALAR = "DelayRecordingTime", "ScalarTraceHeader"
Headers = dict[str, np.ndarray]

_WIDTHS = dict(zip(FIELDS, np.diff([*FIELDS.values(), HEADER + 1]).tolist(), strict=True))
_TYPES = {name: f"{'u' if name in (COUNT, INTERVAL) else 'i'}{width}" for name, width in _WIDTHS.items()}
_SEQUENCES = ("TRACE_SEQUENCE_LINE", "TRACE_SEQUENCE_FILE")
_GEOMETRY = ("CDP_X", "CDP_Y", "SourceX", "SourceY", "GroupX", "GroupY", "offset")
_NUMBERS = ("INLINE_3D", "CROSSLINE_3D", "CDP", "CDP_TRACE", "FieldRecord", "TraceNumber", "ShotPoint")


class Rows:
    """The headers of the traces to write, in the order of writing. They are looked up, not copied."""

    def __init__(self, fields: Headers, order: np.ndarray) -> None:
        self.fields, self.cells = fields, np.unravel_index(order, fields[INDEX].shape)
        self.changed: Headers = {}

    def take(self, name: str, run: slice = slice(None)) -> np.ndarray:
        if name in self.changed:
            return self.changed[name][run]
        cells = tuple(axis[run] for axis in self.cells)
        return self.fields[name][cells] if name in self.fields else np.zeros(len(cells[0]), np.int32)


def field_name(field: Any) -> str:
    """The name of a field that is given by that, or by the number of its first byte, counted from 1."""
    if isinstance(field, str):
        return field
    byte = operator.index(int(field) if isinstance(field, segyio.TraceField) else field)
    if not 1 <= byte <= HEADER:
        raise ValueError(f"A trace header has the bytes 1 to {HEADER}, and not {byte}. Give the first byte of a field.")
    name = [name for name, first in FIELDS.items() if first <= byte][-1]
    if FIELDS[name] != byte:
        last = FIELDS[name] + _WIDTHS[name] - 1
        raise ValueError(
            f"Byte {byte} lies within {name}, bytes {FIELDS[name]}-{last}. Give the first byte of a field."
        )
    return name


def header_type(order: str) -> np.dtype:
    """A trace header as it is stored. The unassigned bytes may be text, which no byte order swaps."""
    return np.dtype([(name, (">" if name.startswith("Unassigned") else order) + _TYPES[name]) for name in FIELDS])


def find_cells(headers: Headers, dims: Sequence[str]) -> tuple[Headers, tuple[np.ndarray, ...]]:
    """The even axes that hold all values of the fields ``dims``, and the cell of each trace."""
    axes, cells, count = {}, [], len(headers[INDEX])
    values = [headers[name].astype(np.int64) for name in dims]
    steps = [int(np.gcd.reduce(v - v.min())) or 1 for v in values]
    shape = [int(np.ptp(v)) // step + 1 for v, step in zip(values, steps, strict=True)]
    if np.prod(shape, dtype=float) > 50 * count:
        raise ValueError(
            f"The fields {list(dims)} span a grid of {shape} for only {count} traces. Read the file without dims=, "
            "and put the traces on a grid with reconstruct(data, grid=...)."
        )
    for name, v, step, n in zip(dims, values, steps, shape, strict=True):
        axes[name] = v.min() + step * np.arange(n)
        cells.append((v - v.min()) // step)
    if repeats := count - len(np.unique(np.ravel_multi_index(cells, shape))):
        varying = [name for name in (*_NUMBERS, *_GEOMETRY) if name not in dims and np.ptp(headers[name])]
        raise ValueError(
            f"{repeats} traces repeat the {list(dims)} of another. Name other or more fields in dims, or none. "
            f"These vary too: {varying}."
        )
    return axes, tuple(cells)


def spread(headers: Headers, cells: tuple[np.ndarray, ...], shape: tuple[int, ...]) -> Headers:
    """The headers of every cell. A cell with no trace copies the nearest, and its geometry follows the grid."""
    from scipy import ndimage

    index = np.full(shape, -1)
    index[cells] = headers[INDEX]
    new = index < 0
    nearest = index[tuple(ndimage.distance_transform_edt(new, return_distances=False, return_indices=True))]
    fields, disk = [name for name in headers if name in FIELDS], any(map(scratch.on_disk, headers.values()))
    result = dict(zip(fields, scratch.allocate((len(fields), *shape), np.int32, disk), strict=True))
    for name, values in headers.items():
        if name not in result:
            result[name] = scratch.allocate(shape, values.dtype, scratch.on_disk(values))
        for run in scratch.runs(index.size, values.itemsize, values, result[name]):
            result[name].reshape(-1)[run] = values[nearest.reshape(-1)[run]]
    result[INDEX], result[WAS_DEAD] = index, result[WAS_DEAD] | new
    places = np.column_stack(cells).astype(float)
    design, moves = places - places.mean(0), np.argwhere(new) - places[nearest[new]]
    for name in set(fields) & {*_GEOMETRY, *_NUMBERS} if new.any() else ():
        values = headers[name] - headers[name].mean()
        slopes = np.linalg.lstsq(design, values)[0]
        if np.std(values - design @ slopes) <= (0.1 * np.std(values) if name in _GEOMETRY else 1e-6):
            result[name][new] += (moves @ slopes).round().astype(np.int32)
        scratch.release(headers[name], result[name])
    return result


def gather(data: xr.DataArray, space: list[Hashable]) -> Headers:
    """The fields that the coordinates give, on the grid, with line numbers for axes that no field describes."""
    sizes = {dim: data.sizes[dim] for dim in space}
    shape, known = tuple(sizes.values()), (*FIELDS, INDEX, WAS_DEAD, EXTRA)
    given = {str(name): coord for name, coord in data.coords.variables.items() if set(coord.dims) <= set(space)}
    fields = {name: coord.set_dims(sizes).values for name, coord in given.items() if name in known}
    fields[INDEX] = np.nan_to_num(fields.get(INDEX, np.full(shape, -1)), nan=-1)
    fields.setdefault(WAS_DEAD, np.ones(shape, bool))
    extras = fields.pop(EXTRA, None)
    if extras is not None and "segy_binary" in data.attrs:  # without which their byte order is unknown
        fields[EXTRA] = _whole_headers(extras)
    if (fields[INDEX] < 0).all():
        lines = ["CDP"] if len(space) == 1 else ["INLINE_3D", "CROSSLINE_3D", "offset", "CDP_TRACE"]
        for name, dim in zip(lines, space, strict=False):
            if name not in fields and (dim not in FIELDS or dim in ("CDP_X", "CDP_Y")):
                whole = dim in data.coords and dim not in FIELDS and data[dim].dtype.kind in "iu"
                numbers = data[dim].values if whole else np.arange(1, sizes[dim] + 1)
                fields[name] = xr.Variable([dim], numbers).set_dims(sizes).values
    return fields


def _whole_headers(extras: np.ndarray) -> np.ndarray:
    """Reindexing turns the bytes into objects, with NaN for new traces and without their last zeros."""
    if extras.dtype.kind != "S":
        extras = np.array([item if isinstance(item, bytes) else b"" for item in extras.flat]).reshape(extras.shape)
    return extras.astype(f"S{-(-extras.itemsize // HEADER) * HEADER}", copy=False)


def finish(rows: Rows, alive: np.ndarray) -> None:
    """Number the new traces, and mark rebuilt ones as live."""
    new = rows.take(INDEX) < 0
    for name in _SEQUENCES if new.any() else ():
        numbers = rows.take(name)
        rows.changed[name] = np.where(new, numbers[~new].max(initial=0) + new.cumsum(), numbers)
    code = rows.take("TraceIdentificationCode")
    revived = alive & np.where(new, (code == 0) | (code == 2), rows.take(WAS_DEAD).astype(bool) & (code == 2))
    rows.changed["TraceIdentificationCode"] = np.where(revived, 1, np.where(new & ~alive, 2, code))


def checked(name: str, values: np.ndarray) -> np.ndarray:
    """The values as whole numbers, if they fit their field."""
    limits, whole = np.iinfo(_TYPES[name]), np.round(values.astype(float))
    if not ((whole >= limits.min) & (whole <= limits.max) & (abs(values - whole) < 1e-6)).all():
        raise ValueError(
            f"The header field {name} holds whole numbers from {limits.min} to {limits.max}, but its values are not "
            "all such. Round or rescale that coordinate, or drop it."
        )
    return whole

"""Trace headers: as coordinates of a grid, and made up for traces that no file has held."""

from collections.abc import Hashable, Sequence

import numpy as np
import segyio
import xarray as xr
from scipy import ndimage

FIELDS: dict[str, int] = dict(sorted(segyio.tracefield.keys.items(), key=lambda item: item[1]))  # name: first byte
INDEX, WAS_DEAD = "segy_index", "segy_dead"
Headers = dict[str, np.ndarray]

_WIDTHS = dict(zip(FIELDS, np.diff([*FIELDS.values(), 241]).tolist(), strict=True))
_SEQUENCES = ("TRACE_SEQUENCE_LINE", "TRACE_SEQUENCE_FILE")
_GEOMETRY = ("CDP_X", "CDP_Y", "SourceX", "SourceY", "GroupX", "GroupY", "offset")
_NUMBERS = ("INLINE_3D", "CROSSLINE_3D", "CDP", "CDP_TRACE", "FieldRecord", "TraceNumber", "ShotPoint")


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
    index = np.full(shape, -1)
    index[cells] = headers[INDEX]
    new = index < 0
    nearest = index[tuple(ndimage.distance_transform_edt(new, return_distances=False, return_indices=True))]
    result = {name: values[nearest] for name, values in headers.items()}
    result[INDEX], result[WAS_DEAD] = index, result[WAS_DEAD] | new
    places = np.column_stack(cells).astype(float)
    design, moves = places - places.mean(0), np.argwhere(new) - places[nearest[new]]
    for name in (*_GEOMETRY, *_NUMBERS) if new.any() else ():
        values = headers[name] - headers[name].mean()
        slopes = np.linalg.lstsq(design, values)[0]
        if np.std(values - design @ slopes) <= (0.1 * np.std(values) if name in _GEOMETRY else 1e-6):
            result[name][new] += (moves @ slopes).round().astype(np.int32)
    return result


def gather(data: xr.DataArray, space: list[Hashable]) -> Headers:
    """The fields that the coordinates give, flat, with line numbers for axes that no field describes."""
    sizes = {dim: data.sizes[dim] for dim in space}
    given = [str(name) for name, coord in data.coords.items() if set(coord.dims) <= set(space)]
    flat = {n: data[n].variable.set_dims(sizes).values.flatten() for n in given if n in (*FIELDS, INDEX, WAS_DEAD)}
    count = int(np.prod(list(sizes.values())))
    flat.setdefault(INDEX, np.full(count, -1))
    flat.setdefault(WAS_DEAD, np.ones(count, bool))
    flat[INDEX] = np.nan_to_num(flat[INDEX], nan=-1)
    if (flat[INDEX] < 0).all():
        lines = ["CDP"] if len(space) == 1 else ["INLINE_3D", "CROSSLINE_3D", "offset", "CDP_TRACE"]
        for axis, (name, dim) in enumerate(zip(lines, space, strict=False)):
            if name not in flat and (dim not in FIELDS or dim in ("CDP_X", "CDP_Y")):
                whole = dim in data.coords and dim not in FIELDS and data[dim].dtype.kind in "iu"
                numbers = data[dim].values if whole else np.arange(1, sizes[dim] + 1)
                flat[name] = numbers[np.indices(tuple(sizes.values()))[axis].ravel()]
    return flat


def finish(headers: Headers, alive: np.ndarray) -> Headers:
    """Number the new traces, mark rebuilt ones as live, and check that every value fits its field."""
    new, zeros = headers[INDEX] < 0, np.zeros(len(alive), int)
    result = {name: values for name, values in headers.items() if name in FIELDS}
    for name in _SEQUENCES if new.any() else ():
        numbers = result.get(name, zeros)
        result[name] = np.where(new, numbers[~new].max(initial=0) + new.cumsum(), numbers)
    code = result.get("TraceIdentificationCode", zeros)
    revived = alive & np.where(new, (code == 0) | (code == 2), headers[WAS_DEAD].astype(bool) & (code == 2))
    result["TraceIdentificationCode"] = np.where(revived, 1, np.where(new & ~alive, 2, code))
    for name, values in result.items():
        top = 2 ** (8 * _WIDTHS[name] - 1)
        high = 2 * top if name == "TRACE_SAMPLE_COUNT" else top
        if not ((values >= -top) & (values < high) & (abs(values - np.round(values)) < 1e-6)).all():
            raise ValueError(
                f"The header field {name} holds whole numbers from {-top} to {high - 1}, but its values are not all "
                "such. Round or rescale that coordinate, or drop it."
            )
    return {name: np.round(values).astype(np.int64) for name, values in result.items()}

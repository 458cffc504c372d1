"""Denoise and reconstruct traces."""

from collections.abc import Callable, Hashable
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from lrframe_seismic import scratch
from lrframe_seismic.inputs import read_data, read_geometry
from lrframe_seismic.offgrid import regrid_job
from lrframe_seismic.patches import Box, Job, assemble
from lrframe_seismic.settings import Sizes, choose
from lrframe_seismic.slices import denoise_patch, fill_patch, keep_dead, keep_observed, live


def denoise(data: Any, *, time: Hashable | None = None, patch: Sizes = None, window: Sizes = None) -> Any:
    """Remove noise that is not coherent from trace to trace, by f-x rank reduction.

    The singular values of each frequency slice's Hankel matrix are shrunk according to the noise found in that
    slice, so there is no rank or band to choose.

    Parameters
    ----------
    data : DataArray or array_like
        Real traces on a regular grid of one to four spatial axes. Dask input gives a lazy result. Dead traces,
        those that are all zero or hold a NaN, are not used and stay as they are.
    time : str or int, optional
        The time (or depth) axis. The default is an array's first axis, or the dimension called ``time``, ``twt``,
        ``t``, ``depth``, ``sample`` or ``samples``.
    patch : sequence of int or dict, optional
        The size of the overlapping patches on every axis, time included, or on those in the dict. Events should be
        nearly straight within one. A size of 1 makes a spatial axis a batch.
    window : sequence of int or dict, optional
        The size in traces of the Hankel window on the spatial axes. A larger one holds more dips.

    Returns
    -------
    DataArray or array
        Like ``data``. The attributes ``denoise_patch`` and ``denoise_window`` hold the settings.

    Examples
    --------
    >>> import numpy as np, lrframe_seismic as seismic
    >>> t, x = np.ogrid[:96, :40]
    >>> event = np.exp(-(((t - 30 - x) / 3) ** 2))
    >>> noisy = event + 0.2 * np.random.default_rng(0).standard_normal(event.shape)
    >>> bool(np.std(seismic.denoise(noisy) - event) < 0.1)
    True
    """
    result = _on_grid("denoise", denoise_patch, keep_dead, *read_data(data, time), patch, window)
    return result if isinstance(data, xr.DataArray) else result.data


def reconstruct(
    data: Any,
    *,
    time: Hashable | None = None,
    x: Any = None,
    grid: Any = None,
    patch: Sizes = None,
    window: Sizes = None,
) -> Any:
    """Rebuild dead traces, or put traces at any positions on a regular grid, by f-x rank reduction.

    The new traces bring each frequency slice's Hankel matrix nearest to low rank, in the sense of
    ``log det(H*H + εI)``, so there is no rank to choose.

    Parameters
    ----------
    data : DataArray or array_like
        Real traces on a regular grid of one to four spatial axes, or with ``grid`` a 2-D list of traces. Those that
        are all zero or hold a NaN are missing. Dask input gives a lazy result.
    time : str or int, optional
        The time (or depth) axis, as in `denoise`.
    x : array_like, shape (n,) or (n, d), optional
        The positions of the traces, in the units of ``grid``. The default is the coordinates that ``grid`` names.
    grid : dict or sequence of array_like, optional
        The evenly spaced values of each new spatial axis: by name for a DataArray, in order for an array.
    patch, window : sequence of int or dict, optional
        As in `denoise`, on the axes of the result.

    Returns
    -------
    DataArray or array
        Like ``data``, with the observed samples unchanged bit for bit. With ``grid``, its axes replace the axis of
        traces, and a trace that lies alone on a node is unchanged. Traces in patches with no live trace stay
        missing. The attributes ``reconstruct_patch`` and ``reconstruct_window`` hold the settings.

    Examples
    --------
    >>> import numpy as np, lrframe_seismic as seismic
    >>> def gather(x):
    ...     return np.exp(-(((np.arange(96)[:, None] - 30 - x) / 3) ** 2))
    >>> nodes = np.arange(40.0)
    >>> holed = np.where(np.isin(nodes, [7, 8, 21]), 0, gather(nodes))
    >>> bool(abs(seismic.reconstruct(holed) - gather(nodes)).max() < 0.05)
    True
    >>> x = nodes + np.random.default_rng(0).uniform(-0.5, 0.5, 40)
    >>> bool(abs(seismic.reconstruct(gather(x), x=x, grid=[nodes]) - gather(nodes)).max() < 0.05)
    True
    """
    if grid is not None:
        result = _off_grid(*read_data(data, time), x, grid, patch, window)
    elif x is None:
        result = _on_grid("reconstruct", fill_patch, keep_observed, *read_data(data, time), patch, window)
    else:
        raise ValueError("x gives the positions of off-grid traces. Pass grid= too, with the axes to put them on.")
    return result if isinstance(data, xr.DataArray) else result.data


def _on_grid(
    task: str,
    work: Callable[..., np.ndarray | None],
    keep: Callable[[np.ndarray, np.ndarray], np.ndarray],
    data: xr.DataArray,
    time: Hashable,
    patch: Sizes,
    window: Sizes,
) -> xr.DataArray:
    settings, axis = choose(task, data.sizes, time, patch, window), data.get_axis_num(time)
    traces, lazy = np.moveaxis(data.data, axis, 0), data.chunks is not None

    def job(box: Box) -> Job:
        return work, (traces[:, *box], settings.length, settings.window)

    estimate = assemble(job, traces.shape, settings.patch, data.dtype, traces, lazy)
    if lazy:
        whole: Any = traces.rechunk(estimate.chunks)
        values = whole.map_blocks(keep, estimate, meta=np.empty((0,) * data.ndim, data.dtype))
    else:
        values = estimate
        for block in scratch.blocks(values, traces):
            values[block] = keep(traces[block], values[block])
    result = data.copy(deep=False, data=np.moveaxis(values, 0, axis))
    result.encoding = {}
    return result.assign_attrs(settings.attrs(task, axis))


def _off_grid(data: xr.DataArray, time: Hashable, x: Any, grid: Any, patch: Sizes, window: Sizes) -> xr.DataArray:
    (points, axes), axis = read_geometry(data, time, x, grid), data.get_axis_num(time)
    dims = [time, *axes] if axis == 0 else [*axes, time]
    sizes = {time: data.sizes[time]} | {name: len(values) for name, values in axes.items()}
    names = {dim: k if isinstance(time, int) else dim for k, dim in enumerate(dims)}  # an array's are axis numbers
    settings = choose("reconstruct", {names[dim]: sizes[dim] for dim in dims}, names[time], patch, window)
    traces: Any = np.moveaxis(data.data, axis, 0)
    shape, lazy = tuple(sizes.values()), data.chunks is not None
    job = partial(regrid_job, traces, points, settings.length, settings.window)
    values = assemble(job, shape, settings.patch, data.dtype, traces, lazy)
    values = _keep_nodes(values, traces, points)
    attrs = data.attrs | settings.attrs("reconstruct", dims.index(time))
    result = xr.DataArray(values, dims=list(sizes), attrs=attrs).rename(data.name).transpose(*dims)
    if isinstance(time, int):
        return result
    # Of what described the traces, only what they all share holds for the new ones.
    coords: dict[Hashable, Any] = {}
    for name, coord in data.coords.items():
        if set(coord.dims) <= {time}:
            coords[name] = coord.variable
        elif coord.ndim == 1 and coord.chunks is None and (coord.values == coord.values[0]).all():
            coords[name] = coord.variable[0]
    for name, nodes in axes.items():
        coords[name] = xr.Variable([name], nodes.copy(), data[name].attrs if name in data.coords else {})
    return result.assign_coords(coords)


def _keep_nodes(values: Any, traces: Any, points: np.ndarray) -> Any:
    """Put back the live traces that lie alone on a node."""
    nodes, shape = points.round(), values.shape[1:]
    exact = np.flatnonzero(((abs(points - nodes) < 1e-9) & (nodes >= 0) & (nodes < shape)).all(1))
    cells = np.ravel_multi_index(tuple(nodes[exact].astype(int).T), shape)
    cells, first, counts = np.unique(cells, return_index=True, return_counts=True)
    source = np.full(shape, -1)
    source.flat[cells[counts == 1]] = exact[first[counts == 1]]
    if (source < 0).all():
        return values
    if isinstance(values, np.ndarray):
        for block in scratch.blocks(values, traces):
            chosen = source[block[1:]]
            values[block] = _prefer(values[block], traces[:, chosen.clip(0)], chosen >= 0)
        return values
    import dask.array

    given = traces[:, source.clip(0).ravel()].reshape(values.shape)
    exact_nodes = dask.array.from_array(source >= 0, values.chunks[1:])
    return values.map_blocks(_prefer, given.rechunk(values.chunks), exact_nodes, meta=values._meta)


def _prefer(estimate: np.ndarray, traces: np.ndarray, exact: np.ndarray) -> np.ndarray:
    return np.where(exact & live(traces), traces, estimate)

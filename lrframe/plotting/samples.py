"""Panels of the data, the fit and the residual."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from lrframe.plotting.canvas import BLUE, GREY, PALE, caption, draw_map, legend, note, scale
from lrframe.plotting.view import View
from lrframe.support.linear import Array


def samples(ax: Axes, view: View, kind: str) -> None:
    result = view.result
    fitted, residual = result[view.fitted], result["residual"]
    name = "" if kind == "residual" else result.attrs.get("name", "")
    name = f"{name}, real part".removeprefix(", ") if residual.dtype.kind == "c" else name
    text = caption(name or ("residual" if kind == "residual" else "value"), fitted.attrs.get("units"))
    arrays = {"data": (fitted + residual).real, "fit": fitted.real, "residual": residual.real}
    ax.set_title(kind.capitalize(), loc="left")
    if not arrays[kind].notnull().any():
        note(ax, f"no result: {result['status'].item()}" if "status" in result and not view.batch else "no result")
    elif fitted.ndim == 1 and len(view.track) < 2:
        _series(ax, fitted[view.track[0] if view.track else fitted.dims[0]], arrays, kind)
        ax.set_ylabel(text)
    else:
        reach = float(abs(arrays["residual"]).max()) or 1.0
        colours: dict[str, Any] = {"cmap": "RdBu_r", "vmin": -reach, "vmax": reach}
        if kind != "residual":  # one scale, so that the two can be compared
            colours = {"vmin": float(arrays["data"].min()), "vmax": float(arrays["data"].max())}
        array = arrays[kind].transpose(..., *view.modelled)
        if len(view.track) == 1 and len(view.modelled) == 1:
            array = array.swap_dims({view.modelled[0]: view.track[0]})
        draw_map(ax, array, text, view.track if len(view.track) == 2 else None, **colours)
        if array.dims[0] == "matrix_row":
            ax.invert_yaxis()


def _series(ax: Axes, coordinate: xr.DataArray, arrays: dict[str, xr.DataArray], kind: str) -> None:
    along = scale(coordinate)
    order = np.argsort(along.values, kind="stable")
    x, data, fit, residual = along.values[order], *(array.values[order] for array in arrays.values())
    size = float(np.clip(100 / np.sqrt(len(x)), 1.5, 6))
    dots = residual if kind == "residual" else data
    ax.plot(x, dots, ".", color=GREY, markersize=size, markeredgewidth=0, label="data", rasterized=len(x) > 5000)
    if kind == "fit":
        ax.plot(x, fit, color=BLUE, linewidth=1, label="fit")
    elif kind == "residual":
        ax.axhline(0, color=BLUE, linewidth=1)
    if gaps := _gaps(x, np.isnan(data)):
        ax.broken_barh(gaps, (0, 1), transform=ax.get_xaxis_transform(), color=PALE, lw=0, zorder=0, label="gaps")
    ax.margins(x=0.01)
    along.mark(ax.xaxis)
    if kind == "fit":
        legend(ax)


def _gaps(x: Array, missing: Array) -> list[tuple[Any, Any]]:
    """The start and width of each run of missing samples, reaching halfway to its neighbours."""
    x = x.astype("M8[us]" if x.dtype.kind == "M" else float)
    edges = np.concatenate([x[:1], x[:-1] + np.diff(x) / 2, x[-1:]])
    runs = np.flatnonzero(np.diff(missing, prepend=False, append=False)).reshape(-1, 2)
    return [(edges[start], edges[stop] - edges[start]) for start, stop in runs]

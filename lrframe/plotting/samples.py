"""Panels of the data, the fit and the residual."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from lrframe.labelled.prediction import Prediction
from lrframe.labelled.results import axes_of
from lrframe.labelled.spectrum import cycles, model_at, oscillates, sample_offsets
from lrframe.labelled.targets import read_targets
from lrframe.plotting.canvas import BLUE, GREY, PALE, caption, draw_map, legend, note, scale
from lrframe.plotting.view import View
from lrframe.support.linear import Array

_EVEN = 1.25  # the most that the longest step of even samples exceeds the shortest: months are even
_MOST_CYCLES = 400  # across a panel. More merge into a block of ink
_FINE = 16_000  # points of a smooth curve
_STEPS = 8  # of these for each cycle at least, or the curve would be an alias
_SAME = 1e-3  # of the fit's range: a difference that no panel shows


def samples(ax: Axes, view: View, kind: str) -> None:
    result = view.result
    fitted, residual = result[view.fitted], result["residual"]
    text = quantity(view, kind)
    arrays = {"data": (fitted + residual).real, "fit": fitted.real, "residual": residual.real}
    ax.set_title(kind.capitalize(), loc="left")
    if not arrays[kind].notnull().any():
        note(ax, f"no result: {result['status'].item()}" if "status" in result and not view.batch else "no result")
    elif fitted.ndim == 1 and len(view.track) < 2:
        _series(ax, view, arrays, kind)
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


def signal(ax: Axes, view: View, kind: str) -> None:
    """The signal behind a measurement on its grid: a line in its 95 % band, or a map."""
    own = read_targets(view.result, {})
    prediction = Prediction(view.result, own, own)
    values = prediction.values()
    text = caption("signal, real part" if values.dtype.kind == "c" else "signal", values.attrs.get("units"))
    ax.set_title("Signal", loc="left")
    if not values.notnull().any():
        return note(ax, "no result")
    if values.ndim > 1:
        draw_map(ax, values.real, text, None)
        return
    band, along = prediction.with_band(0.95, noise=False), scale(values.coords[values.dims[0]])
    limits = band["lower"].values.real, band["upper"].values.real
    ax.fill_between(along.values, *limits, color=BLUE, alpha=0.25, linewidth=0, label="95 % band", rasterized=True)
    ax.plot(along.values, values.values.real, color=BLUE, linewidth=1, label="signal")
    ax.margins(x=0.01)
    ax.set_ylabel(text)
    along.mark(ax.xaxis)
    legend(ax)


def quantity(view: View, kind: str) -> str:
    name = "" if kind == "residual" else view.result.attrs.get("name", "")
    if view.result["residual"].dtype.kind == "c":
        name = f"{name}, real part".removeprefix(", ")
    return caption(name or ("residual" if kind == "residual" else "value"), view.result[view.fitted].attrs.get("units"))


def dots(ax: Axes, x: Array, y: Array, colour: str, text: str) -> None:
    size = float(np.clip(130 / np.sqrt(len(x)), 1.8, 6))
    ax.plot(x, y, ".", color=colour, markersize=size, markeredgewidth=0, label=text, rasterized=len(x) > 5000)


def _series(ax: Axes, view: View, arrays: dict[str, xr.DataArray], kind: str) -> None:
    fitted = arrays["fit"]
    along = scale(fitted.coords[view.track[0] if view.track else fitted.dims[0]])
    order = np.argsort(along.values, kind="stable")
    x, data, fit, residual = along.values[order], *(array.values[order] for array in arrays.values())
    dots(ax, x, residual if kind == "residual" else data, GREY, "data")
    if kind == "fit":
        _fit(ax, view, x, fit)
    elif kind == "residual":
        ax.axhline(0, color=BLUE, linewidth=1)
    if gaps := _gaps(x, np.isnan(data)):
        ax.broken_barh(gaps, (0, 1), transform=ax.get_xaxis_transform(), color=PALE, lw=0, zorder=0, label="gaps")
    ax.margins(x=0.01)
    along.mark(ax.xaxis)
    if kind == "fit":
        legend(ax)


def _fit(ax: Axes, view: View, x: Array, fit: Array) -> None:
    """A line through even samples. Between uneven ones that would zigzag, so they get the model itself, or dots."""
    if _is_even(x):
        ax.plot(x, fit, color=BLUE, linewidth=1, label="fit")
        return
    offsets = _offsets(view)
    if offsets is None or _too_fast(view) or (cycles(view.result) > _FINE / _STEPS).any():
        return dots(ax, x, fit, BLUE, "fit at the samples")
    shares = np.linspace(0, 1, _FINE)
    curve = model_at(view.result, offsets.min() + np.ptp(offsets) * shares)[0].real
    x = x.astype("M8[us]" if x.dtype.kind == "M" else float)
    low, high = ax.get_ylim()
    ax.plot(x[0] + (x[-1] - x[0]) * shares, curve, color=BLUE, linewidth=1, label="fit")
    bottom, top = ax.get_ylim()
    reach = high - low  # in a long gap the model can leave the data far behind
    ax.set_ylim(max(bottom, low - reach), min(top, high + reach))


def _is_even(x: Array) -> bool:
    steps = np.diff(np.unique(x)).astype(float)
    return not len(steps) or bool(steps.max() <= _EVEN * steps.min())


def _too_fast(view: View) -> bool:
    """Whether the strongest oscillation is."""
    counts = np.atleast_1d(cycles(view.result))[np.atleast_1d(oscillates(view.result))]
    return bool((counts[:1] > _MOST_CYCLES).any())


def _offsets(view: View) -> Array | None:
    """Those of a single series' samples, if the result's modes add up to its fit: a selection of them does not."""
    if len(view.units) != 1 or view.batch or view.shared or view.measured:
        return None
    offsets = sample_offsets(view.result, *axes_of(view.result))
    if offsets is None:
        return None
    some = slice(None, None, len(offsets) // _FINE + 1)
    fitted = view.result["fitted"].values.real.ravel()[some]
    error = np.abs(model_at(view.result, offsets[some])[0].real - fitted).max()
    return offsets if error <= _SAME * (np.ptp(fitted) or np.abs(fitted).max()) else None


def is_too_fast_to_see(view: View) -> bool:
    """Whether uneven samples hold a cycle that is too fast to be seen along the record."""
    offsets = _offsets(view)
    return offsets is not None and not _is_even(offsets) and _too_fast(view)


def _gaps(x: Array, missing: Array) -> list[tuple[Any, Any]]:
    """The start and width of each run of missing samples, reaching halfway to its neighbours."""
    x = x.astype("M8[us]" if x.dtype.kind == "M" else float)
    edges = np.concatenate([x[:1], x[:-1] + np.diff(x) / 2, x[-1:]])
    runs = np.flatnonzero(np.diff(missing, prepend=False, append=False)).reshape(-1, 2)
    return [(edges[start], edges[stop] - edges[start]) for start, stop in runs]

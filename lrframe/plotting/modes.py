"""Panels of the modes: all of them together, and one parameter over a batch or shared channels."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from lrframe.labelled.status import OK, UNCONVERGED
from lrframe.plotting.canvas import BLUE, Z95, caption, draw_map, label, note, scale
from lrframe.plotting.view import View

_FEW = 100  # more error bars than this hide each other


def modes(ax: Axes, view: View, kind: str) -> None:
    result, names = view.result, list(view.units)
    amplitude, text = result["amplitude"], label(result["amplitude"])
    spread = result["amplitude_std"]
    if view.shared:
        amplitude, spread, text = (amplitude**2).mean(view.shared) ** 0.5, None, f"RMS {text}"  # type: ignore[assignment]
    frequency, error = result["frequency"], result["frequency_std"]
    plane = "axis" in frequency.dims and frequency.sizes["axis"] > 1
    if "axis" in result.coords:
        names = [str(name) for name in np.atleast_1d(result["axis"])]
    titles = [f"frequency in {name}" if len(view.units) > 1 else "frequency" for name in names]
    labels = [caption(title, f"cycles per {view.units[name]}") for title, name in zip(titles, names, strict=True)]
    if plane:
        first, second = (0, 1) if view.track or len(names) > 2 else (1, 0)  # as the map of the samples has them
        columns = [a.isel(axis=i) for a in (frequency, error) for i in (first, second)]
        ax.set(xlabel=labels[first], ylabel=labels[second])
    else:
        columns = [frequency, amplitude, error, 0 * amplitude if spread is None else spread]
        ax.set(xlabel=labels[0], ylabel=text)
    ax.set_title("Modes", loc="left")
    there = amplitude.notnull().values.ravel()
    x, y, dx, dy, height = (c.variable.set_dims(dict(amplitude.sizes) | dict(c.sizes)).values.ravel()[there]
                            for c in (*columns, amplitude))  # fmt: skip
    if not len(x):
        return note(ax, "no modes")
    few = len(x) <= _FEW
    if few:
        dx, dy = (Z95 * np.where(np.isfinite(d), d, np.nan) for d in (dx, dy))
        ax.errorbar(x, y, dy, dx, fmt="none", color=BLUE, linewidth=1, capsize=3)
    if plane:
        dots = ax.scatter(x, y, 30 if few else 4, height, vmin=0, zorder=3, edgecolors="black", linewidths=0.5 * few)
        ax.figure.colorbar(dots, ax=ax, label=text, pad=0.02)
    else:
        ax.plot(x, y, "o", color=BLUE, markersize=4 if few else 2, alpha=1 if few else 0.3, mew=0, rasterized=not few)
        if not view.batch:
            ax.vlines(x, 0, y, color=BLUE, linewidth=0.6, alpha=0.5)
    ax.update_datalim([(0, 0)])
    ax.margins(0.1)
    ax.locator_params(nbins=5)
    if not plane:
        ax.set_ylim(bottom=0)


def ranks(view: View) -> xr.DataArray:
    """NaN for the series that have no result."""
    return view.result["rank"].where(view.result["status"].isin([OK, UNCONVERGED]))


def is_plain(view: View, kind: str) -> bool:
    """Whether this panel of a batch would only repeat one number."""
    if kind not in ("modes", "rank") or not view.batch:
        return False
    values = (ranks(view) if kind == "rank" else view.result["frequency"]).values
    return len(np.unique(values[np.isfinite(values)])) <= 1


def parameter(ax: Axes, view: View, kind: str) -> None:
    result, title = view.result, kind.capitalize()
    if kind != "rank" and "mode" in result.dims:
        if not result.sizes["mode"]:
            ax.set_title(title, loc="left")
            return note(ax, "no modes")
        title += " of the first mode" * bool(result[kind].isel(mode=slice(1, None)).notnull().any())
        result = result.isel(mode=0)
    array = result[kind]
    if kind == "rank":
        array = ranks(view)
    elif kind in ("amplitude", "phase"):
        title += _period(view, result["frequency"])
    ax.set_title(title, loc="left")
    if not array.notnull().any():
        return note(ax, "no result")
    if array.ndim == 2:
        colours: dict[str, Any] = {"cmap": "twilight_shifted", "vmin": -np.pi, "vmax": np.pi} if kind == "phase" else {}
        return draw_map(ax, array, label(array), **colours)
    along = scale(array[array.dims[0]])
    errors = None
    if f"{kind}_std" in result and array.size <= _FEW:
        errors = Z95 * result[f"{kind}_std"].where(np.isfinite).values
    ax.errorbar(
        along.values, array.values, errors, fmt="o", color=BLUE, markersize=4 if array.size <= _FEW else 2, lw=1
    )
    ax.set_ylabel(label(array))
    along.mark(ax.xaxis)
    if kind == "rank":
        ax.locator_params(axis="y", integer=True, min_n_ticks=1)


def _period(view: View, frequency: xr.DataArray) -> str:
    """Names the mode, if it has one period in every series."""
    values = np.unique(abs(frequency.values[np.isfinite(frequency.values)]))
    if len(view.units) > 1 or len(values) != 1 or not values[0]:
        return ""
    return f", period {1 / values[0]:.4g} {next(iter(view.units.values()))}"

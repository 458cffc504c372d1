"""Labelled values on matplotlib axes: positions of any type, lines and maps."""

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib import rcParams
from matplotlib.axes import Axes
from matplotlib.colorbar import Colorbar
from matplotlib.colors import ListedColormap
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.ticker import FuncFormatter, MaxNLocator

from lrframe.labelled.calendars import is_cftime
from lrframe.labelled.inputs import for_engine
from lrframe.support.linear import Array

BLUE, RED, GREY, PALE = "#0072b2", "#d55e00", "#555555", "#e6e6e6"
Z95 = 1.96
FEW = 100  # more error bars than this hide each other
_TEX = str.maketrans({c: rf"\{c}" for c in "$%&#_{}"} | {"\\": r"\textbackslash{}", "^": r"\^{}", "~": r"\~{}"})


def literal(text: Any) -> str:
    """The user's text, escaped so that matplotlib draws it as it is and not as a formula."""
    if rcParams["text.usetex"]:
        return str(text).translate(_TEX)
    return str(text).replace("$", r"\$") if rcParams["text.parse_math"] else str(text)


def caption(name: Hashable, units: Any = None) -> str:
    return literal(f"{name} [{units}]" if units else name)


def label(array: xr.DataArray) -> str:
    return caption(array.name, array.attrs.get("units"))


class Scale(NamedTuple):
    """Positions that matplotlib can draw."""

    values: Array
    label: str
    names: list[str] | None = None  # of the positions 0, 1, ..., where the labels are not quantities

    def mark(self, axis: Any) -> None:
        axis.set_label_text(self.label)
        if self.values.dtype.kind == "M":
            locator = AutoDateLocator(minticks=3, maxticks=7)
            axis.set_major_locator(locator)
            axis.set_major_formatter(ConciseDateFormatter(locator))
        elif self.values.dtype.kind in "iu":
            axis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10], min_n_ticks=1))
        if self.names is not None:
            names = dict(enumerate(self.names))
            axis.set_major_formatter(FuncFormatter(lambda x, _: names.get(x, "")))
            if axis.axis_name == "x" and sum(map(len, self.names[:10])) > 40:
                axis.set_tick_params(labelrotation=30, labelsize="small")


def scale(coordinate: xr.DataArray) -> Scale:
    name, zone = str(coordinate.name), None
    coordinate = for_engine(coordinate, ranges="ignore")
    values = coordinate.values if isinstance(coordinate.dtype, np.dtype) else coordinate.to_index().to_numpy(object)
    if values.dtype.kind == "O" and values.size:
        first = values.flat[0]
        if is_cftime(first):
            years = np.reshape([_year(date) for date in values.flat], values.shape)
            return Scale(years, caption(name, f"year, {first.calendar} calendar"))
        index = pd.Index(values.ravel().tolist(), tupleize_cols=False)
        index = index.to_timestamp() if isinstance(index, pd.PeriodIndex) else index
        if isinstance(index, pd.DatetimeIndex) and index.tz is not None:
            index, zone = index.tz_convert(None), "UTC"
        values = np.asarray(index).reshape(values.shape)
    if values.dtype.kind == "m":
        units = [unit for unit in ("D", "h", "m", "s", "ms", "us") if abs(values).max() >= np.timedelta64(3, unit)]
        unit: Any = next(iter(units), "ns")
        return Scale(values / np.timedelta64(1, unit), caption(name, {"D": "day", "m": "min"}.get(unit, unit)))
    if values.dtype.kind == "M":
        return Scale(values, caption(name, zone))
    if values.dtype.kind in "iuf":
        return Scale(values, label(coordinate))
    return Scale(np.arange(values.size).reshape(values.shape), caption(name), [literal(item) for item in values.flat])


def _year(date: Any) -> float:
    start = date.replace(month=1, day=1, hour=0, minute=0, second=0, microsecond=0)
    return float(date.year + (date - start) / (start.replace(year=date.year + 1) - start))


def note(ax: Axes, text: str) -> None:
    """In place of values, where there are none."""
    ax.text(0.5, 0.5, text, transform=ax.transAxes, ha="center", va="center", color=GREY)
    ax.tick_params(which="both", left=False, bottom=False, labelleft=False, labelbottom=False)


def legend(ax: Axes) -> None:
    """Above the panel and to the right of its title, where it hides nothing."""
    ax.legend(
        loc="lower right",
        bbox_to_anchor=(1, 1),
        ncols=5,
        frameon=False,
        fontsize="small",
        borderaxespad=0,
        columnspacing=1,
        handletextpad=0.4,
    )


def draw_map(
    ax: Axes, array: xr.DataArray, text: str, track: list[str] | None = None, extend: bool = False, **colours: Any
) -> Colorbar:
    """A 2-D array as cells, or values at the two coordinates ``track`` as dots. Missing values are grey."""
    shown: Any
    if track:
        x, y = (scale(array[name].broadcast_like(array).transpose(*array.dims)) for name in track)
        size = float(np.clip(20_000 / array.size, 2, 25))
        shown = ax.scatter(x.values, y.values, size, array.values, linewidths=0, rasterized=True, **colours)
    else:
        y, x = (scale(array[dim]) for dim in array.dims)
        shown = ax.pcolormesh(*_cells(array), rasterized=True, **colours)
    ax.set_facecolor("0.85" if track else "0.5")
    x.mark(ax.xaxis)
    y.mark(ax.yaxis)
    bar = ax.figure.colorbar(shown, ax=ax, label=text, pad=0.02, extend="max" if extend else "neither")
    if array.name == "rank":
        bar.locator = MaxNLocator(integer=True, min_n_ticks=1)
    return bar


def shade(ax: Axes, where: xr.DataArray) -> None:
    """Whiten the cells of a map at which ``where`` holds."""
    x, y, values = _cells(where.where(where))
    ax.pcolormesh(x, y, values, cmap=ListedColormap(["white"]), rasterized=True)


def _cells(array: xr.DataArray) -> tuple[Array, Array, Array]:
    """The edges in x and y, and the values between them."""
    y, x = (scale(array[dim]).values for dim in array.dims)
    rows, columns = np.argsort(y), np.argsort(x)
    return _edges(x[columns]), _edges(y[rows]), array.values[np.ix_(rows, columns)]


def _edges(centres: Array) -> Array:
    centres = centres.astype("M8[us]" if centres.dtype.kind == "M" else float)
    if len(centres) == 1:
        return centres + np.array([-1, 1]) * (np.timedelta64(12, "h") if centres.dtype.kind == "M" else 0.5)
    half = np.diff(centres) / 2
    return np.concatenate([centres[:1] - half[0], centres[:-1] + half, centres[-1:] + half[-1]])

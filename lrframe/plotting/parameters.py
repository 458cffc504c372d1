"""Panels of one parameter over a batch or shared channels."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm

from lrframe.labelled.results import axes_of
from lrframe.labelled.spectrum import oscillates, varies
from lrframe.plotting.canvas import BLUE, FEW, Z95, caption, draw_map, label, note, scale, shade
from lrframe.plotting.periods import period_text, round_periods
from lrframe.plotting.view import View
from lrframe.support.status import DOUBTFUL, OK, UNCONVERGED

_BULK = 0.95  # the share of a map's cells that its colours must tell apart
_OUTLYING = 2  # times the largest value in that bulk: where the colours end, if a few cells lie beyond
_WIDE = 3  # the ratio of periods beyond which they get a logarithmic scale


def ranks(view: View) -> xr.DataArray:
    """NaN for the series that have no result."""
    return view.result["rank"].where(view.result["status"].isin([OK, UNCONVERGED, DOUBTFUL]))


def telling(result: xr.Dataset) -> tuple[xr.DataArray, str]:
    """Which modes to show, and what they are: the oscillations, or else the decays, or else the mean."""
    for chosen, name in ((oscillates(result), "oscillation"), (varies(result), "decay or growth")):
        if chosen.any():
            return chosen, name
    return xr.DataArray(result["frequency"].variable).notnull().all({"axis"} & set(result["frequency"].dims)), "mode"


def is_plain(view: View, kind: str) -> bool:
    """Whether this panel of a batch would only repeat one number."""
    if kind not in ("modes", "period", "rank") or not view.batch:
        return False
    if kind == "rank":
        values = ranks(view).values
    elif kind == "period":
        values = _strongest(view, kind)[0]["period"].values
    else:
        values = view.result["frequency"].values
    return len(np.unique(values[np.isfinite(values)])) <= 1


def _strongest(view: View, kind: str) -> tuple[xr.Dataset, str]:
    """The mode to show of each series, NaN where it has none, and the words for it."""
    result = view.result
    table = result[[name for name in dict.fromkeys((kind, f"{kind}_std", "frequency")) if name in result]]
    words = ""
    if "mode" in table.dims:
        chosen, name = telling(result)
        first = chosen & (chosen.cumsum("mode") == 1)  # modes come strongest first
        if (table["frequency"].notnull() & ~first).any():
            words = f" of the strongest {name}"
        table = table.where(first).sum("mode", min_count=1, keep_attrs=True)
    if kind == "period":
        frequency = table["frequency"].variable
        period = 1 / abs(frequency.where(frequency != 0))
        table["period"] = period.dims, period.data, {"units": next(iter(view.units.values()))}
    return table, words


def parameter(ax: Axes, view: View, kind: str) -> None:
    table, words = (ranks(view).to_dataset(), "") if kind == "rank" else _strongest(view, kind)
    if kind in ("amplitude", "phase"):
        words += _period(view, table["frequency"])
    ax.set_title(kind.capitalize() + words, loc="left")
    array = table[kind]
    if not array.notnull().any():
        return note(ax, "no modes" if ranks(view).notnull().any() else "no result")
    if array.ndim == 2:
        return _map(ax, view, array)
    along = scale(array[array.dims[0]])
    errors = None
    if f"{kind}_std" in table and array.size <= FEW:
        errors = Z95 * table[f"{kind}_std"].where(np.isfinite).values
    ax.errorbar(along.values, array.values, errors, fmt="o", color=BLUE, markersize=4 if array.size <= FEW else 2, lw=1)
    ax.set_ylabel(_text(view, array))
    along.mark(ax.xaxis)
    if kind == "rank":
        ax.locator_params(axis="y", integer=True, min_n_ticks=1)


def _text(view: View, array: xr.DataArray) -> str:
    if array.name == "amplitude" and (abs(view.result["damping"]) > 0).any():
        return caption("amplitude at the start", array.attrs.get("units"))
    return label(array)


def _map(ax: Axes, view: View, array: xr.DataArray) -> None:
    least, most = float(array.min()), float(array.max())
    bulk = float(np.nanquantile(array, _BULK))
    colours: dict[str, Any] = {}
    if array.name == "phase":
        colours = {"cmap": "twilight_shifted", "vmin": -np.pi, "vmax": np.pi}
    elif array.name == "amplitude" and most > _OUTLYING * bulk > 0:
        colours = {"vmax": _OUTLYING * bulk}
    elif array.name == "period" and most > _WIDE * least:
        colours = {"norm": LogNorm()}
    bar = draw_map(ax, array, _text(view, array), extend=array.name == "amplitude" and "vmax" in colours, **colours)
    if "norm" in colours:
        ticks = round_periods(least, most, axes_of(view.result)[0], 6)
        bar.set_ticks(list(ticks), labels=list(ticks.values()))
        bar.minorticks_off()
        bar.set_label("")
    _explain_blanks(ax, view, array)


def _explain_blanks(ax: Axes, view: View, array: xr.DataArray) -> None:
    """Tell the series that lack the mode from those that have no result."""
    lacking = array.isnull() & ranks(view).notnull() & (not view.shared)
    keys = {"grey: no result": array.isnull() & ~lacking, "white: no such mode": lacking}
    if lacking.any():
        shade(ax, lacking)
    if words := ", ".join(key for key, cells in keys.items() if cells.any()):
        ax.set_xlabel(f"{ax.get_xlabel()}\n({words})")


def _period(view: View, frequency: xr.DataArray) -> str:
    """Names the mode, if it has one period in every series."""
    values = np.unique(abs(frequency.values[np.isfinite(frequency.values)]))
    if len(view.units) > 1 or len(values) != 1 or not values[0]:
        return ""
    return f", period {period_text(1 / values[0], axes_of(view.result)[0])}"

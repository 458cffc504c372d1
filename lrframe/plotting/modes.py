"""The panel of all the modes together."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from lrframe.labelled.spectrum import mean_amplitude
from lrframe.labelled.units import frequency_units
from lrframe.plotting.canvas import BLUE, FEW, GREY, RED, Z95, caption, label, legend, note
from lrframe.plotting.parameters import telling
from lrframe.plotting.view import View
from lrframe.support.linear import Array

_STEEP = 5  # times the largest average: an amplitude at the start that would flatten the others on a linear scale


def modes(ax: Axes, view: View, kind: str) -> None:
    result = view.result
    chosen, name = telling(result)
    amplitude, mean, spread = result["amplitude"], mean_amplitude(result), result["amplitude_std"]
    text = label(amplitude)
    if view.shared:
        amplitude, mean = ((size**2).mean(view.shared) ** 0.5 for size in (amplitude, mean))
        spread, text = 0 * amplitude, f"RMS {text}"
    there = amplitude.notnull() & chosen

    def column(array: xr.DataArray) -> Array:
        return array.variable.set_dims(dict(there.sizes) | dict(array.sizes)).values.ravel()[there.values.ravel()]

    titles = {"oscillation": "Oscillations", "decay or growth": "Modes, without the mean", "mode": "Modes"}
    ax.set_title(titles[name] if (amplitude.notnull() & ~chosen).any() else "Modes", loc="left")
    frequency, error, labels = result["frequency"], result["frequency_std"], _labels(view)
    if not there.any():
        ax.set(xlabel=labels[0], ylabel=text)
        return note(ax, "no modes")
    if len(labels) > 1:
        pair = (0, 1) if view.track or len(labels) > 2 else (1, 0)  # as the map of the samples has them
        ax.set(xlabel=labels[pair[0]], ylabel=labels[pair[1]])
        x, y, dx, dy = (column(array.isel(axis=i)) for array in (frequency, error) for i in pair)
        _error_bars(ax, x, y, dx, dy)
        _plane(ax, x, y, column(amplitude), text)
    else:
        ax.set(xlabel=labels[0], ylabel=text)
        _error_bars(ax, *map(column, (frequency, amplitude, error, spread)))
        _stems(ax, column(frequency), column(amplitude), column(mean), batch=bool(view.batch))
    ax.update_datalim([(0, 0)])
    ax.margins(0.1)
    ax.locator_params(nbins=5)
    if len(labels) == 1:
        _heights(ax, column(amplitude), column(mean))


def _heights(ax: Axes, amplitude: Array, mean: Array) -> None:
    if len(mean) <= FEW and mean.min() > 0 and amplitude.max() > _STEEP * mean.max():
        ax.set_yscale("log")
        ax.set_ylim(mean.min() / 2, amplitude.max() * 2)
    else:
        ax.set_ylim(bottom=0)


def _labels(view: View) -> list[str]:
    """Of the frequency on each axis that the result has kept."""
    names = [str(name) for name in np.atleast_1d(view.result["axis"])] if "axis" in view.result.coords else view.units
    titles = [f"frequency in {name}" if len(view.units) > 1 else "frequency" for name in names]
    return [caption(title, frequency_units(view.units[name])) for title, name in zip(titles, names, strict=True)]


def _error_bars(ax: Axes, x: Array, y: Array, dx: Array, dy: Array) -> None:
    if len(x) <= FEW:
        dx, dy = (Z95 * np.where(np.isfinite(d), d, np.nan) for d in (dx, dy))
        ax.errorbar(x, y, dy, dx, fmt="none", color=BLUE, linewidth=1, capsize=3)


def _plane(ax: Axes, x: Array, y: Array, amplitude: Array, text: str) -> None:
    size, edge = (30, 0.5) if len(x) <= FEW else (4, 0)
    dots = ax.scatter(x, y, size, amplitude, vmin=0, zorder=3, edgecolors="black", linewidths=edge)
    ax.figure.colorbar(dots, ax=ax, label=text, pad=0.02)


def _stems(ax: Axes, x: Array, amplitude: Array, mean: Array, batch: bool) -> None:
    """The amplitudes at the origin and, if modes are damped, their averages. A crowd gets only those."""
    damped = np.isfinite(mean).all() and (mean != amplitude).any()
    if len(x) > FEW:
        ax.plot(x, mean if damped else amplitude, "o", color=BLUE, markersize=2, alpha=0.3, mew=0, rasterized=True)
        if damped:
            ax.set_ylabel(f"mean {ax.get_ylabel()}")
        return
    if not batch:
        ax.vlines(x, 0, np.fmax(amplitude, mean), color=GREY, linewidth=0.6, alpha=0.5)
    if damped:
        ax.plot(x, mean, "D", color=RED, markersize=4, mew=0, zorder=3, label="average")
    ax.plot(x, amplitude, "o", color=BLUE, markersize=4, mew=0, label="at the start")
    if damped:
        legend(ax)

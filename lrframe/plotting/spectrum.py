"""The panel of the data's spectrum, with the noise, the level of significance and the modes."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from scipy import optimize

from lrframe.labelled.axes import Axis
from lrframe.labelled.results import axes_of
from lrframe.labelled.spectrum import Spectrum, oscillates, spectrum_of
from lrframe.labelled.units import frequency_units
from lrframe.plotting.canvas import BLUE, RED, caption, note
from lrframe.plotting.periods import period_text, round_periods
from lrframe.plotting.view import View
from lrframe.support.linear import Array

_COLUMNS = 2000  # more than a panel has pixels, so a curve that keeps the extremes of each looks the same
_LABELS = 8  # periods that are written out; more would be a thicket
_LETTER = 0.075  # inches of a small letter, with room to spare
_TICK = 1.3  # inches for the text of a tick
_DEPTH = 10  # how far the panel reaches under the background: 99 % of the noise lies above
_RANGE = 1e7  # of the panel at most, since exact data have no noise but rounding
_HEADROOM = 0.22  # over the highest curve, as a share of the curves' height, for the labels


def spectrum(ax: Axes, view: View, kind: str) -> None:
    result, (axis,) = view.result, axes_of(view.result)
    curves = spectrum_of(result, view.shared)
    ax.set_title("Spectrum, without mean and trend", loc="left")
    if curves is None or not curves.data.any():
        return note(ax, "no result" if curves is None else "nothing but the mean and trend")
    real = result.attrs["data"] == "real"
    ax.set(xscale="log" if real else "linear", yscale="log")
    ax.set_xlabel(caption("frequency", frequency_units(axis.unit)))
    ax.set_ylabel(caption("RMS amplitude" if view.shared else "amplitude", result["fitted"].attrs.get("units")))
    frequencies = _frequencies(result, curves)
    _limits(ax, curves, frequencies)
    _curves(ax, curves, real, residual=len(frequencies) > 0)
    _modes(ax, curves, frequencies, axis)
    _period_axis(ax, axis, real)
    ax.legend(loc="lower left", ncols=5 if _inches(ax) > 7 else 3, fontsize="small", framealpha=1, columnspacing=1)


def _inches(ax: Axes) -> float:
    return float(ax.bbox.width / ax.figure.dpi)


def _frequencies(result: xr.Dataset, curves: Spectrum) -> Array:
    """Those of the oscillations, strongest first."""
    frequencies = np.atleast_1d(result["frequency"])[np.atleast_1d(oscillates(result))]
    return np.abs(frequencies) if result.attrs["data"] == "real" else frequencies


def _limits(ax: Axes, curves: Spectrum, frequencies: Array) -> None:
    top = max(curves.data.max(), curves.threshold.max())
    bottom = max(min(curves.background.min() / _DEPTH, top / _DEPTH), top / _RANGE)
    ax.set_ylim(bottom, top * (top / bottom) ** _HEADROOM)
    ends = np.concatenate([curves.frequency[[0, -1]], frequencies])
    if ends.min() < ends.max():
        ax.set_xlim(ends.min(), ends.max())


def _curves(ax: Axes, curves: Spectrum, real: bool, residual: bool) -> None:
    def draw(values: Array, text: str, **style: Any) -> None:
        ax.plot(*_thinned(curves.frequency, values, real), label=text, **style)

    draw(curves.data, "data", color=BLUE, linewidth=0.9)
    if residual:
        draw(curves.residual, "residual (modes removed)", color="0.7", linewidth=0.6)
    draw(curves.background, "noise background", color="black", linewidth=1.2)
    draw(curves.threshold, "significance level", color=RED, linewidth=1.2, linestyle="--")


def _thinned(x: Array, y: Array, logarithmic: bool) -> tuple[Array, Array]:
    """The least and the greatest value in each column of the panel."""
    if len(x) <= 2 * _COLUMNS:
        return x, y
    edges = (np.geomspace if logarithmic else np.linspace)(x[0], x[-1], _COLUMNS, endpoint=False)
    starts = np.unique(np.searchsorted(x, edges))
    extremes = np.column_stack([np.minimum.reduceat(y, starts), np.maximum.reduceat(y, starts)])
    return np.repeat(x[starts], 2), extremes.ravel()


def _modes(ax: Axes, curves: Spectrum, frequencies: Array, axis: Axis) -> None:
    if not len(frequencies):
        ax.text(0.5, 0.96, "no oscillation in the fit", transform=ax.transAxes, ha="center", va="top")
        return
    heights = np.maximum(np.interp(frequencies, curves.frequency, curves.data), ax.get_ylim()[0])
    ax.plot(frequencies, heights, "o", color=RED, mec="white", mew=0.5, markersize=6, label="modes", clip_on=False)

    texts = [period_text(1 / abs(frequency), axis) for frequency in frequencies[:_LABELS]]
    width = _LETTER * (max(map(len, texts)) + 1) / _inches(ax)
    count = min(len(texts), int(1 / width))
    points = np.column_stack([frequencies, heights])[:count]
    wanted = (ax.transScale + ax.transLimits).transform(points)[:, 0]
    line = {"arrowstyle": "-", "color": "0.4", "linewidth": 0.5, "shrinkA": 0, "shrinkB": 3, "relpos": (0.5, 0)}
    for text, point, x in zip(texts, points, _spread(wanted, width), strict=False):
        ax.annotate(
            text, point, (x, 0.97), textcoords="axes fraction", ha="center", va="top", size="small", arrowprops=line
        )


def _spread(wanted: Array, width: float) -> Array:
    """The centres nearest to those wanted at which labels of this width lie apart, and between 0 and 1."""
    order = np.argsort(wanted)
    steps = width * np.arange(len(wanted))
    starts = optimize.isotonic_regression(wanted[order] - steps).x
    centres = np.empty(len(wanted))
    centres[order] = np.clip(starts, width / 2, 1 - width * (len(wanted) - 0.5)) + steps
    return centres


def _period_axis(ax: Axes, axis: Axis, real: bool) -> None:
    low, high = ax.get_xlim()
    most = max(int(_inches(ax) / _TICK), 2)
    if real:
        ticks = {1 / period: text for period, text in round_periods(1 / high, 1 / low, axis, 2 * most).items()}
    else:
        places = [f for f in MaxNLocator(most, steps=[1, 2, 5, 10]).tick_values(low, high) if low <= f <= high]
        ticks = {f: period_text(1 / abs(f), axis) if abs(f) > 1e-9 * (high - low) else "∞" for f in places}
    top = ax.secondary_xaxis("top")
    top.set_xticks(list(ticks), list(ticks.values()), fontsize="small")
    top.set_xticks([], minor=True)
    top.set_xlabel("period")

"""The panel of a record folded at its period."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from lrframe.labelled.results import axes_of, has_harmonics, own_name
from lrframe.labelled.spectrum import by_channel, model_at, oscillates, sample_offsets
from lrframe.plotting.canvas import BLUE, GREY, legend, literal, note
from lrframe.plotting.periods import period_text
from lrframe.plotting.samples import dots, is_too_fast_to_see, quantity
from lrframe.plotting.view import View
from lrframe.support.linear import Array

_MOST_CHANNELS = 5  # the strongest are drawn: more would not fit in the legend
_CURVE = 1000  # points in a cycle
_PER_MODE = ("frequency", "damping", "amplitude", "phase", "harmonic", "fundamental")


def needs_folding(view: View) -> bool:
    """Whether the fit has harmonics, or uneven samples hold a cycle that is too fast to be seen along the record."""
    return _has_fundamental(view.result) if has_harmonics(view.result) else is_too_fast_to_see(view)


def _has_fundamental(result: xr.Dataset) -> bool:
    return has_harmonics(result) and bool((result[own_name(result, "harmonic")] > 0).any())


def _cycle(result: xr.Dataset) -> tuple[float, Array] | None:
    """The frequency of the strongest fundamental, or else of the strongest oscillation, and the modes that have it."""
    if _has_fundamental(result):
        bases = result[own_name(result, "fundamental")].values
        base = bases[np.isfinite(bases)][0]
        return abs(base), bases == base
    rows = np.flatnonzero(oscillates(result))
    return (abs(result["frequency"].values[rows[0]]), rows[:1]) if len(rows) else None


def _with_modes(result: xr.Dataset) -> xr.Dataset:
    """With the dimension that the selection of one mode leaves out."""
    if "mode" in result.dims:
        return result
    names = [own_name(result, name) for name in _PER_MODE]
    own = {name: result.variables[name] for name in names if name in result}
    return result.assign({name: variable.set_dims(("mode", *variable.dims)) for name, variable in own.items()})


def _names(view: View) -> list[str]:
    labels = [view.result[dim].values for dim in view.shared]
    places = np.ndindex(*map(len, labels))
    return [literal(", ".join(str(own[k]) for own, k in zip(labels, place, strict=True))) for place in places]


def folded(ax: Axes, view: View, kind: str) -> None:
    """The samples against the phase of the strongest cycle, with the rest of the model held level."""
    result, (axis,) = _with_modes(view.result), axes_of(view.result)
    offsets, cycle = sample_offsets(result, axis), _cycle(result)
    if offsets is None or cycle is None:
        return note(ax, "no cycle to fold at")
    frequency, rows = cycle
    periodic = result.isel(mode=rows).drop_vars("trend", errors="ignore")
    wave, residual = model_at(periodic, offsets, view.shared).real, by_channel(result["residual"], view.shared).real
    level = (by_channel(result["fitted"], view.shared).real - wave).mean(1, keepdims=True)
    phase, steady = offsets * frequency % 1, not periodic["damping"].any()
    steps = np.linspace(0, 1, _CURVE)
    curves = model_at(periodic, steps / frequency, view.shared).real + level

    names, live = _names(view), np.flatnonzero(np.isfinite(level))
    shown = np.sort(live[np.argsort(-np.ptp(wave[live], 1))[:_MOST_CHANNELS]])
    for k, channel in enumerate(shown):
        colours, texts = ((f"C{k}",) * 2, (names[channel], "")) if view.shared else ((GREY, BLUE), ("data", "fit"))
        fit = wave[channel] + level[channel]
        dots(ax, phase, fit + residual[channel], colours[0], texts[0])
        if steady:
            ax.plot(steps, curves[channel], color=colours[1], linewidth=1.2, label=texts[1])
        elif not view.shared:  # no two cycles of a damped signal are alike
            dots(ax, phase, fit, colours[1], texts[1])
    some = f", {len(shown)} of {len(live)} channels" if len(shown) < len(live) else ""
    ax.set_title(f"Folded at {period_text(1 / frequency, axis)}{some}", loc="left")
    ax.set(xlabel="phase [cycles]", ylabel=quantity(view, kind), xlim=(0, 1))
    legend(ax)

"""The figures of `decompose`, `forecast` and `ssa`: stacked components, a fan, and the diagnostics of a spectrum."""

import json
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from lrframe.labelled.inputs import as_labelled
from lrframe.plotting.canvas import BLUE, GREY, RED, Z95, caption, draw_map, legend, note, scale

Panel = Callable[[Axes], None]
Rows = list[list[Panel]]
_MOST = 6  # cycles, components, vectors or fans in one figure
_HISTORY = 4  # horizons of the past, before a fan
_LEAST_HISTORY = 40  # samples


@dataclass(frozen=True)
class _Result:
    """A result, with the name of the coordinate that places its samples along a line."""

    ds: xr.Dataset
    modelled: tuple[Hashable, ...]
    position: Hashable

    @classmethod
    def of(cls, ds: xr.Dataset) -> "_Result":
        own, axes = json.loads(ds.attrs["dims"]), list(json.loads(ds.attrs["axes"]))
        modelled = tuple(dim for dim in ds.dims if str(dim) in own + axes)
        keep = (*modelled, "cycle", "component", "singular", "other_singular")
        ds = ds.squeeze([dim for dim, size in ds.sizes.items() if size == 1 and dim not in keep])
        if not modelled:
            raise ValueError("Cannot draw this result: it has lost its axis. Pass it whole along that.")
        return cls(ds, modelled, axes[0] if axes[0] in ds.coords else modelled[0])

    def others(self, name: str) -> list[Hashable]:
        """The dimensions of a variable that hold channels or a batch."""
        return [dim for dim in self.ds[name].dims if dim not in (*self.modelled, "cycle", "component")]

    def line(self, ax: Axes, array: xr.DataArray, limits: Any = None, **style: Any) -> None:
        """Complex values show their real part."""
        places = scale(array[self.position])
        order = np.argsort(places.values, kind="stable")
        (drawn,) = ax.plot(places.values[order], array.values.real[order], **{"color": BLUE, "lw": 1.1, **style})
        if limits is not None:
            low, high = (own.values.real[order] for own in limits)
            ax.fill_between(places.values[order], low, high, color=drawn.get_color(), alpha=0.25, lw=0)
        places.mark(ax.xaxis)

    def series(self, ax: Axes, array: xr.DataArray, title: str, std: xr.DataArray | None = None) -> None:
        """One series as a line in its 95 % band, and several, or an image, as a map."""
        units = caption("real part" if array.dtype.kind == "c" else "", array.attrs.get("units")).strip()
        ax.set_title(title, loc="left", fontsize="medium")
        if array.ndim == 1:
            self.line(ax, array, None if std is None else (array - Z95 * std, array + Z95 * std))
            ax.set_ylabel(units)
            return
        values = array.real.transpose(..., *self.modelled)
        reach = float(np.abs(values.fillna(0)).max())
        is_centred = abs(float(values.fillna(0).mean())) < reach / 5
        colours: dict[str, Any] = {"cmap": "RdBu_r", "vmin": -reach, "vmax": reach} if is_centred else {}
        draw_map(ax, values, units, **colours)


def _select(dims: list[Hashable]) -> ValueError:
    example = ", ".join(f"{dim}=0" for dim in dims)
    return ValueError(
        f"Cannot draw this result: it has too many dimensions. Select first, as in result.isel({example})."
    )


def _each(ds: xr.Dataset, dim: str) -> list[xr.Dataset]:
    """The first cycles or components, without the padding."""
    parts = [ds.isel({dim: k}) for k in range(ds.sizes[dim])] if dim in ds.dims else [ds]
    return [part for part in parts if part["variance_share"].notnull().any()][:_MOST]


def _title(word: str, part: xr.Dataset) -> str:
    title = f"{word} {part[word].item()}" if word in part.coords else word
    period, share = part["period"], part["variance_share"]
    if not period.ndim and np.isfinite(period):
        title += f": period {period.item():.4g} {period.attrs.get('units', '')}".rstrip()
    return caption(title if share.ndim else f"{title}, {round(100 * share.item(), 1):g} % of the variance")


def _field(ax: Axes, array: xr.DataArray, title: str, **colours: Any) -> None:
    """A value for each channel or series."""
    ax.set_title(title, loc="left", fontsize="medium")
    draw_map(ax, array, caption(array.name, array.attrs.get("units")), **colours)


def _decomposition(result: _Result) -> dict[str, Rows]:
    ds, others = result.ds, result.others("trend")
    cycles = _each(ds, "cycle")
    if len(others) > 2:
        raise _select(others[:-2])
    if len(others) == 2:
        return {
            "cycles": [_cycle_maps(result, part) for part in cycles[: _MOST // 2]] or [[partial(note, text="no cycle")]]
        }

    def trend(ax: Axes) -> None:
        if not others and "cycle" in ds.dims:
            data = ds["trend"] + ds["cycles"].sum("cycle") + ds["anomaly"] + ds["noise"]
            result.line(ax, data, color=GREY, lw=0.5, alpha=0.7)
        result.series(ax, ds["trend"], "trend", ds["trend_std"])

    def panel(part: xr.Dataset, name: str, title: str) -> list[Panel]:
        return [
            partial(result.series, array=part[name], title=title, std=None if name == "noise" else part[f"{name}_std"])
        ]

    return {
        "trend": [[trend]],
        "cycles": [panel(part, "cycles", _title("cycle", part)) for part in cycles],
        "anomaly": [panel(ds, "anomaly", "anomaly")],
        "noise": [panel(ds, "noise", "noise")],
    }


def _cycle_maps(result: _Result, part: xr.Dataset) -> list[Panel]:
    """A cycle's mean amplitude, and its mean phase if the channels share it, or else its period."""
    amplitude = part["amplitude"].mean(result.modelled, keep_attrs=True)
    first = partial(_field, array=amplitude, title=_title("cycle", part))
    if part["period"].ndim:
        return [first, partial(_field, array=part["period"].broadcast_like(amplitude), title="")]
    mean = (part["amplitude"] * np.exp(1j * part["phase"])).mean(result.modelled)
    phase = amplitude.copy(data=np.angle(mean)).rename("phase").assign_attrs(units="rad")
    return [first, partial(_field, array=phase, title="", cmap="twilight", vmin=-np.pi, vmax=np.pi)]


def _past(result: _Result, history: Any) -> xr.DataArray | None:
    if history is None:
        return None
    past, (dim,) = as_labelled(history), result.modelled
    if dim not in past.dims or (result.position != dim and result.position not in past.coords):
        raise ValueError(f"history= has no {result.position!r}. Pass the data that were forecast, with their labels.")
    past = past if result.position in past.coords else past.assign_coords({dim: np.arange(past.sizes[dim])})
    return past.sortby(result.position).isel({dim: slice(-max(_HISTORY * result.ds.sizes[dim], _LEAST_HISTORY), None)})


def _forecast(result: _Result, history: Any) -> dict[str, Rows]:
    ds, others, past = result.ds, result.others("prediction"), _past(result, history)

    def fan(ax: Axes, where: dict[Hashable, int]) -> None:
        own = ds.isel(where)
        if past is not None:
            labels = {dim: own[dim] for dim in past.dims if dim not in result.modelled and dim in own.coords}
            result.line(ax, past.sel(labels).isel(where if not labels else {}).squeeze(), color=GREY, label="data")
        middle, limits = own["prediction"], (own["lower"], own["upper"])
        result.line(
            ax,
            middle,
            limits,
            color=RED,
            marker="." * (middle.size < 50),
            label=f"forecast, with its {100 * ds.attrs['band']:g} % band",
        )
        ax.set_title(
            caption(", ".join(f"{dim} = {own[dim].values}" for dim in where if dim in own.coords)),
            loc="left",
            fontsize="medium",
        )
        ax.set_ylabel(caption(ds.attrs.get("name", "prediction"), middle.attrs.get("units")))
        legend(ax)

    if len(others) > 2:
        raise _select(others[:-2])
    if len(others) == 2:
        last = ds.isel({result.modelled[0]: -1})
        return {
            "fan": [
                [
                    partial(_field, array=last[name].real, title="at the last lead")
                    for name in ("prediction", "prediction_std")
                ]
            ]
        }
    if others and ds.sizes[others[0]] > _MOST:
        return {
            "fan": [[partial(result.series, array=ds[name], title=name)] for name in ("prediction", "prediction_std")]
        }
    places = [{others[0]: k} for k in range(ds.sizes[others[0]])] if others else [{}]
    return {"fan": [[partial(fan, where=where)] for where in places]}


def _scree(ax: Axes, ds: xr.Dataset) -> None:
    values, groups = ds["singular_values"].values, ds["group"].values
    colours = [GREY if group < 0 else f"C{group % 10}" for group in groups]
    ax.plot(values, color=GREY, lw=0.6, zorder=1)
    ax.scatter(np.arange(len(values)), values, 22, colours)
    ax.set(
        yscale="log" if values.min() > 0 else "linear", xlabel="index, coloured by component", ylabel="singular value"
    )
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))


def _vectors(ax: Axes, ds: xr.Dataset) -> None:
    """One above the other. A window in two dimensions is shown row after row."""
    vectors = ds["left_vectors"].values.real[: _MOST + 2]
    for k, (vector, group) in enumerate(zip(vectors, ds["group"].values, strict=False)):
        ax.plot(k - 0.42 * vector / (np.abs(vector).max() or 1), color=GREY if group < 0 else f"C{group % 10}", lw=1)
    ax.set(
        xlabel="place in the window",
        ylabel="left singular vector",
        yticks=range(len(vectors)),
        ylim=(len(vectors) - 0.5, -0.5),
    )


def _correlations(ax: Axes, ds: xr.Dataset) -> None:
    shown = ax.imshow(np.abs(ds["w_correlation"].values), cmap="Greys", vmin=0, vmax=1)
    ax.figure.colorbar(shown, ax=ax, label="|w-correlation|", pad=0.02)
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_locator(MaxNLocator(integer=True))
        axis.set_label_text("index")


def _spectrum(result: _Result) -> dict[str, Rows]:
    ds = result.ds
    if batch := [dim for dim in ds["singular_values"].dims if dim != "singular"]:
        raise _select(batch)
    panels = {"singular_values": _scree, "vectors": _vectors, "w_correlation": _correlations}
    found: dict[str, Rows] = {name: [[partial(panel, ds=ds)]] for name, panel in panels.items()}
    if ds["residual"].ndim <= 2:
        parts = _each(ds, "component")[: _MOST - 2]
        found["components"] = [
            [partial(result.series, array=part["components"], title=_title("component", part))] for part in parts
        ]
        found["residual"] = [[partial(result.series, array=ds["residual"], title="residual")]]
    return found


def panels(ds: xr.Dataset, history: Any) -> tuple[dict[str, Rows], Rows]:
    """The rows of panels of each kind that this result has, and those of its overview."""
    result, kind = _Result.of(ds), ds.attrs["lrframe_kind"]
    if kind == "ssa":
        kinds = _spectrum(result)
        rows = [row for own in kinds.values() for row in own]
        return kinds, [[panel for row in rows[:3] for panel in row], *rows[3:]]
    kinds = _decomposition(result) if kind == "decomposition" else _forecast(result, history)
    return kinds, [row for own in kinds.values() for row in own]

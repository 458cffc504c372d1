"""Split a record into its trend, cycles, anomaly and noise."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from lrframe.completion.decomposition import decomposed
from lrframe.completion.parts import Workspace
from lrframe.completion.wandering.roles import ANOMALY, FIRST_CYCLE, TREND
from lrframe.labelled.batches import Field
from lrframe.labelled.layout import Dims, Layout, read_layout
from lrframe.labelled.units import damping_units, frequency_units
from lrframe.support.checks import whole
from lrframe.support.linear import Array
from lrframe.tasks.components.labelling import about, dataset, trimmed
from lrframe.tasks.components.reading import Timeline, each_series

_FACTS = ("period", "period_std", "frequency", "damping", "damping_std", "variance_share")


def decompose(
    data: Any,
    *,
    periods: Any = None,
    dim: Dims = None,
    shared: Dims = None,
    x: Any = None,
    weights: Any = None,
    unit: str | None = None,
    max_cycles: int = 8,
) -> xr.Dataset:
    """Split a record into a trend, cycles, an anomaly and white noise, with nothing to tune.

    The cycles may drift in size and phase, as measured ones do. The record is modelled as one Gaussian process, whose
    terms are chosen by their likelihood, and each component is its expectation given all the samples.

    Parameters
    ----------
    data : DataArray, Series, DataFrame or array_like
        Real or complex, with at least eight samples. NaN and masked values are missing.
    periods : number, duration or sequence of these, optional
        Cycles that are known to be there, such as ``"365.25D"``. Others are still sought. Numbers are in the unit of
        the axis, which for dates is ``unit``. For complex data a negative period turns clockwise.
    dim : str, optional
        The dimension to model; the others are a batch.
    shared : str or list of str, optional
        Dimensions of channels that have their cycles in common. The columns of a DataFrame are "columns".
    x : array_like or str, optional
        The positions of the samples, or the name of a coordinate. They may be uneven, unsorted and repeated.
    weights : array_like or DataArray, optional
        Relative inverse variances. Zero drops a sample.
    unit : str, optional
        For dates and durations, the unit of time in the result: "day" (the default), "h", "year", ...
    max_cycles : int
        The most cycles to report. Weaker ones join the anomaly, with a caveat.

    Returns
    -------
    xarray.Dataset
        ``trend``, ``cycles``, ``anomaly`` and ``noise``, which sum to the data. The first three have values in the gaps
        too, and a ``_std``. The trend holds the mean and any steps, and the anomaly is the correlated rest.

        Along ``cycle``, strongest first, are ``period`` and ``damping`` with their ``_std``, ``frequency`` and
        ``variance_share``. A cycle includes its harmonics. Its damping is the half-width of its line, or the rate at
        which it forgets its phase. Its fundamental is ``amplitude · cos(2π · frequency · (x - origin) + phase)``, where
        ``amplitude`` and ``phase`` vary along the record and the origin is the smallest coordinate.

        A batch is padded with cycles of zero, whose period is NaN. There are also ``noise_std``, ``caveats`` and
        ``status``.

    Warns
    -----
    FitWarning
        If the result may mislead. Its ``caveats`` say why, and what to do.
    BatchWarning
        If some series of a batch have no result. They get NaN, and their ``status`` says why.

    See Also
    --------
    fit : for modes that are steady, or decay from the start.
    ssa : for the components of a singular spectrum.

    Examples
    --------
    >>> import numpy as np, lrframe as lr
    >>> t = np.arange(360)
    >>> season = (1 + t / 360) * np.cos(2 * np.pi * t / 12)
    >>> ds = lr.decompose(0.01 * t + season + np.random.default_rng(0).normal(0, 0.3, 360))
    >>> ds.period.values.round(1), bool(np.std(ds.cycles[0] - season) < 0.1)
    (array([12.]), True)
    """
    layout = read_layout(data, dim=dim, x=x, shared=shared, weights=weights, unit=unit)
    line = Timeline.read("decompose", layout, periods)
    most = whole("max_cycles", max_cycles, max(len(line.wishes.known), 1))
    variables = each_series("decompose", layout, partial(_decompose, line, most), _fields(layout), {"cycle": most})
    variables = trimmed(variables, "cycle", "period")
    return dataset("decomposition", layout, variables, {"cycle": np.arange(variables["period"].sizes["cycle"])})


def _fields(layout: Layout) -> dict[str, Field]:
    samples, unit = layout.shared + layout.modelled, layout.axes[0].unit
    dtype, along = complex if layout.array.dtype.kind == "c" else float, ("cycle", *samples)
    fields = {}
    for name, dims in (("trend", samples), ("cycles", along), ("anomaly", samples)):
        fields[name] = Field(dims, dtype, about(layout, f"{name} of the {{}}"))
        fields[f"{name}_std"] = Field(dims, float, about(layout, f"standard error of the {name}"))
    facts = {
        "period": ("period", unit),
        "period_std": ("standard error of the period", unit),
        "frequency": ("frequency", frequency_units(unit)),
        "damping": ("half-width of the line", damping_units(unit)),
        "damping_std": ("standard error of the half-width", damping_units(unit)),
        "variance_share": ("share of the data's variance", "1"),
    }
    return fields | {
        "noise": Field(samples, dtype, about(layout, "white noise in the {}")),
        **{name: Field(("cycle",), float, {"long_name": text, "units": own}) for name, (text, own) in facts.items()},
        "amplitude": Field(along, float, about(layout, "amplitude of the fundamental")),
        "phase": Field(
            along, float, {"long_name": "phase of the fundamental, less its steady advance", "units": "rad"}
        ),
        "noise_std": Field(layout.shared, float, about(layout, "standard deviation of the white noise")),
    }


def _decompose(
    line: Timeline, most: int, values: Array, weights: Array, out: dict[str, Array], workspace: Workspace
) -> list[str] | None:
    if (series := line.prepared(values, weights)) is None:
        return None
    parts = decomposed(line.places, line.job.completed(series, workspace), series.trust, line.wishes, most)
    count, live, size = len(parts.cycles), series.live, series.size

    def put(name: str, cells: Array, place: int = 0) -> None:
        own = out[name].reshape(-1, *values.shape)[place]
        own[live], own[~live] = line.job.cells.spread(cells.T), np.nan

    for role, (mean, variance) in enumerate(zip(parts.means, parts.variances, strict=True)):
        name, place = {TREND: "trend", ANOMALY: "anomaly"}.get(role, "cycles"), max(role - FIRST_CYCLE, 0)
        put(name, mean * size + (series.means[:, None] if role == TREND else 0), place)
        put(f"{name}_std", np.sqrt(variance) * size, place)
    put("noise", parts.means.sum(0) * size + series.means[:, None])
    out["noise"][:] = values.ravel() - out["noise"]

    for place, (cycle, fundamental) in enumerate(zip(parts.cycles, parts.fundamentals, strict=True)):
        put("amplitude", np.abs(fundamental) * size, place)
        put("phase", np.angle(fundamental * np.exp(-1j * cycle.turns * line.places)), place)
    out["phase"].reshape(most, -1)[count:] = np.nan

    turns, turns_std, rates, rates_std = np.reshape(parts.cycles, (count, 4)).T / line.length
    period = 2 * np.pi / np.abs(turns)
    facts = period, period * turns_std / np.abs(turns), turns / (2 * np.pi), rates, rates_std, parts.shares
    for name, fact in zip(_FACTS, facts, strict=True):
        out[name][:count], out[name][count:] = fact, np.nan
    noise = np.full(len(live), np.nan)
    noise[live] = np.sqrt(parts.noise) * size
    out["noise_std"][...] = noise.reshape(out["noise_std"].shape)
    return parts.caveats

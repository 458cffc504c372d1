"""A fit's result read as a spectrum: how large and how fast its modes are over the record, and what lies between."""

import json
from collections.abc import Callable, Hashable, Iterable

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from lrframe.labelled.axes import Axis, plain_labels
from lrframe.labelled.inputs import unpacked
from lrframe.labelled.layout import read_layout
from lrframe.labelled.results import axes_of, grid_name, harmonic_names, has_harmonics, is_measured, own_name
from lrframe.labelled.units import damping_units, frequency_units
from lrframe.modes.result.prediction import evaluate
from lrframe.modes.result.spectrum import Spectrum, spectrum
from lrframe.sampling.geometry import place
from lrframe.support.linear import Array

_FEWEST_CYCLES = 0.5  # in the record. A slower mode need not turn back, and is a trend to the eye
_MOST_DRIFT = 0.1  # e-foldings in the record. A mode that neither oscillates nor changes by more is the mean
_UNITS: dict[str, Callable[[str], str]] = {"frequency": frequency_units, "period": str, "damping": damping_units}
_PER_AXIS = ("frequency", "frequency_std", "period", "period_std", "damping", "damping_std")
_PER_MODE = ("amplitude", "amplitude_std", "phase", "phase_std", "fixed")


def selection(result: xr.Dataset, names: Iterable[Hashable]) -> xr.Dataset:
    """These variables, and what the functions here need to know the record."""
    axes = axes_of(result)
    keys = [key for axis in axes if (key := _key(result, axis)) is not None]
    bare = {key: xr.Variable([key], np.arange(result.sizes[key])) for key in keys if key not in result.coords}
    result = result.assign_coords(xr.Coordinates(bare, indexes={}))  # only a name that is text can have an index
    return result[[*names, *(f"origin_{axis.name}" for axis in axes), *keys]]


def _key(result: xr.Dataset, axis: Axis) -> Hashable | None:
    """The name of the axis' labels, unless the result has lost them."""
    names = [*result.coords, *result.dims] if axis.unit == "sample" else list(result.coords)
    wanted = own_name(result, grid_name(axis.name)) if is_measured(result) else axis.name
    return next((name for name in names if str(name) == wanted and result[name].size > 1), None)


def sample_offsets(result: xr.Dataset, axis: Axis) -> Array | None:
    """The distance of each of the axis' labels from the origin, unless the result has lost them."""
    key = _key(result, axis)
    if key is None:
        return None
    return axis.offsets(plain_labels(unpacked(result[key].variable), axis.name)).ravel()


def _ends(result: xr.Dataset) -> tuple[xr.Variable, xr.Variable]:
    """The first and the last offset along ``axis``, as far as the result has that dimension. NaN if they are lost."""
    ends = {}
    for axis in axes_of(result):
        offsets = sample_offsets(result, axis)
        ends[axis.name] = (np.nan, np.nan) if offsets is None else (offsets.min(), offsets.max())
    names = np.atleast_1d(result["axis"]) if len(ends) > 1 and "axis" in result.coords else list(ends)
    first, last = np.array([ends[name] for name in names], float).T
    return xr.Variable("axis", first), xr.Variable("axis", last)


def mean_amplitude(result: xr.Dataset) -> xr.DataArray:
    """Each mode's envelope, averaged over the box that holds the samples. NaN if damped in an unknown box."""
    first, last = _ends(result)
    amplitude, damping = result["amplitude"], result["damping"].variable
    peak = np.maximum(-damping * first, -damping * last)
    with np.errstate(divide="ignore", over="ignore"):
        gain = peak + np.log(special.exprel(-abs(damping) * (last - first)))  # in logarithms, which cannot overflow
        gain = xr.where(damping == 0, 0, gain).sum("axis", skipna=False)
        mean = xr.where(gain == 0, amplitude.variable, np.exp(np.log(amplitude.variable) + gain))
    return amplitude.copy(data=mean.transpose(*amplitude.dims).data)


def mode_table(result: xr.Dataset) -> pd.DataFrame:
    axes = axes_of(result)
    series = harmonic_names(result) if has_harmonics(result) else []
    names = [name for name in _PER_AXIS + _PER_MODE if name in result]
    result = selection(result, names + series).compute()
    modes = result[names].reset_coords(drop=True)
    if "mode" not in modes.dims:
        modes = modes.expand_dims("mode")
    if len(axes) > 1 and modes.sizes.get("axis") != len(axes):
        raise ValueError("The result has been cut along 'axis'. Pass it whole, and select columns of the table.")
    with np.errstate(all="ignore"):
        period = 1 / abs(modes["frequency"].variable)
        period_std = (modes["frequency_std"].variable * period**2).where(np.isfinite(period))
    variables = {**modes.variables, "period": period, "period_std": period_std}
    columns, units = {}, {}
    for name in _PER_AXIS[::2]:
        for i, axis in enumerate(axes):
            for end in ("", "_std"):
                key = f"{name}_{axis.name}{end}" if len(axes) > 1 else name + end
                columns[key] = variables[name + end].isel(axis=i, missing_dims="ignore")
                units[key] = _UNITS[name](axis.unit)
    columns |= {name: variables[name] for name in _PER_MODE if name in modes}
    units |= {name: modes[name].attrs["units"] for name in _PER_MODE if name in modes and "units" in modes[name].attrs}
    columns["mean_amplitude"] = mean_amplitude(result).variable
    columns |= {name: result.variables[name] for name in series}
    if series:
        units[series[1]] = units["frequency"]
    if "amplitude" in units:
        units["mean_amplitude"] = units["amplitude"]

    sizes = {dim: size for dim, size in modes["amplitude"].sizes.items() if dim != "mode"}
    sizes["mode"] = modes.sizes["mode"]
    where = np.nonzero(modes["amplitude"].notnull().transpose(*sizes).values)
    levels = []
    for dim, rows in zip(sizes, where, strict=True):
        labels = modes.get_index(dim)[rows]
        levels += [labels.get_level_values(level) for level in range(labels.nlevels)]
    index = pd.MultiIndex.from_arrays(levels) if len(levels) > 1 else levels[0]
    table = pd.DataFrame({key: c.set_dims(sizes).values[where] for key, c in columns.items()}, index)
    table.attrs["units"] = units
    return table


def _per_record(result: xr.Dataset, name: str) -> xr.DataArray:
    """How far a rate takes each mode across the record. In a record of unknown length, any but zero goes far."""
    first, last = _ends(result)
    rate = abs(result[name].variable)
    far = (rate * (last - first)).fillna(xr.where(rate > 0, np.inf, rate))
    return xr.DataArray(far.sum("axis", skipna=False))


def cycles(result: xr.Dataset) -> xr.DataArray:
    """The number of each mode's cycles in the record. NaN for padding."""
    return _per_record(result, "frequency")


def oscillates(result: xr.Dataset) -> xr.DataArray:
    return cycles(result) >= _FEWEST_CYCLES


def varies(result: xr.Dataset) -> xr.DataArray:
    """Which modes are more than the mean."""
    return oscillates(result) | (_per_record(result, "damping") > _MOST_DRIFT)


def model_at(result: xr.Dataset, offsets: Array, shared: tuple[Hashable, ...] = (), slow: bool = False) -> Array:
    """The model ``(C, m)`` of one series on one axis. With ``slow`` it has no oscillations."""
    table = result[["frequency", "damping", "amplitude", "phase"]]
    table = table if "mode" in table.dims else table.expand_dims("mode")
    kept = ~np.atleast_1d(oscillates(result)) if slow else slice(None)
    exponents = (2j * np.pi * table["frequency"].values - table["damping"].values)[kept, None]
    amplitudes = by_channel(table["amplitude"] * np.exp(1j * table["phase"]), shared)[:, kept]
    trend, powers = np.zeros((1, 0)), np.zeros((0, 1), int)
    if "trend" in result and "term" in result.dims:
        trend, powers = by_channel(result["trend"], shared), result["power"].values[:, None]
    total = evaluate(exponents, amplitudes, trend, offsets=offsets[:, None], powers=powers)
    return total.real if result.attrs["data"] == "real" else total


def by_channel(array: xr.DataArray, shared: tuple[Hashable, ...]) -> Array:
    """A row for each channel."""
    channels = int(np.prod([array.sizes[dim] for dim in shared]))
    return array.transpose(*shared, ...).values.reshape(channels, array.size // channels)


def spectrum_of(result: xr.Dataset, shared: tuple[Hashable, ...]) -> Spectrum | None:
    """The spectrum of one series on one axis, without its trend and slow modes. None if it has no samples."""
    (axis,) = axes_of(result)
    residual = result["residual"]
    weights = by_channel(result.get("weight", xr.ones_like(residual, float)).where(residual.notnull(), 0), shared)
    offsets = sample_offsets(result, axis)
    if offsets is None or len(np.unique(offsets[weights.any(0)])) < 2:
        return None
    on_dimension = json.loads(result.attrs["dims"]) == [axis.name]
    x = None if on_dimension else axis.name
    layout = read_layout(residual, x=x, shared=list(shared), unit=axis.unit if axis.timed else None)
    fmax = np.atleast_1d(result[name]) if (name := own_name(result, "fmax")) in result else None
    modes = np.ravel(2j * np.pi * result["frequency"].values - result["damping"].values)
    return spectrum(
        place(list(layout.lines), layout.product, fmax),
        by_channel(result["fitted"], shared) - model_at(result, offsets, shared, slow=True),
        by_channel(residual, shared),
        weights,
        modes[np.isfinite(modes)],
        fmax=fmax,
        white=result.attrs.get("noise") == "white",
    )

"""Evaluate a fitted model anywhere."""

import warnings
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from scipy import special

from lrframe.errors import ExtrapolationWarning
from lrframe.labelled.metadata import with_savable_coords
from lrframe.labelled.results import axes_of
from lrframe.labelled.targets import Targets, read_targets
from lrframe.modes.inference.band import Table, prediction_std
from lrframe.modes.inference.evaluation import evaluate, growth, mode_values
from lrframe.support.checks import choice
from lrframe.support.linear import Array


def predict(
    result: xr.Dataset,
    positions: Mapping[str, Any] | None = None,
    /,
    *,
    modes: bool = False,
    band: float | None = None,
    noise: bool = False,
    **named: Any,
) -> Any:
    """Evaluate a fit's modes and trend at any positions.

    Parameters
    ----------
    result : xarray.Dataset
        From `fit`.
    positions : mapping, optional
        New labels for the fitted axes, usually given by keyword, as in ``time=...``. 1-D arrays span a grid,
        DataArrays broadcast by name, and an axis that is left out keeps the data's labels. ``x=`` takes points of
        shape ``(m,)`` or ``(m, d)``.
    modes : bool
        Give each mode's own series, along ``mode`` and without the trend.
    band : float, optional
        A confidence level, such as 0.95. The band is that of the model. It reads the sampling from the result, which
        must therefore be whole along its fitted axes.
    noise : bool
        Widen the band, and ``prediction_std``, by the noise of a new observation of mean weight.

    Returns
    -------
    xarray.DataArray or xarray.Dataset
        With ``band``, a Dataset of ``prediction``, ``prediction_std``, ``lower`` and ``upper``. For complex data
        the limits hold for the real and the imaginary part.

    Warns
    -----
    ExtrapolationWarning
        If a mode grows, outside the record, to 5 % over its largest size within it.

    Examples
    --------
    >>> import numpy as np, lrframe as lr
    >>> lr.predict(lr.fit(0.25 ** np.arange(8), rank=1), x=[0.5, 1.5]).values.round(6)
    array([0.5  , 0.125])
    """
    axes = axes_of(result)
    if not isinstance(noise, bool | np.bool_) and any(axis.name == "noise" for axis in axes):
        named["noise"], noise = noise, False  # labels for an axis of that name
    choice("noise", noise, (True, False))
    if noise and band is None:
        raise ValueError("noise=True widens a band. Pass its level too, as in band=0.95.")
    if band is not None and (modes or isinstance(band, bool) or np.ndim(band) or not 0 < band < 1):
        raise ValueError(f"band={band!r} must be a level between 0 and 1, such as 0.95, and cannot go with modes=.")
    targets, own = read_targets(result, axes, {**(positions or {}), **named}), read_targets(result, axes, {})
    real = result.attrs["data"] == "real"

    def per_mode(variable: xr.Variable, *dims: str) -> xr.Variable:
        """With the dimensions that a 1-D fit, or the selection of one mode, leaves out."""
        return variable.set_dims((*variable.dims, *(dim for dim in dims if dim not in variable.dims)))

    exponents = per_mode(2j * np.pi * result.frequency.variable - result.damping.variable, "mode", "axis")
    amplitudes = per_mode(result.amplitude.variable * np.exp(1j * result.phase.variable), "mode")
    nothing = xr.Variable("term", np.zeros(1))  # dask cannot take an empty input, so the kernels drop this term
    powers = result["power"].values.reshape(-1, len(axes)) if "trend" in result else np.zeros((0, len(axes)), int)
    batch = [dim for dim in amplitudes.dims if dim != "mode"]
    if clash := set(batch) & set(targets.sizes):
        raise ValueError(f"The positions lie along {sorted(map(str, clash))}, which the fit has as a batch. Rename it.")

    def apply(kernel: Callable[..., Array], dtype: type, *inputs: tuple[xr.Variable, list[Any]]) -> xr.DataArray:
        inputs = ((exponents, ["mode", "axis"]), (amplitudes, ["mode"]), *inputs)
        values = xr.apply_ufunc(
            partial(_shaped, kernel, tuple(targets.sizes.values())),
            *(_whole(variable, dims) for variable, dims in inputs),
            input_core_dims=[dims for _, dims in inputs],
            output_core_dims=[["mode"] * modes + list(targets.sizes)],
            dask="parallelized",
            dask_gufunc_kwargs={"output_sizes": targets.sizes, "meta": np.zeros(0, dtype)},
            keep_attrs=False,
        )
        order = ["mode"] * modes + [dim for dim in result["fitted"].dims if dim in values.dims]
        values = values.transpose(*order) if len(order) == values.ndim else values
        kept = {name: c.variable for name, c in result.coords.items() if set(c.dims) <= set(batch)}
        return xr.DataArray(values, kept | targets.coords, name=result.attrs.get("name"), attrs=result["fitted"].attrs)

    trend, misfit = result.variables.get("trend", nothing), result["misfit"].variable
    kernel = partial(_values, targets.offsets, own.offsets.max(0, initial=0), powers, real, modes)
    values = apply(kernel, float if real else complex, (trend, ["term"]), (misfit, []))
    if band is None:
        return with_savable_coords(values)

    weights = result["residual"].variable.notnull() * result.variables.get("weight", 1.0)
    sampled = [f"sampled {dim}" for dim in own.sizes]  # apart from the dimensions of the new positions
    weights = xr.Variable([f"sampled {dim}" if dim in own.sizes else dim for dim in weights.dims], weights.data)
    spreads = per_mode(result.damping_std.variable + 2j * np.pi * result.frequency_std.variable, "mode", "axis")
    std = apply(
        partial(_errors, own, targets.offsets, powers, real),
        float,
        (spreads, ["mode", "axis"]),
        (per_mode(result.amplitude_std.variable, "mode"), ["mode"]),
        (result.variables.get("trend_std", nothing), ["term"]),
        (weights, sampled),
    ).where(values.notnull())
    if noise:
        scatter = result.variables.get("new_sample_std", result.variables["noise_std"])
        std = std.copy(data=((std.variable**2 + scatter**2) ** 0.5).data)
    half = special.ndtri((1 + band) / 2) * (1 if real else (1 + 1j) / np.sqrt(2)) * std
    limits = {"prediction": values, "prediction_std": std, "lower": values - half, "upper": values + half}
    return with_savable_coords(xr.Dataset(limits, attrs={"band": band}))


def _whole(variable: xr.Variable, dims: list[Any]) -> xr.Variable:
    """In one chunk along ``dims``. Dask cannot take a table without modes, so that gets a spare row."""
    if variable.chunks and not variable.size:
        return xr.Variable(variable.dims, np.full([n or 1 for n in variable.shape], np.nan, variable.dtype))
    return variable.chunk(dict.fromkeys(dims, -1)) if variable.chunks else variable


def _shaped(kernel: Callable[..., Array], shape: tuple[int, ...], *arrays: Array) -> Array:
    flat = kernel(*arrays)
    return flat.reshape((*flat.shape[:-1], *shape))


def _values(
    offsets: Array,
    extent: Array,
    powers: Array,
    real: bool,
    modes: bool,
    exponents: Array,
    amplitudes: Array,
    trend: Array,
    misfit: Array,
) -> Array:
    if (foldings := growth(exponents, offsets, extent)) > 0.05:
        message = f"A growing mode is extrapolated to exp({foldings:.3g}) times its size in the record. "
        message += "Trust it with care, or fit with damped=False."
        warnings.warn(message, ExtrapolationWarning, stacklevel=2)
    if modes:
        with np.errstate(all="ignore"):
            total = amplitudes[..., None] * mode_values(exponents, offsets)
    else:
        total = evaluate(exponents, amplitudes, trend[..., : len(powers)], offsets=offsets, powers=powers)
        absent = np.isnan(misfit) | (np.isnan(amplitudes) & ~np.isnan(exponents[..., 0])).any(-1)
        total[np.broadcast_to(absent, total.shape[:-1])] = np.nan
    return total.real if real else total


def _errors(own: Targets, offsets: Array, powers: Array, real: bool, *arrays: Array) -> Array:
    cores = (2, 1, 2, 1, 1, len(own.sizes))
    lead = np.broadcast_shapes(*(a.shape[: a.ndim - core] for a, core in zip(arrays, cores, strict=True)))
    *columns, weights = (
        np.broadcast_to(a, lead + a.shape[a.ndim - core :]) for a, core in zip(arrays, cores, strict=True)
    )
    columns[-1] = columns[-1][..., : len(powers)]
    std = np.empty((*lead, len(offsets)))
    for index in np.ndindex(lead):
        table = Table(*(column[index] for column in columns))
        std[index] = prediction_std(table, np.nan_to_num(weights[index].ravel()), own.offsets, offsets, powers, real)
    return std

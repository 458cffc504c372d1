"""A fit's table of modes, evaluated at labelled positions, at once or lazily."""

import math
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from scipy import special

from lrframe.errors import ExtrapolationWarning
from lrframe.labelled.metadata import CELLS, derived, with_savable_coords
from lrframe.labelled.results import harmonic_names, has_harmonics, is_measured, own_name
from lrframe.labelled.targets import POINT_BYTES, Targets
from lrframe.modes.result.prediction import Table, evaluate, growth, mode_values, prediction_std
from lrframe.sampling.measured import blocks_of
from lrframe.support.linear import Array
from lrframe.support.memory import require

Input = tuple[xr.Variable, list[Any]]  # with its core dimensions

_GROWTH = 0.05  # e-foldings beyond a mode's largest size in the record: less than the eye notices
_NO_TREND = xr.Variable("term", np.zeros(1))  # dask cannot take an empty input, so the kernels drop this term


class Prediction:
    """The model of ``result`` at the ``targets``. It was fitted at the positions ``own``."""

    def __init__(self, result: xr.Dataset, targets: Targets, own: Targets) -> None:
        self.result, self.targets, self.own, self.real = result, targets, own, result.attrs["data"] == "real"
        self.powers = np.reshape(result["power"].values if "trend" in result else [], (-1, own.offsets.shape[1]))
        self.exponents = _core(2j * np.pi * result.frequency.variable - result.damping.variable, "mode", "axis")
        self.amplitudes = _core(result.amplitude.variable * np.exp(1j * result.phase.variable), "mode")
        self.batch = set(self.amplitudes[0].dims) - {"mode"}
        if clash := sorted(map(str, self.batch & set(targets.sizes))):
            raise ValueError(f"The positions lie along {clash}, which the fit has as a batch. Rename it.")

    def values(self, modes: bool = False) -> xr.DataArray:
        variables, extent = self.result.variables, self.own.offsets.max(0, initial=0)
        kernel = partial(_values, self.targets.offsets, extent, self.powers, self.real, modes)
        inputs = [(variables.get("trend", _NO_TREND), ["term"]), (variables["misfit"], [])]
        values = self._apply(kernel, float if self.real else complex, inputs, ["mode"] if modes else [])
        if modes:
            values.attrs = derived(values.attrs, "modes")
        return values

    def with_band(self, level: float, noise: bool) -> xr.Dataset:
        result, values = self.result, self.values()
        if noise and is_measured(result):
            raise ValueError("noise=True adds the data's noise, which the signal behind a measurement lacks. Drop it.")
        weights, blocks = self._weights()
        inputs = [
            _core(result.damping_std.variable + 2j * np.pi * result.frequency_std.variable, "mode", "axis"),
            _core(result.amplitude_std.variable, "mode"),
            (result.variables.get("trend_std", _NO_TREND), ["term"]),
            *(_core(variable, "mode") for variable in _series_of(result)),
            weights,
        ]
        kernel = partial(_errors, self.own, blocks, self.targets.offsets, self.powers, self.real)
        std = self._apply(kernel, float, inputs, []).where(values.notnull())
        if noise:
            scatter = result.variables.get(own_name(result, "new_sample_std"), result.variables["noise_std"])
            std = std.copy(data=((std.variable**2 + scatter**2) ** 0.5).data)
        half = special.ndtri((1 + level) / 2) * (1 if self.real else (1 + 1j) / np.sqrt(2)) * std
        lower, upper = values - half, values + half
        std.attrs = derived(values.attrs, "standard error", "standard_error")
        lower.attrs, upper.attrs = derived(values.attrs, "lower limit"), derived(values.attrs, "upper limit")
        limits = {"prediction": values, "prediction_std": std, "lower": lower, "upper": upper}
        return xr.Dataset(limits, attrs={"band": level})

    def _weights(self) -> tuple[Input, Array | None]:
        """Those of the samples; or through a measurement those of the grid's blocks, and the block of each cell."""
        result, own = self.result, self.own
        if is_measured(result):
            blocks = blocks_of(own.offsets / own.offsets.max(0), tuple(own.sizes.values()))
            weights = result.variables[own_name(result, "grid_weight")]
            return (weights, [dim for dim in weights.dims if dim not in self.batch]), blocks
        weights = result["residual"].variable.notnull() * result.variables.get("weight", 1.0)
        apart = {dim: f"sampled {dim}" for dim in own.sizes}  # from the dimensions of the new positions
        return (xr.Variable([apart.get(dim, dim) for dim in weights.dims], weights.data), list(apart.values())), None

    def _require_memory(self, dtype: type, lead: list[Any]) -> None:
        """A lazy result holds the values of one chunk of its series at a time."""
        table, points = self.amplitudes[0], len(self.targets.offsets)
        held = {dim: max(sizes, default=0) for dim, sizes in table.chunksizes.items()} or table.sizes
        count = math.prod(held[dim] for dim in (*self.batch, *lead))
        size = points * (POINT_BYTES + count * (16 + np.dtype(dtype).itemsize))  # each is complex before it is real
        remedy = "Predict a part of them at a time, or chunk the result along its batch."
        require(size, f"A prediction of {count:,} series at {points:,} positions", remedy)

    def _apply(self, kernel: Callable[..., Array], dtype: type, inputs: list[Input], lead: list[Any]) -> xr.DataArray:
        result, sizes, inputs = self.result, self.targets.sizes, [self.exponents, self.amplitudes, *inputs]
        self._require_memory(dtype, lead)
        values = xr.apply_ufunc(
            partial(_shaped, kernel, tuple(sizes.values())),
            *(_whole(variable, dims) for variable, dims in inputs),
            input_core_dims=[dims for _, dims in inputs],
            output_core_dims=[lead + list(sizes)],
            dask="parallelized",
            dask_gufunc_kwargs={"output_sizes": sizes, "meta": np.zeros(0, dtype)},
            keep_attrs=False,
        )
        order = lead + [dim for dim in result["fitted"].dims if dim in values.dims]
        values = values.transpose(*order) if len(order) == values.ndim else values
        coords = {name: c.variable for name, c in result.coords.items() if set(c.dims) <= self.batch}
        name, attrs = result.attrs.get("name"), result["fitted"].attrs
        if is_measured(result):
            attrs = {key: value for key, value in attrs.items() if key not in CELLS}
            attrs = attrs if "units" in result["amplitude"].attrs else {"long_name": "signal"}
        return with_savable_coords(xr.DataArray(values, coords | self.targets.coords, name=name, attrs=attrs))


def _series_of(result: xr.Dataset) -> tuple[xr.Variable, xr.Variable]:
    """Each mode's ``harmonic`` and ``fundamental``. Without harmonics, none belongs to a series."""
    if has_harmonics(result):
        harmonic, fundamental = (result.variables[name] for name in harmonic_names(result))
        return harmonic, fundamental
    least = 1 if result["frequency"].chunks else 0  # the spare row of a lazy table without modes
    shape = {dim: max(size, least) for dim, size in result["frequency"].sizes.items() if dim == "mode"}
    return xr.Variable((), 0).set_dims(shape), xr.Variable((), np.nan).set_dims(shape)


def _core(variable: xr.Variable, *dims: str) -> Input:
    """With the dimensions that a 1-D fit, or the selection of one mode, leaves out."""
    return variable.set_dims((*variable.dims, *(dim for dim in dims if dim not in variable.dims))), list(dims)


def _whole(variable: xr.Variable, dims: list[Any]) -> xr.Variable:
    """In one chunk along ``dims``. Dask cannot take a table without modes, so that gets a spare row."""
    if variable.chunks and not variable.size:
        return xr.Variable(variable.dims, np.full([n or 1 for n in variable.shape], np.nan, variable.dtype))
    return variable.chunk(dict.fromkeys(dims, -1)) if variable.chunks else variable


def _shaped(kernel: Callable[..., Array], shape: tuple[int, ...], *arrays: Array) -> Array:
    flat = kernel(*arrays)
    return flat.reshape((*flat.shape[:-1], *shape))


def _values(offsets: Array, extent: Array, powers: Array, real: bool, modes: bool, *arrays: Array) -> Array:
    exponents, amplitudes, trend, misfit = arrays
    if (foldings := growth(exponents, offsets, extent)) > _GROWTH:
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


def _errors(own: Targets, blocks: Array | None, offsets: Array, powers: Array, real: bool, *arrays: Array) -> Array:
    cores = (2, 1, 2, 1, 1, 1, 1, len(own.sizes) if blocks is None else 1)
    lead = np.broadcast_shapes(*(a.shape[: a.ndim - core] for a, core in zip(arrays, cores, strict=True)))
    *columns, weights = (
        np.broadcast_to(a, lead + a.shape[a.ndim - core :]) for a, core in zip(arrays, cores, strict=True)
    )
    columns[4] = columns[4][..., : len(powers)]
    std = np.empty((*lead, len(offsets)))
    for index in np.ndindex(lead):
        table = Table(*(column[index] for column in columns))
        sampled = weights[index].ravel() if blocks is None else weights[index][blocks]
        std[index] = prediction_std(table, np.nan_to_num(sampled), own.offsets, offsets, powers, real)
    return std

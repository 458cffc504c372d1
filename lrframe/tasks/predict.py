"""Evaluate a fitted model anywhere."""

from typing import Any

import numpy as np
import xarray as xr

from lrframe.exponentials.evaluation import evaluate
from lrframe.fourier import Array
from lrframe.labelled.results import axes_of
from lrframe.labelled.targets import read_targets


def predict(result: xr.Dataset, /, **positions: Any) -> xr.DataArray:
    """Evaluate a fit's modes and trend at any positions.

    Parameters
    ----------
    result : xarray.Dataset
        From `fit`.
    **positions
        New labels for the fitted axes, as in ``time=...``. 1-D arrays span a grid, DataArrays broadcast by name,
        and an axis that is left out keeps the data's labels. ``x=`` takes points of shape ``(m,)`` or ``(m, d)``.

    Returns
    -------
    xarray.DataArray

    Examples
    --------
    >>> import numpy as np, lrframe as lr
    >>> lr.predict(lr.fit(0.5 ** np.arange(8), rank=1), x=[-1, 10]).values.round(6)
    array([2.00e+00, 9.77e-04])
    """
    axes = axes_of(result)
    offsets, sizes, coords = read_targets(result, axes, positions)
    real = result.attrs["data"] == "real"
    exponents = 2j * np.pi * result.frequency.variable - result.damping.variable
    amplitudes = result.amplitude.variable * np.exp(1j * result.phase.variable)
    if len(axes) == 1:
        exponents = exponents.set_dims((*exponents.dims, "axis"))
    if "mode" not in amplitudes.dims:  # one mode was selected
        exponents, amplitudes = (v.set_dims((*v.dims, "mode")) for v in (exponents, amplitudes))
    trend = result["trend"].variable if "trend" in result else xr.Variable("term", np.zeros(0))
    powers = result["power"].values.reshape(-1, len(axes)) if "trend" in result else np.zeros((0, len(axes)), int)
    batch = [dim for dim in amplitudes.dims if dim != "mode"]
    if clash := set(batch) & set(sizes):
        raise ValueError(f"The positions lie along {sorted(map(str, clash))}, which the fit has as a batch. Rename it.")

    def kernel(exponents: Array, amplitudes: Array, trend: Array, misfit: Array) -> Array:
        total = evaluate(exponents, amplitudes, trend, offsets=offsets, powers=powers)
        total = np.where(np.isnan(misfit)[..., None], np.nan, total.real if real else total)
        return total.reshape((*total.shape[:-1], *sizes.values()))

    values = xr.apply_ufunc(
        kernel,
        exponents,
        amplitudes,
        trend,
        result["misfit"].variable,
        input_core_dims=[["mode", "axis"], ["mode"], ["term"], []],
        output_core_dims=[list(sizes)],
        dask="parallelized",
        output_dtypes=[float if real else complex],
        dask_gufunc_kwargs={"output_sizes": sizes},
    )
    order = [dim for dim in result["fitted"].dims if dim in values.dims]
    values = values.transpose(*order) if len(order) == values.ndim else values
    kept = {name: c.variable for name, c in result.coords.items() if set(c.dims) <= set(batch)}
    return xr.DataArray(values, kept | coords, name=result.attrs.get("name"), attrs=result["fitted"].attrs)

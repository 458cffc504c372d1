"""The modes of a fit as a table."""

import numpy as np
import pandas as pd
import xarray as xr

from lrframe.labelled.results import axes_of
from lrframe.labelled.spectrum import mean_amplitude, selection

_PER_AXIS = ("frequency", "frequency_std", "period", "period_std", "damping", "damping_std")
_PER_MODE = ("amplitude", "amplitude_std", "phase", "phase_std", "fixed")


def summary(result: xr.Dataset) -> pd.DataFrame:
    """Tabulate the modes of a fit, with their periods and standard errors.

    Parameters
    ----------
    result : xarray.Dataset
        From `fit`. Of a lazy result, the modes are computed.

    Returns
    -------
    pandas.DataFrame
        A row for each mode, indexed by any batch or shared dimensions and then by ``mode``. Padding and series
        with no result have no rows. The columns are ``frequency``, ``period``, ``damping``, ``amplitude`` and
        ``phase``, each with a ``_std``, and ``fixed`` if frequencies were given. With several axes the first three
        come for each, as in ``period_lon`` and ``period_lon_std``. The period is ``1/|frequency|``.
        ``amplitude`` is that at the origin, and ``mean_amplitude`` its average over the record.
        ``attrs["units"]`` maps columns to their units.

    Examples
    --------
    >>> import numpy as np, lrframe as lr
    >>> table = lr.summary(lr.fit(3 * np.cos(2 * np.pi * np.arange(100) / 12.5), rank=2))
    >>> table[["frequency", "period", "amplitude"]].round(6)
          frequency  period  amplitude
    mode
    0          0.08    12.5        3.0
    >>> table.attrs["units"]["period"]
    'sample'
    """
    axes = axes_of(result)
    names = [name for name in _PER_AXIS + _PER_MODE if name in result]
    result = selection(result, names).compute()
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
                units[key] = {"frequency": "cycles per ", "period": "", "damping": "per "}[name] + axis.unit
    columns |= {name: variables[name] for name in _PER_MODE if name in modes}
    units |= {name: modes[name].attrs["units"] for name in _PER_MODE if name in modes and "units" in modes[name].attrs}
    columns["mean_amplitude"] = mean_amplitude(result).variable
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
